"""Jasim's two-degree-of-freedom PI and PID, run with one integrator and the weights b and c."""

from collections.abc import Iterable

from hil.design.gate import Gate
from hil.design.knob_search import Knobs, KnobSearch, is_auto, leading_members
from hil.design.method import Method, NotApplicableError, Proposal, Settings, number_within, refuse_pd
from hil.design.methods.two_dof.rules import is_stable, largest_ty, least_stable_ty, rule, ty_at_sensitivity
from hil.design.reduction import Quadratic, quadratic, require_self_regulating
from hil.design.verdict import Verdict
from hil.model.pid import Pid
from hil.model.plant import Plant

_SHORT_OF_THE_EDGE = 0.98  # at the largest ty a gain is zero and a weight infinite
_FASTEST_WITHOUT_DELAY = 0.01  # nothing else bounds ty there
# Dead time over lag. Past the second figure no ty gives a sensitivity much below 2.
_MOST_DELAY, _MOST_DELAY_IN_AUTO = 1000.0, 20.0


def propose(gate: Gate, settings: Settings) -> Proposal:
    refuse_pd(gate)
    for plant in gate.loops.plants:
        require_self_regulating(plant)
    designs, refusals = [], []
    for member in leading_members(gate):
        for model in _models(gate, gate.loops.plants[member], searching="ty" not in settings):
            try:
                ty, verdict = _set(gate, model, settings["ty"]) if settings else _searched(gate, model)
                designs.append((member, model, ty, verdict))
            except NotApplicableError as refusal:
                refusals.append(refusal)
    if not designs:
        raise refusals[0]
    return _proposal(gate, *min(designs, key=lambda design: design[3].rank))


def _models(gate: Gate, plant: Plant, *, searching: bool) -> list[Quadratic]:
    """A search for a PID tries the PI too, since the second-order rule has a narrow range."""
    model = quadratic(plant, 2 if gate.goal.controller == "pid" else 1)
    most = _MOST_DELAY_IN_AUTO if is_auto(gate) else _MOST_DELAY
    if model.delay >= most * model.t1:
        raise NotApplicableError(
            f"ty is a share of the plant's damped lag, which is {model.t1:.4g} s; it must be above "
            f"{model.delay / most:.4g} s, or 1/{most:g} of the dead time"
        )
    if not (searching and model.t2):
        return [model]
    first_order = quadratic(plant, 1)
    return [model, first_order] if first_order.delay < most * first_order.t1 else [model]


def _set(gate: Gate, model: Quadratic, ty: float) -> tuple[float, Verdict]:
    largest = largest_ty(model)
    if ty < largest and is_stable(model, ty):
        return ty, gate.judge(rule(model, ty).pid)
    fault = "a gain is negative" if ty >= largest else "the loop is unstable"
    least = least_stable_ty(model)
    allowed = "no ty will do" if least is None else f"ty must be between {least:.4g} and {largest:.4g}"
    raise NotApplicableError(f"at ty = {ty:g} {fault}; for the model {model.plant.expression(4)}, {allowed}")


def _searched(gate: Gate, model: Quadratic) -> tuple[float, Verdict]:
    high = _SHORT_OF_THE_EDGE * largest_ty(model)
    low = min(0.1 * model.delay / max(model.t1, model.t2) or _FASTEST_WITHOUT_DELAY, high / 30)

    def ty_at(knobs: Knobs) -> float:
        return float(low * (high / low) ** knobs[0])

    knobs, verdict = KnobSearch(gate, lambda knobs: rule(model, ty_at(knobs)).pid, 1).best()
    return ty_at(knobs), verdict


def _proposal(gate: Gate, member: int, model: Quadratic, ty: float, verdict: Verdict) -> Proposal:
    design, peak = rule(model, ty), gate.goal.max_sensitivity
    span = {"ty_min": least_stable_ty(model), "ty_max": largest_ty(model)}
    if peak is not None and not is_auto(gate):
        span["ty_at_max_sensitivity"] = ty_at_sensitivity(model, peak)
    details = {
        "model": model.plant.expression(),
        "member": member,
        "order": 2 if model.t2 else 1,
        "ty": ty,
        "feedback": _terms(design.feedback),
        "setpoint": _terms(design.setpoint),
        "b": design.pid.b,
        "c": design.pid.c,
        "response_time": design.response_time,
        "range": span,
    }
    if model.t2:
        other = rule(model, ty, single_root=True)
        details["single_root"] = {"b": other.pid.b, "c": other.pid.c, "response_time": other.response_time}
    return Proposal(verdict, details, tuple(_notes(gate, design.pid)))


def _terms(pid: Pid) -> dict[str, float]:
    return {"kc": pid.kc, "ti": pid.ti, "td": pid.td}


def _notes(gate: Gate, pid: Pid) -> Iterable[str]:
    weights = [("b", pid.b, gate.structure.b), ("c", pid.c, gate.structure.c if pid.td else None)]
    for name, designed, fixed in weights:
        if fixed is not None and abs(fixed - designed) > 1e-3:
            yield (
                f"the design has a set-point weight {name} of {designed:.3g}, which cannot be set on the "
                f"device, so the gains are judged without it, at its {name} of {fixed:g}"
            )


METHOD = Method(propose, {"ty": number_within(1e-6, 1e6)})
