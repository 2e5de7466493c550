"""Sizes a trial so that it can fail: above the noise and the registers' resolution, and within the limits."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.device import AUTO
from hil.experiment.analysis import Expectation
from hil.experiment.guard import Guard
from hil.model.pid import Pid

# How far the measurement moves, in times its noise. At the least, a plant of twice the gain still shows.
_LEAST, _WELCOME = 3.0, 6.0
_USUAL_OUTPUT, _MOST_OUTPUT, _LEAST_OUTPUT = 0.6, 0.9, 0.2  # of the output's room
_USUAL_ROOM, _MOST_ROOM = 0.25, 0.5  # of the measurement's


@dataclass(frozen=True)
class TrialPlan:
    """A step of the set-point, or else a load: the PID resumes from an output that is off its rest."""

    size: float  # how far the measurement would usually be moved
    setpoint_step: float | None  # None if the limits allow none that would tell
    load_step: float | None
    why_not: str  # for when neither tells


def plan_trial(guard: Guard, expected: Expectation, pid: Pid, output_noise: float) -> TrialPlan:
    """`output_noise` is the peak that is predicted for the new gains."""
    loop, limits, blur, rest = guard.loop, guard.loop.limits, guard.sensor.blur, guard.rest
    (low, high), pv_room = guard.out_window, limits.pv_room(guard.sensor.level)
    out_room = max(min(high - rest, rest - low), 0.1 * limits.step)
    most_output = max(_MOST_OUTPUT * out_room - output_noise, _LEAST_OUTPUT * out_room)

    def sizes(pv_per_output: float) -> tuple[float, float]:
        """The usual move of the measurement, raised as far as the noise calls for; and the largest."""
        largest = min(limits.setpoint_step, _MOST_ROOM * pv_room, most_output * pv_per_output)
        usual = min(_USUAL_ROOM * pv_room, _USUAL_OUTPUT * out_room * pv_per_output)
        return min(max(usual, _WELCOME * blur), largest), largest

    size, largest = sizes(1 / expected.output_reach)
    step, count = size, loop.device.resolution_of("sp")
    if count:
        step = count * min(max(round(size / count), 1), math.floor(largest / count + 1e-9))
    peak = float(np.abs(expected.load.pv).max())
    load = sizes(peak)[0] / peak
    # Without an integral the block would keep the offset, and in automatic it takes no output from us.
    can_load = (
        loop.experiment.excite == "output"
        and math.isfinite(pid.ti)
        and load > 2 * loop.device.resolution_of("out")
    )
    towards = _direction(guard, pid)
    need = (
        f"{count:.3g}, one count of the set-point"
        if count > largest
        else f"{_LEAST * blur:.3g}, three times its noise"
    )
    key = (
        "limits.sp_step"
        if largest == limits.setpoint_step
        else "limits.pv"
        if largest == _MOST_ROOM * pv_room
        else "limits.step"
    )
    return TrialPlan(
        size,
        towards * step if step >= _LEAST * blur else None,
        towards * math.copysign(load, pid.kc) if can_load and load * peak >= _LEAST * blur else None,
        f"the limits allow no trial that could tell good gains from bad, so none were written: the "
        f"measurement must move by at least {need}, and may move by {largest:.3g}. Widen {key}",
    )


def _direction(guard: Guard, pid: Pid) -> int:
    """Of the measurement: to the side where the output has room, and otherwise where it has room itself."""
    limits, rest, level, (low, high) = guard.loop.limits, guard.rest, guard.sensor.level, guard.out_window
    if min(high - rest, rest - low) < 0.5 * limits.step:
        return int(math.copysign(1, (high + low - 2 * rest) * pid.kc))
    home = guard.found["sp"] if guard.found["mode"] == AUTO else level
    return 1 if limits.pv[1] - home >= home - limits.pv[0] else -1
