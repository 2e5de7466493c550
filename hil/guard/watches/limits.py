"""Whether a loop may be taken over, and whether it is about to leave its limits."""

import math

from drivers.device import AUTO, MANUAL, Reading
from hil.config.loop_file import Limits, Loop
from hil.errors import AbortedError, InputError
from hil.guard.watches.sensor import NOISE_BAND, Measurement

PIPE_FACTOR = 1.5  # the measurement may yet move this many times what it moved in the last dead time


class LimitError(AbortedError):
    """The measurement or the output is about to leave its limits."""


def require_usable(loop: Loop, reading: Reading) -> None:
    device = loop.device
    if reading["mode"] not in (AUTO, MANUAL):
        raise InputError(
            "the loop is in neither manual nor automatic, but in a mode such as cascade, remote or "
            f"program; change it, or check the codes in {device.describe('mode').key}"
        )
    for signal in ("sp", "out"):
        if not math.isfinite(reading[signal]):
            key = device.describe(signal).key
            raise InputError(f"{key}: {signal} is no number; `hil check` looks for the cause")
    if device.output_follows_gain and not reading["p"] > 0:
        raise InputError(
            f"{device.describe('p').key}: this block's manual output is multiplied by its gain, which is 0 "
            f"or has the wrong sign for {device.pid.action} action; set a small gain, or check the action"
        )


def require_inside(limits: Limits, pv: float, out: float) -> None:
    if not limits.out[0] <= out <= limits.out[1]:
        raise InputError(f"limits.out: the output is at {out:g}, outside {list(limits.out)}")
    if limits.pv_room(pv) < 0:
        raise InputError(f"limits.pv: the measurement is at {pv:g}, outside {list(limits.pv)}")


def limit_ahead(loop: Loop, sensor: Measurement, now: float, dead_time: float) -> float | None:
    """The limit that the measurement has passed, or is about to."""
    limits, horizon = loop.limits, dead_time + (sensor.lag_samples + 1) * loop.sample_time
    moved = sensor.level - sensor.level_at(now - horizon)
    ahead = sensor.level + PIPE_FACTOR * (moved if abs(moved) > NOISE_BAND * sensor.sigma else 0.0)
    beyond = [value for value in (sensor.level, ahead) if limits.pv_room(value) < 0]
    return limits.pv[beyond[0] > limits.pv[1]] if beyond else None


def check_limits(loop: Loop, sensor: Measurement, reading: Reading, dead_time: float) -> None:
    limits = loop.limits
    if (limit := limit_ahead(loop, sensor, reading.time, dead_time)) is not None:
        raise LimitError(f"the measurement, at {sensor.level:.4g}, was heading past its limit of {limit:g}")
    if not limits.out[0] <= reading["out"] <= limits.out[1] and reading["mode"] != MANUAL:
        raise LimitError(f"the device drove its output to {reading['out']:.4g}, beyond limits.out")
