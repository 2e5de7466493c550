"""The rules that engineers know: SIMC, AMIGO, Ziegler-Nichols, Chien-Hrones-Reswick and equalization."""

import math
from collections.abc import Callable

from hil.design.compensators.rules import chien_hrones_reswick, equalization
from hil.design.gate import Gate
from hil.design.goal import Controller
from hil.design.method import (
    NO_DEAD_TIME,
    NO_ULTIMATE_POINT,
    Method,
    NotApplicableError,
    Parser,
    Proposal,
    Settings,
    number_within,
    refuse_pd,
)
from hil.design.reduction import Lags, half_rule, reaction_curve
from hil.model.pid import Pid
from hil.model.plant import Plant, UltimatePoint

Rule = Callable[..., Pid]  # of a plant, a kind of controller, and its own keys


def _with_delay(model: Lags) -> Lags:
    if model.delay <= 1e-3 * model.second or model.delay <= 0:
        raise NotApplicableError(NO_DEAD_TIME)
    return model


def simc(plant: Plant, controller: Controller, tau_c: float | None = None) -> Pid:
    """Skogestad (2003). The closed loop's time constant `tau_c` is by default equal to the delay."""
    model = half_rule(plant, 2 if controller == "pid" else 1)
    if tau_c is None:
        model = _with_delay(model if model.delay > 0 else half_rule(plant, 1))
    late = model.delay + (tau_c or model.delay)
    if math.isinf(model.first):
        kc, ti = 1 / (model.gain * late), 4 * late
    else:
        lag = max(model.first, 1e-3 * model.delay)  # pure dead time gets, in effect, an integrator alone
        kc, ti = lag / (model.gain * late), min(lag, 4 * late)
    second = model.second if model.second > 1e-3 * model.delay else 0.0
    series_to_ideal = 1 + second / ti
    return Pid(kc * series_to_ideal, ti * series_to_ideal, second / series_to_ideal)


def amigo(plant: Plant, controller: Controller) -> Pid:
    """Astrom and Hagglund (2004), from the step response."""
    model = _with_delay(reaction_curve(plant))
    gain, delay, lag = model.gain, model.delay, model.first
    if math.isinf(lag):
        if controller == "pi":
            return Pid(0.35 / (gain * delay), 13.35 * delay, b=0.0)
        return Pid(0.45 / (gain * delay), 8 * delay, 0.5 * delay, b=0.0)
    b = 1.0 if delay > lag else 0.0
    if controller == "pi":
        kc = (0.15 + (0.35 - delay * lag / (delay + lag) ** 2) * lag / delay) / gain
        return Pid(kc, 0.35 * delay + 13 * delay * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2), b=b)
    ti = delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag)
    return Pid((0.2 + 0.45 * lag / delay) / gain, ti, 0.5 * delay * lag / (0.3 * delay + lag), b=b)


def ziegler_nichols_from(ultimate: UltimatePoint, controller: Controller, sign: int = 1) -> Pid:
    gain, period = sign * ultimate.gain, 2 * math.pi / ultimate.frequency
    return Pid(0.45 * gain, period / 1.2) if controller == "pi" else Pid(0.6 * gain, period / 2, period / 8)


def ziegler_nichols(plant: Plant, controller: Controller) -> Pid:
    if plant.ultimate is None:
        raise NotApplicableError(NO_ULTIMATE_POINT)
    return ziegler_nichols_from(plant.ultimate, controller, plant.sign)


def _as_method(rule: Rule, **optional_keys: Parser) -> Method:
    """The rule is applied to each member in turn, and the gate picks the tuning that suits them all best."""

    def propose(gate: Gate, settings: Settings) -> Proposal:
        refuse_pd(gate)
        candidates = [rule(plant, gate.goal.controller, **settings) for plant in gate.loops.plants]
        return Proposal(gate.best(candidates, choose_weight=gate.goal.shapes_setpoint_response))

    return Method(propose, optional_keys, frozenset(optional_keys))


SIMC = _as_method(simc, tau_c=number_within(1e-6, 1e7))
AMIGO = _as_method(amigo)
ZIEGLER_NICHOLS = _as_method(ziegler_nichols)
CHR = _as_method(chien_hrones_reswick)
EQUALIZATION = _as_method(equalization)
