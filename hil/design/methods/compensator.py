"""Pekař's delay compensators, for `hil control`, and their PI(D) approximations, for the device."""

import cmath
import math
from dataclasses import replace
from typing import Any

from hil.design.compensators.controller import Compensator
from hil.design.compensators.fitting import central_model, first_order_model
from hil.design.compensators.model import DelayModel
from hil.design.compensators.search import Parametrisation, best_compensator
from hil.design.compensators.setting import RULES, compensator_at, figures_of
from hil.design.gate import Gate
from hil.design.knob_search import KnobSearch, is_auto
from hil.design.method import (
    JudgedCompensator,
    Method,
    NotApplicableError,
    Proposal,
    Settings,
    number_within,
    refuse_pd,
)
from hil.design.verdict import Verdict
from hil.model.discrete import MOST_SAMPLES_BACK
from hil.model.law import ClosedLoop
from hil.model.roots import count_right_of

_MODEL_ERROR = 0.1  # of gain and dead time, which every design is checked against
_RESERVE = 0.02  # of the sensitivity goal's excess over 1


def propose(gate: Gate, settings: Settings) -> Proposal:
    refuse_pd(gate)
    model = central_model(gate.family, quickly=is_auto(gate))
    _require_suitable(model, gate.sample_time, settings)
    if is_auto(gate):
        source, verdict = _searched_pid(gate, model, settings)
        return Proposal(verdict, _pid_figures(source))
    host = gate.on_this_computer()
    if "lam" in settings:
        compensator = source = compensator_at(model, settings, gate.sample_time)
        # Only on paper does (36) go without its set-point lag.
        if source.stabiliser and (gate.goal.shapes_setpoint_response or gate.family[0].perturbations):
            compensator = source.with_setpoint_lag()
        verdict = _judged_pid(gate, source)
    else:
        compensator = best_compensator(
            _with_reserve(host), Parametrisation(model, gate.sample_time, lam0=settings.get("lam0"))
        )
        source, verdict = _searched_pid(gate, model, settings)
        if model.order == 2 and not verdict.passed:  # (32) has no slow PID to offer
            other = _searched_pid(gate, first_order_model(gate.family), settings)
            source, verdict = min((source, verdict), other, key=lambda found: found[1].rank)
    judgement = host.judge_law(compensator.law(gate.sample_time))
    judged = JudgedCompensator(compensator, gate.sample_time, judgement)
    details = _pid_figures(source) | figures_of(model, gate.sample_time)
    return Proposal(verdict, details, tuple(_notes(judged)), judged)


def _require_suitable(model: DelayModel, sample_time: float, settings: Settings) -> None:
    text = model.plant.expression(4)
    if model.delay + sample_time <= 0:
        raise NotApplicableError("it needs a plant with some dead time to compensate")
    if sample_time and max(model.delay, model.state_delay) / sample_time > MOST_SAMPLES_BACK - 2:
        raise NotApplicableError(f"the delays of {text} must be shorter than {MOST_SAMPLES_BACK} samples")
    if "lam0" in settings and model.stable:
        raise NotApplicableError(f"lam0 is for unstable and integrating plants, and {text} is stable")
    if "lam2" in settings and not (model.order == 2 and isinstance(settings.get("lam"), float)):
        raise NotApplicableError(f"lam2 goes with a real lam and a model of second order; this one is {text}")


def _with_reserve(gate: Gate) -> Gate:
    """A measured model has no state delay, and its uncertainty omits the error of leaving one out."""
    peak = gate.goal.max_sensitivity
    if peak and gate.family[0].perturbations:
        return gate.asking(max_sensitivity=peak - _RESERVE * (peak - 1))
    return gate


def _judged_pid(gate: Gate, source: Compensator) -> Verdict:
    pid = source.pid(derivative=gate.goal.controller == "pid")
    if not pid.usable:
        return Verdict(pid, misses=("no PID approximates so slow a compensator",))
    return gate.judge(pid, choose_weight=gate.goal.shapes_setpoint_response)


def _searched_pid(gate: Gate, model: DelayModel, settings: Settings) -> tuple[Compensator, Verdict]:
    """A PID lacks the prediction, so it needs a lam of its own."""
    by_knobs = Parametrisation(model, gate.structure.scan_time or gate.sample_time, lam0=settings.get("lam0"))
    if model.order == 2:  # below this the ti of (32) is negative
        by_knobs.slowest = max(by_knobs.slowest, 0.51 / (1 / model.a + 1 / model.a2))
        by_knobs.fastest = max(by_knobs.fastest, 10 * by_knobs.slowest)
    derivative = gate.goal.controller == "pid"
    knobs, verdict = KnobSearch(
        _with_reserve(gate),
        lambda at: by_knobs(at).pid(derivative=derivative),
        by_knobs.knobs,
        choose_weight=True,
    ).best()
    return by_knobs(knobs), gate.judge_as_is(verdict.pid) if verdict.stable and verdict.misses else verdict


def _pid_figures(source: Compensator) -> dict[str, Any]:
    figures = {"model": source.model.plant.expression()} | source.parameters
    return {f"pid_{name}": value for name, value in figures.items()}


def _notes(judged: JudgedCompensator) -> list[str]:
    held = judged.compensator.model.delayed(judged.sample_time / 2)
    law, shares = judged.law, (1 - _MODEL_ERROR, 1 + _MODEL_ERROR)
    wrong = (replace(held, b=held.b * gain, delay=held.delay * delay) for gain in shares for delay in shares)
    if judged.judgement.stable and any(
        count_right_of(ClosedLoop(model.plant, law).characteristic, -1e-9 / held.delay) for model in wrong
    ):
        off = f"{100 * _MODEL_ERROR:g} %"
        return [f"The compensator is fragile: with gain and dead time {off} off, the loop is not stable."]
    return []


def _lam(text: str) -> str | float | complex:
    if text in RULES:
        return text
    try:
        value = complex(text.replace(" ", ""))
    except ValueError:
        value = complex(math.nan)
    if not (cmath.isfinite(value) and value.real >= 1e-9 and abs(value) <= 1e9):
        raise ValueError(f"it must be a number from 1e-09 to 1e+09, or one of {', '.join(RULES)}")
    return value if value.imag else value.real


_RATE = number_within(1e-9, 1e9)
METHOD = Method(propose, {"lam": _lam, "lam2": _RATE, "lam0": _RATE}, frozenset({"lam2", "lam0"}))
