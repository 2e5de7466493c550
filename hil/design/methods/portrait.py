"""A PI whose step response keeps one shape over intervals of gain and dead time."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hil.design.gate import Gate
from hil.design.method import Method, NotApplicableError, Parser, Proposal, Settings, number_within
from hil.design.portraits import placement
from hil.design.portraits.detuning import detuned, with_miss
from hil.design.portraits.intervals import intervals
from hil.design.portraits.placement import STRICT_EPS, Box, Demands, Effort
from hil.design.portraits.shapes import Shape, classes, load_flaws, setpoint_flaws
from hil.design.verdict import Verdict
from hil.model.pid import Pid

_WORDS = {Shape.NO: "free of overshoot", Shape.MO: "monotonic", Shape.ONE_PULSE: "monotonic with one pulse"}
_FRAGILE = 2.0  # a peak sensitivity that deserves a warning, where the goal sets no limit
_ALWAYS_REACHED = 1.3  # a peak sensitivity
_MUCH_DETUNED = 2.0
_NOISE_GAIN = 1.05  # about what feedback adds to the noise that a PI passes on


def propose(gate: Gate, settings: Settings) -> Proposal:
    box, demands = intervals(gate), _demands(gate, settings)
    search, weight, in_auto = settings.get("search", "joint"), gate.structure.b, gate.goal.method == "auto"
    effort = placement.QUICK if in_auto else placement.THOROUGH
    if in_auto and weight is not None and weight >= 1:
        raise NotApplicableError(_needs_weight(weight, demands))
    tuning = _placed(box, demands, search, weight, effort)
    verdict = detuned(gate, box, demands, tuning, thorough=not in_auto) if tuning else None
    if tuning is None or verdict is None:
        reason = _out_of_reach(box, demands)
        if tuning is None and weight and (tuning := _placed(box, demands, search, None, effort)):
            reason = _needs_weight(weight, demands)
        if tuning is None or in_auto:
            raise NotApplicableError(reason)
        verdict = gate.judge(replace(tuning, kc=gate.sign * tuning.kc))
        verdict = with_miss(verdict, reason) if verdict.stable else verdict
    return Proposal(verdict, _details(box, demands, search, verdict.pid), _notes(gate, tuning, verdict))


def _demands(gate: Gate, settings: Settings) -> Demands:
    goal, eps = gate.goal, settings.get("eps", STRICT_EPS)
    noise = max(member.noise for member in gate.family) if gate.structure.scan_time else 0.0
    return Demands(
        shape=settings.get("shape", Shape.MO),
        eps=eps if goal.overshoot is None else min(eps, max(goal.overshoot / 100, STRICT_EPS)),
        load_too=settings.get("steps") == "both",
        max_sensitivity=goal.max_sensitivity or math.inf,
        max_gain=goal.output_noise / (_NOISE_GAIN * noise) if goal.output_noise and noise else math.inf,
    )


def _placed(box: Box, demands: Demands, search: str, weight: float | None, effort: Effort) -> Pid | None:
    """A limit on sensitivity that is out of reach is relaxed, and the gate says by how much it is missed."""
    tuning = _searched(box, demands, search, weight, effort)
    if tuning is None and demands.max_sensitivity < _ALWAYS_REACHED:
        return _searched(box, replace(demands, max_sensitivity=_ALWAYS_REACHED), search, weight, effort)
    return tuning


def _searched(box: Box, demands: Demands, search: str, weight: float | None, effort: Effort) -> Pid | None:
    if weight is not None and search != "pass1":
        return placement.with_weight(box, demands, weight, effort)
    if search == "joint":
        # It may reject a load no worse than the paper's own procedure does at the strict tolerance.
        paper = placement.first_pass(box, replace(demands, eps=min(demands.eps, STRICT_EPS)), effort)
        if paper is None:
            return None
        bounded = replace(demands, max_load_iae=paper.ti / paper.kc)
        return placement.joint(box, bounded, effort, paper) or paper
    first = placement.first_pass(box, demands, effort)
    if first is None or search == "pass1":
        return first
    return placement.with_weight(box, demands, first.b, effort) or first


def _needs_weight(weight: float, demands: Demands) -> str:
    return (
        f"the device's set-point weight of {weight:g} lets no PI keep an integrating plant "
        f"{_WORDS[demands.shape]} to within eps = {demands.eps:g}; "
        "it needs a weight from 0 to about 0.95, a register for the weight, or a larger eps"
    )


def _out_of_reach(box: Box, demands: Demands) -> str:
    return (
        f"no PI was found that the device can hold and that keeps every model {_WORDS[demands.shape]} "
        f"to within eps = {demands.eps:g}, for gains of {box.gain[0]:.3g} to {box.gain[1]:.3g} and "
        f"dead times of {box.delay[0]:.3g} to {box.delay[1]:.3g} s; "
        "try a larger eps, another shape or narrower intervals"
    )


def _details(box: Box, demands: Demands, search: str, pid: Pid) -> dict[str, Any]:
    """`chart.portrait_around` draws on them."""
    details = {
        "shape": demands.shape.key,
        "eps": demands.eps,
        "search": search,
        "gain": list(box.gain),
        "delay": list(box.delay),
        "trapezoid": box.trapezoid(abs(pid.kc), pid.ti),
        "weight": pid.b,
    }
    points = box.points(9)
    traces = placement.traces_over(points, pid)
    if traces is None:
        return details | {"class": Shape.NONE.key, "load_class": Shape.NONE.key, "worst_iae": None}
    weights, eps = np.full(len(points), pid.b), demands.eps * (1 + 1e-6)
    return details | {
        "class": Shape(classes(setpoint_flaws(traces, weights), eps).min()).key,
        "load_class": Shape(classes(load_flaws(traces), eps).min()).key,
        "worst_iae": float((traces.setpoint_iae(weights) * points[:, 1]).max()),
    }


def _notes(gate: Gate, placed: Pid, verdict: Verdict) -> tuple[str, ...]:
    notes = []
    if gate.goal.max_sensitivity is None and verdict.stable and verdict.max_sensitivity > _FRAGILE:
        notes.append(
            f"The peak sensitivity is {verdict.max_sensitivity:.2f}: a shape says nothing of plants outside "
            "the intervals. Set max_sensitivity to bound it."
        )
    if (factor := placed.kc / abs(verdict.pid.kc)) > _MUCH_DETUNED:
        notes.append(
            f"The gain is {factor:.1f} times lower than an integrator with dead time would bear. "
            "Another shape, a larger eps or another method may be much quicker."
        )
    return tuple(notes)


def _one_of(choices: Mapping[str, object]) -> Parser:
    def parse(text: str) -> object:
        if text.lower() not in choices:
            raise ValueError(f"it must be one of {', '.join(choices)}")
        return choices[text.lower()]

    return parse


METHOD = Method(
    propose,
    {
        "shape": _one_of({shape.key: shape for shape in _WORDS}),
        "eps": number_within(1e-6, 0.1),
        "search": _one_of({name: name for name in ("joint", "pass1", "pass2")}),
        "steps": _one_of({name: name for name in ("setpoint", "both")}),
    },
    optional_keys=frozenset({"eps", "search", "steps"}),
)
