"""Finds where a loop rests that is swinging under its own gains."""

import math

import numpy as np

from drivers.device import AUTO
from hil.config.gains import are_believable, pid_in
from hil.guard import CHECK_SAMPLES, Guard
from hil.identify.record import noise_level
from hil.model.arrays import Floats
from hil.model.prediction import NOISE_BAND

_SWINGING = 0.1  # of the step: with less, the output as it was found is near enough to its rest
_CLEAR = 4.0  # times the output's noise
_LONGEST = 1 / 25  # of limits.duration
_STILL = 3  # times the readings of the check, before an output that has come to rest ends the wait
_MEDIAN = 5  # readings


async def find_the_middle_of_a_swing(guard: Guard) -> bool:
    """Watches until the output has turned at both ends, and takes their middle as its rest.

    The readings join the record, so the time is not lost. Returns whether the loop was swinging.
    """
    limits, outputs = guard.loop.limits, guard.trace.latest(CHECK_SAMPLES)[3].tolist()
    turn = max(_CLEAR * noise_level(np.array(outputs)), _SWINGING * limits.step / 2)
    if guard.found["mode"] != AUTO or max(float(np.ptp(_smoothed(outputs))), _push(guard)) < 2 * turn:
        return False
    while guard.now - guard.started < _LONGEST * limits.duration:
        if (
            len(outputs) > _STILL * CHECK_SAMPLES
            and np.ptp(_smoothed(outputs[len(outputs) // 2 :])) < turn / 2
        ):
            break
        smooth = _smoothed(outputs)
        low, high = float(smooth.min()), float(smooth.max())
        if low + turn < min(smooth[0], smooth[-1]) and max(smooth[0], smooth[-1]) < high - turn:
            guard.rest_at((low + high) / 2, settled=True, resume_here=True)
            return limits.pv_room(guard.found["sp"]) > 0
        outputs += [(await guard.sample())["out"] for _ in range(_MEDIAN)]
    guard.rest_at(float(_smoothed(outputs)[-1]), settled=True, resume_here=True)  # it was only on its way
    return False


def _push(guard: Guard) -> float:
    """Of the proportional term. It shows a swing that is just at its turning point."""
    pid, error = pid_in(guard.loop.device, guard.found), abs(guard.found["sp"] - guard.sensor.level)
    is_working = pid.usable and are_believable(guard.found) and math.isfinite(pid.ti)
    return abs(pid.kc) * max(error - NOISE_BAND * guard.sensor.sigma, 0.0) if is_working else 0.0


def _smoothed(outputs: list[float]) -> Floats:
    smooth: Floats = np.median(np.lib.stride_tricks.sliding_window_view(outputs, _MEDIAN), axis=1)
    return smooth
