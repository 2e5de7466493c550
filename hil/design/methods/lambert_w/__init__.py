"""Gerov and Jovanovic's PI for unstable and integrating plants: place the two rightmost poles."""

import cmath
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any

from hil.design.gate import Gate
from hil.design.knob_search import Knobs, KnobSearch, leading_members
from hil.design.method import Method, NotApplicableError, Proposal, Settings, refuse_pd
from hil.design.methods.lambert_w.placement import (
    Placement,
    Poles,
    dominant_imaginary_part,
    largest_imaginary_part,
    leftmost_real_part,
    triple_pole,
)
from hil.design.methods.lambert_w.setpoint_filters import designed_filters, offset_free_gain
from hil.design.reduction import UnstableLag, require_one_unstable_mode, unstable_lag
from hil.design.verdict import Verdict
from hil.model.spectrum import rightmost_roots

_EDGE = 1e-4  # a pole typed to five digits still counts as on an edge of the range
_SLOWEST = 0.02  # the search covers real parts from the leftmost down to this share of it
_SHORT_OF_THE_EDGE = 0.98  # keeps a searched pair clear of the third pole, and a real pole clear of zero
_DEFAULT_OVERSHOOT = 5.0  # percent, where the goal is silent
_NOTABLY_SLOWER = 0.9  # of the decay rate that was asked for
_BRANCHES = (1, 2, 3)


def parse_poles(text: str) -> Poles:
    try:
        parts = "".join(text.lower().split()).replace("\N{MINUS SIGN}", "-").split(",")
        signed = (part.replace("\N{PLUS-MINUS SIGN}", "+").replace("+-", "+") for part in parts)
        poles = [complex(part.replace("i", "j").replace("*j", "j")) for part in signed]
    except ValueError:
        poles = []
    if len(poles) == 1:
        poles.append(poles[0].conjugate())
    if len(poles) == 2 and all(map(cmath.isfinite, poles)):
        one, other = sorted(poles, key=lambda pole: (-pole.real, -pole.imag))
        if one == other.conjugate() or one.imag == other.imag == 0:
            return one, other
    raise ValueError(
        "it must be a complex pole such as -0.4+0.3j, a double real pole such as -0.4, "
        "or two real poles such as -0.3,-0.4, in 1/s"
    )


def admitted(model: UnstableLag, poles: Poles) -> Placement:
    """Raises NotApplicableError outside (17), (18) and (23)."""
    (one, other), leftmost = poles, leftmost_real_part(model)
    if one.real >= 0 or (one + other).real / 2 < leftmost * (1 + _EDGE):
        if one.real != other.real:
            raise NotApplicableError(
                f"the poles are {one.real:g} and {other.real:g}; each must be below 0, and their sum "
                f"from {2 * leftmost:.6g} to 0, in 1/s"
            )
        raise NotApplicableError(
            f"the pole's real part is {one.real:g}; it must be from {leftmost:.6g} to below 0, in 1/s"
        )
    if one.real > 1e-6 * leftmost:
        raise NotApplicableError(
            f"a pole at {one.real:g} is too slow to tell from 0; its real part must be from "
            f"{leftmost:.6g} to {1e-6 * leftmost:.3g}, in 1/s"
        )
    if not one.imag:
        return Placement(model, poles)
    largest = largest_imaginary_part(model, one.real)
    if one.imag > largest * (1 + _EDGE):
        raise NotApplicableError(
            f"the pole's imaginary part is {one.imag:g}, which makes the loop unstable; at this real part it "
            f"must be from 0 to {largest:.6g} rad/s, and the pair is rightmost below "
            f"{dominant_imaginary_part(model, one.real):.6g}"
        )
    return Placement(model, poles, proportional=one.imag > largest * (1 - _EDGE))


def propose(gate: Gate, settings: Settings) -> Proposal:
    refuse_pd(gate, gives_pi=True)
    for member, plant in zip(gate.family, gate.loops.plants, strict=True):
        require_one_unstable_mode(plant, measured=bool(member.perturbations))
    models = [_with_room(unstable_lag(plant)) for plant in gate.loops.plants]
    designs, refusals = [], []
    for k in leading_members(gate):
        try:
            if "pole" in settings:
                placement = admitted(models[k], settings["pole"])
                designs.append((k, placement, _judged(gate, placement)))
            else:
                designs.append((k, *_searched(gate, models[k])))
        except NotApplicableError as refusal:
            refusals.append(refusal)
    if not designs:
        raise refusals[0]
    return _proposal(gate, *min(designs, key=lambda design: design[2].rank), asked="pole" in settings)


def _with_room(model: UnstableLag) -> UnstableLag:
    if model.rate * model.delay >= 1 - _EDGE:
        raise NotApplicableError(
            f"the dead time, with the lags that act as such, is {model.delay:.4g} s; a PI holds this plant "
            f"only if that is from 0 to below its unstable time constant, {1 / model.rate:.4g} s"
        )
    return model


