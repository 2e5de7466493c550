"""Jasim's two-degree-of-freedom rules, with the misprints put right, and the range of their knob ty."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from hil.design.reduction import Quadratic
from hil.model.law import ClosedLoop, Law
from hil.model.margins import margins
from hil.model.pid import Pid
from hil.model.quasi import Quasi
from hil.model.roots import count_right_of


@dataclass(frozen=True)
class TwoDof:
    """u = Cr r - Cy y. Both have the same integral gain, so one integrator serves."""

    feedback: Pid  # Cy
    setpoint: Pid  # Cr
    response_time: float  # the set-point response aims at exp(-delay s) / (this s + 1)

    @property
    def pid(self) -> Pid:
        back, ahead = self.feedback, self.setpoint
        b = ahead.kc / back.kc
        return Pid(back.kc, back.ti, back.td, b, b * ahead.td / back.td if back.td else 0.0)


def ideal_law(pid: Pid) -> Law:
    """With no filter on the derivative, as the rules assume."""

    def terms(b: float, c: float) -> Quasi:
        return Quasi.polynomial([pid.kc * c * pid.td, pid.kc * b, pid.kc / pid.ti])

    return Law(terms(pid.b, pid.c), terms(1.0, 1.0), Quasi.polynomial([1.0, 0.0]))


def rule(model: Quadratic, ty: float, *, single_root: bool = False) -> TwoDof:
    """The poles aim at (x s + 1)^2 (v s + 1). Cr cancels all but one x, or with `single_root` all but v."""
    delay, x, v = model.delay, ty * model.t1, ty * model.t2
    if not model.t2:
        ki = (delay + model.t1) / (model.gain * (delay + x) ** 2)
        ti = (delay * model.t1 + 2 * model.t1 * x - x**2) / (delay + model.t1)
        return TwoDof(Pid(ki * ti, ti), Pid(ki * x, x), x)
    d1 = delay**2 + delay * model.t1 + model.t2
    d2, d4 = (float(np.polyval(cubic, ty)) for cubic in _cubics(model))
    ki = d1 / (model.gain * (delay + x) ** 2 * (delay + v))
    kept, cancelled = (v, x) if single_root else (x, v)
    setpoint = Pid(ki * (x + cancelled), x + cancelled, x * cancelled / (x + cancelled))
    return TwoDof(Pid(ki * d2 / d1, d2 / d1, d4 / d2), setpoint, kept)


def _cubics(model: Quadratic) -> tuple[list[float], list[float]]:
    """d2 and d4, which give the signs of the proportional and derivative gains, as polynomials in ty."""
    delay, t1, t2 = model.delay, model.t1, model.t2
    p1, p2, p3 = 2 * t1 + t2, t1**2 + 2 * t1 * t2, t1**2 * t2  # the target's coefficients at ty = 1
    d2 = [-p3, -delay * p2, (delay * t1 + t2) * p1, delay**2 * t1 + delay * t2]
    d4 = [-(delay + t1) * p3, t2 * p2, delay * t2 * p1, delay**2 * t2]
    return d2, d4


def largest_ty(model: Quadratic) -> float:
    """Here a gain falls to zero, and beyond it is negative."""
    if not model.t2:
        return 1 + math.sqrt(1 + model.delay / model.t1)
    # Each cubic changes sign once in its coefficients, so it has one positive root, and that is rightmost.
    return min(float(np.roots(cubic).real.max()) for cubic in _cubics(model))


def _loop(model: Quadratic, ty: float) -> ClosedLoop:
    return ClosedLoop(model.plant, ideal_law(rule(model, ty).feedback))


def is_stable(model: Quadratic, ty: float) -> bool:
    """With the exact delay: the rules themselves take it as 1 - delay s."""
    return not count_right_of(_loop(model, ty).characteristic, -1e-9 / (model.t1 + model.delay))


def least_stable_ty(model: Quadratic) -> float | None:
    """0 if there is no lower limit, and None if no ty with positive gains is stable."""
    if not model.delay:
        return 0.0
    floor = 1e-3 * min(model.delay / max(model.t1, model.t2), 1.0)
    low, high = 0.99 * largest_ty(model), None
    while (stable := is_stable(model, low)) or high is None:
        if low < floor:
            return 0.0 if stable else None
        low, high = low / 3, low if stable else None
    while high > 1.0005 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_stable(model, middle) else (middle, high)
    return high


def ty_at_sensitivity(model: Quadratic, peak: float) -> float | None:
    """The least stable ty at which the peak of |S| has fallen to `peak`. It may lie past `largest_ty`."""

    def excess(ty: float) -> float:
        return 1 / peak - 1 / margins(_loop(model, ty)).peak_sensitivity

    least = least_stable_ty(model)
    if least is None:
        return None
    ty, top = least or 1e-3 * largest_ty(model), 2 * largest_ty(model)
    if excess(ty) <= 0:
        return least
    while ty < top:
        if excess(1.5 * ty) <= 0:
            return float(brentq(excess, ty, 1.5 * ty, rtol=1e-4))
        ty *= 1.5
    return None
