"""The rules of Chien, Hrones and Reswick and of equalization, and the compensators that match them."""

from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from hil.design.compensators.controller import Compensator
from hil.design.compensators.fitting import lag_model
from hil.design.compensators.model import DelayModel
from hil.design.goal import Controller
from hil.design.method import NO_DEAD_TIME, NotApplicableError
from hil.design.reduction import require_self_regulating
from hil.model.law import ClosedLoop
from hil.model.pid import Pid
from hil.model.plant import Plant
from hil.model.quasi import Quasi
from hil.model.steps import Steps


def chien_hrones_reswick(plant: Plant, controller: Controller) -> Pid:
    """(9) and (10): for a set-point step without overshoot."""
    model = lag_model(plant)
    lag, delay = model.lag_and_delay
    if delay <= 0:
        raise NotApplicableError(NO_DEAD_TIME)
    unit = lag / (model.gain * delay)
    return Pid(0.35 * unit, 1.2 * lag) if controller == "pi" else Pid(0.6 * unit, lag, delay / 2)


def equalization(plant: Plant, controller: Controller) -> Pid:
    """(11) and (12): the output answers a set-point step with nearly a step. A negative td is left out."""
    if controller == "pi":
        model = lag_model(plant)
        lag, delay = model.lag_and_delay
        share = (1 + (lag / (lag + delay)) ** 2) / 2
        return Pid(share / model.gain, share * (lag + delay))
    times = equalization_times(plant)
    ti, residence, tcr = times["ti"], times["tar"], times["tcr"]
    td = ((ti - times["taa"] - times["tca"]) * residence + (ti + tcr) * tcr) / ti
    return Pid(times["loop_gain"] / plant.gain, ti, td if td > 1e-9 * ti else 0.0)


def equalization_times(plant: Plant) -> dict[str, float]:
    """(13), from the series G / K = 1 - tar s + tar taa s^2 - ..."""
    require_self_regulating(plant)
    slope, curvature = _log_derivatives(plant.numerator)
    slope_below, curvature_below = _log_derivatives(plant.denominator)
    residence, delay = slope_below - slope, plant.delay
    if not 0 < residence >= delay * (1 - 1e-9):
        raise NotApplicableError(
            f"it needs a mean residence time above zero and no shorter than the dead time of {delay:.4g} s, "
            f"and this plant's is {residence:.4g} s"
        )
    share = delay / residence
    w = 1 + (1 + 2 * share**2) ** 0.5
    loop_gain, ti = 1 - 2 * share / w, residence * (w / 2 - share)
    return {
        "loop_gain": loop_gain,
        "ti": ti,
        "tar": residence,
        "taa": (residence**2 + curvature - curvature_below) / (2 * residence),
        "tcr": delay * (1 - loop_gain * (1 + delay / (2 * ti))),
        "tca": delay * share / 2 * (1 - loop_gain * (1 + 2 * delay / (3 * ti))),
    }


def _log_derivatives(quasi: Quasi) -> tuple[float, float]:
    """The first two, at s = 0."""
    parts = quasi, quasi.derivative(), quasi.derivative().derivative()
    value, slope, curvature = (part.at(0).real for part in parts)
    return slope / value, curvature / value - (slope / value) ** 2


def matching_rates(model: DelayModel, pid: Pid) -> dict[str, tuple[complex, ...]]:
    """The rates at which the compensator's PID shares the named terms with `pid`: (23), (24) and (33)."""
    if model.order == 1:
        return {"kc": (pid.kc * model.b,), "ki": (pid.kc / pid.ti * model.gain,)}
    total, product = model.a + model.a2, model.a * model.a2
    found: dict[str, tuple[complex, ...]] = {"kc": ((4 * model.b * pid.kc + product) / (2 * total),) * 2}
    equations = {  # in q1
        "ti": [total / product - pid.ti, -1.0],
        "td": [pid.td * total - 1, total - pid.td * product, -product],
    }
    for term, equation in equations.items():
        roots = [float(root.real) for root in np.roots(equation) if not root.imag]
        if q1 := min((root for root in roots if root * total > product), default=0.0):
            q0 = pid.kc * model.b * q1**2 / (q1 * total - product)
            found[term] = (q1 / 2,) * 2
            pair = map(complex, np.roots([1, -q1, q0]))
            found[f"kc_{term}"] = tuple(sorted(pair, key=lambda rate: (-rate.imag, rate.real)))
    return found


def balance(loop: ClosedLoop, ti: float, duration: float) -> tuple[float, float]:
    """The two sides of (14) after a set-point step: the integrals of t |e| and of ti t |de/dt|."""
    steps = Steps(duration, 2**12)
    times, error = steps.times, 1 - loop.step(steps)
    midway = (times[1:] + times[:-1]) / 2
    return float(np.trapezoid(times * np.abs(error), times)), ti * float(midway @ np.abs(np.diff(error)))


def balanced_rate(model: DelayModel) -> float | None:
    """The lam that makes them equal. There is none if the dead time is about twice the lags or more."""

    def imbalance(lam: float) -> float:
        compensator = Compensator(model, (lam,) * model.order)
        loop = ClosedLoop(model.plant, compensator.law())
        error, change = balance(loop, compensator.pid_terms[1], 2 * model.delay + 20 / lam)
        return error - change

    for slow, fast in pairwise((np.geomspace(0.1, 100, 7) / sum(model.lag_and_delay)).tolist()):
        if imbalance(fast) < 0 < imbalance(slow):
            return float(brentq(imbalance, slow, fast, rtol=1e-6))
    return None