def _judged(gate: Gate, placement: Placement) -> Verdict:
    pid = placement.pid
    if placement.proportional:
        return gate.judge(replace(pid, b=offset_free_gain(placement.model, pid.kc)))
    return gate.judge(pid, choose_weight=True)


def _searched(gate: Gate, model: UnstableLag) -> tuple[Placement, Verdict]:
    """Among the admissible poles that are also the rightmost."""

    @cache
    def widest(real: float) -> float:
        return dominant_imaginary_part(model, real)

    @cache
    def placed(knobs: Knobs) -> Placement:
        real = leftmost_real_part(model) * _SLOWEST ** (knobs[0] ** 2 / 2 + knobs[0] / 2)
        # The gains are linear in the square of the split: real poles below the middle, a pair above it.
        split = _SHORT_OF_THE_EDGE * cmath.sqrt(1 - 2 * knobs[1])
        offset = complex(-real * split.real, widest(real) * split.imag)
        return Placement(model, (real + offset, real - offset))

    knobs, verdict = KnobSearch(gate, lambda knobs: placed(knobs).pid, 2, choose_weight=True).best()
    return placed(knobs), verdict


def _proposal(gate: Gate, member: int, placement: Placement, verdict: Verdict, *, asked: bool) -> Proposal:
    model, (one, other) = placement.model, placement.poles
    allowed = _DEFAULT_OVERSHOOT if gate.goal.overshoot is None else gate.goal.overshoot
    filters = designed_filters(placement, allowed)
    reached = [rightmost_roots(gate.structure.characteristic(verdict.pid, m.plant), 3) for m in gate.family]
    middle = (one + other).real / 2
    details = {
        "model": model.plant.expression(),
        "member": member,
        "pole": f"{one.real:.8g}{one.imag:+.8g}j" if one.imag else f"{one.real:.8g},{other.real:.8g}",
        "kp": placement.gains[0],
        "ki": placement.gains[1],
        "placed_poles": _pairs(placement.poles),
        "next_pole": _pairs([placement.next_pole])[0],
        "placed_are_rightmost": placement.is_rightmost,
        "branch_poles": _pairs(map(placement.branch_pole, _BRANCHES)),
        "rightmost_poles": [_pairs(poles) for poles in reached],
        "start_matrix": placement.start_matrix,
        "range": {
            "real_min": leftmost_real_part(model),
            "sum_min": 2 * leftmost_real_part(model),
            "imaginary_max": largest_imaginary_part(model, middle),
            "imaginary_rightmost": dominant_imaginary_part(model, middle),
            "triple_pole": triple_pole(model),
        },
        "filters": filters,
    }
    notes = list(_notes(gate, placement, filters, allowed))
    slowest = max((pole.real for poles in reached for pole in poles), default=one.real)
    if asked and placement.is_rightmost and slowest > _NOTABLY_SLOWER * one.real:
        notes.append(
            f"the poles are placed on the model {model.plant.expression(4)}; on the whole plant, at its "
            f"worst, the rightmost has the real part {slowest:.4g} 1/s"
        )
    return Proposal(verdict, details, tuple(notes))


def _notes(gate: Gate, placement: Placement, filters: dict[str, Any], allowed: float) -> Iterable[str]:
    if not placement.is_rightmost:
        yield (
            f"the placed poles are not the rightmost: another, with real part "
            f"{placement.next_pole.real:.4g} 1/s, dominates"
        )
    if placement.proportional:
        gain, time = filters["proportional"]["gain"], filters["proportional"]["time"]
        lacking = "lag" if gate.structure.b is None else "gain or its lag"
        yield "this pole leaves no integral action, so a load leaves an offset"
        yield (
            f"the design has the set-point filter {gain:.4g}/({time:.4g} s + 1); the device cannot take "
            f"its {lacking}, so the gains are judged without"
        )
    elif gate.structure.b is not None:
        yield (
            f"the design has a set-point weight b of {filters['weight']['b']:.2f}, or a set-point lag of "
            f"{filters['lag']['time']:.4g} s; neither can be set on the device, so the gains are judged "
            f"without, at its b of {gate.structure.b:g}"
        )
    elif filters["weight"]["overshoot"] > allowed:
        yield (
            f"no weight keeps the overshoot within {allowed:g} %: that takes a set-point lag of "
            f"{filters['lag']['time']:.4g} s, which the device lacks, so the gains are judged without it"
        )


def _pairs(poles: Iterable[complex]) -> list[list[float]]:
    return [[pole.real, pole.imag] for pole in poles]


METHOD = Method(propose, {"pole": parse_poles})
