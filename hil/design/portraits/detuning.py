"""Holds a tuning to its class on the family's own models, whose lags the portrait only approximates."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from hil.design.gate import DoesNotFitError, Gate
from hil.design.portraits.placement import Box, Demands, traces_over, worst_point
from hil.design.portraits.shapes import flaws, setpoint_flaws
from hil.design.verdict import Verdict
from hil.model.arrays import Floats
from hil.model.law import ClosedLoop
from hil.model.pid import Pid
from hil.model.steps import Steps

# Each divides the gain. The integral time grows a little faster, so that the loop gains damping.
_DETUNINGS = (1.0, 1.004, 1.015, 1.035, 1.07, 1.12, 1.18, 1.26, 1.4, 1.6, 2.0, 2.8, 4.0, 6.0)
_QUICK_TRIES = 7
_WEIGHT_HALVINGS = 7
# A positive kernel adds no turn to a response, and takes out the inversion's ripple at a kink.
_SMOOTHING = np.array([math.comb(16, k) for k in range(17)]) / 2**16


def detuned(gate: Gate, box: Box, demands: Demands, tuning: Pid, *, thorough: bool) -> Verdict | None:
    """The quickest detuning of the tuning that, as the device stores it, keeps its class in the box and on
    every model. One that meets the goal comes before one that does not."""
    kept: list[tuple[float, float, Verdict]] = []
    for pid in _detunings(gate, tuning)[: None if thorough else _QUICK_TRIES]:
        if any(not excess and cost <= pid.ti * (1 - pid.b) for excess, cost, _ in kept):
            break
        held = _with_holding_weight(gate, box, demands, pid)
        if held:
            verdict = gate.judge_as_is(held)
            kept.append((verdict.excess, held.ti * (1 - held.b), verdict))
            if not thorough or (held == pid and not _detuning_may_help(gate, [each[2] for each in kept])):
                break
    return min(kept, key=lambda each: (each[0] > 0, each[1]))[2] if kept else None


def _detuning_may_help(gate: Gate, verdicts: list[Verdict]) -> bool:
    """The allowance for uncertainty may put the overshoot above the goal's, and may shrink with the gain."""
    *before, last = (verdict.overshoot for verdict in verdicts)
    return gate.goal.overshoot is not None and gate.goal.overshoot < last <= min(before, default=math.inf)


def _detunings(gate: Gate, tuning: Pid) -> list[Pid]:
    """From the first that meets the goal's limits on sensitivity and noise, if any does."""
    pids = []
    for factor in _DETUNINGS:
        try:
            pids.append(gate.stored(Pid(gate.sign * tuning.kc / factor, tuning.ti * factor**1.5, b=tuning.b)))
        except DoesNotFitError:
            continue
    pids = list(dict.fromkeys(pids))
    return pids[next((k for k, pid in enumerate(pids) if gate.frequency_excesses(pid).max() <= 0), 0) :]


def _with_holding_weight(gate: Gate, box: Box, demands: Demands, pid: Pid) -> Pid | None:
    """With its own weight, or else the largest below it that holds, where the device leaves a choice."""
    vertices = traces_over(box.points(), pid)
    if vertices is None or not gate.loops.stable(pid):
        return None
    duration = max(12 * pid.ti, float(gate.window(pid).times[-1]))
    steps = Steps(duration, 2 ** int(np.clip(math.ceil(math.log2(16 * duration / box.delay[0])), 12, 17)))
    unit, eps = gate.sign * box.gain[0] * box.delay[0], demands.eps * (1 + 1e-6)

    @cache
    def responses(weight: float, *, load: bool = False, to_output: bool = False) -> Floats:
        if weight not in (0, pid.b):  # they are affine in the weight
            none, own = (responses(end, to_output=to_output) for end in (0.0, pid.b))
            return none + weight / pid.b * (own - none)
        law = gate.structure.law(replace(pid, b=weight))
        each = (ClosedLoop(m.plant, law).step(steps, load=load, to_output=to_output) for m in gate.family)
        return np.array([np.convolve(response, _SMOOTHING, "valid") for response in each])

    def holds(weight: float) -> bool:
        if setpoint_flaws(vertices, np.full(vertices.omega_c.size, weight), demands.shape).max() > eps:
            return False
        error = responses(weight, to_output=False) - 1
        found = flaws(error, lambda: unit * responses(weight, to_output=True), demands.shape, load=False)
        return bool(found.max() <= eps)

    if demands.load_too:
        error = responses(pid.b, load=True) / unit
        found = flaws(error, lambda: responses(pid.b, load=True, to_output=True), demands.shape, load=True)
        if found.max() > eps:
            return None
    held = pid
    if not holds(pid.b):
        if gate.structure.b is not None or not holds(0.0):
            return None
        held, low, high = replace(pid, b=0.0), 0.0, pid.b
        for _ in range(_WEIGHT_HALVINGS):
            middle = (low + high) / 2
            tried = gate.stored(replace(pid, b=middle))
            held, low, high = (tried, middle, high) if holds(tried.b) else (held, low, middle)
    return held if worst_point(box, demands, held) is None else None


def with_miss(verdict: Verdict, reason: str) -> Verdict:
    """A verdict that ranks behind any that meets the goal."""
    return replace(verdict, misses=(reason, *verdict.misses), excess=max(verdict.excess, 1.0))
