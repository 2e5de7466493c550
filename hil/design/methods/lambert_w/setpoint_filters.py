"""Gerov and Jovanovic's three set-point filters, each made just strong enough for an overshoot."""

import math
from collections.abc import Callable
from dataclasses import replace

from hil.design.methods.lambert_w.placement import Placement
from hil.design.reduction import UnstableLag
from hil.model.law import ClosedLoop, Law
from hil.model.pid import Pid, Structure
from hil.model.steps import Steps

_RIPPLE = 0.02  # percent of overshoot that counts as none
_HALVINGS = 10


def weight_filter(pid: Pid, b: float) -> Law:
    """(27): (b ti s + 1) / (ti s + 1), which is the set-point weight b."""
    return Structure().law(replace(pid, b=b))


def lag_filter(pid: Pid, n: float) -> Law:
    """(28): 1 / (n ti s + 1)."""
    return replace(weight_filter(pid, 1.0), setpoint_lag=n * pid.ti)


def offset_free_gain(model: UnstableLag, kp: float) -> float:
    """Kf of (30): with it a proportional loop ends on the set-point."""
    return 1 - model.rate / (model.slope * kp)


def proportional_filter(model: UnstableLag, kp: float, n: float) -> Law:
    """(30): Kf / (n kp s + 1), for a controller with no integral."""
    return replace(weight_filter(Pid(kp), offset_free_gain(model, kp)), setpoint_lag=n * abs(kp))


def designed_filters(placement: Placement, allowed: float) -> dict[str, dict[str, float]]:
    """Those that suit the controller, with the overshoot in percent that each leaves on the model."""
    model, pid = placement.model, placement.pid
    slowest = -max(pole.real for pole in placement.poles)
    duration = 10 / slowest + 10 * model.delay
    steps = Steps(duration, 2 ** min(max(math.ceil(math.log2(8 * duration / model.delay)), 10), 15))

    def overshoot(law: Law) -> float:
        percent = 100 * (float(ClosedLoop(model.plant, law).step(steps).max()) - 1)
        return percent if percent > _RIPPLE else 0.0

    def weakest(law: Callable[[float], Law], strongest: float) -> tuple[float, float]:
        low, high = 0.0, strongest
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if overshoot(law(middle)) > allowed else (low, middle)
        return high, overshoot(law(high))

    if placement.proportional:
        n, left = weakest(lambda n: proportional_filter(model, pid.kc, n), 4 / slowest / abs(pid.kc))
        gain = offset_free_gain(model, pid.kc)
        return {"proportional": {"gain": gain, "n": n, "time": n * abs(pid.kc), "overshoot": left}}
    cut, weighted = weakest(lambda cut: weight_filter(pid, 1 - cut), 1.0)
    n, lagged = weakest(lambda n: lag_filter(pid, n), max(4.0, 4 / slowest / pid.ti))
    weight = {"b": 1 - cut, "overshoot": weighted}
    return {"weight": weight, "lag": {"n": n, "time": n * pid.ti, "overshoot": lagged}}
