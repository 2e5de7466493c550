"""Tells when a loop that is back in automatic has shown that it is holding."""

import math

from drivers.device import AUTO, Reading
from hil.config.loop_file import Loop
from hil.guard.watches.course import pipe_time, reach_by_trend
from hil.guard.watches.limits import limit_ahead
from hil.guard.watches.sensor import Measurement
from hil.model.prediction import NOISE_BAND

_DEAD_TIMES = 2.0  # one for our last moves to leave the pipe, and one for the controller's first
_FEWEST_SAMPLES, _HURRIED_SAMPLES = 8, 2  # for the level to show a trend; for the block to show a jump
_MOST_OF_DURATION = 0.05  # a plant that never answered seems to have a dead time without end
_LONGEST = 4.0  # times the usual watch, while the measurement heads for a limit or strays
_STRAYED = 0.1  # of the room between the set-point and the nearer limit
_PUSH = 0.5  # of the step: more than the controller's noise


def is_off_setpoint(loop: Loop, sensor: Measurement, reading: Reading) -> bool:
    noise = NOISE_BAND * sensor.sigma
    return not abs(reading["pv"] - reading["sp"]) <= max(_STRAYED * loop.limits.pv_room(reading["sp"]), noise)


def off_setpoint_warnings(loop: Loop, sensor: Measurement, reading: Reading) -> list[str]:
    """For a change of gains that cannot wait. Without a bump, what the old ones were pushing with stays."""
    if reading["mode"] != AUTO or not is_off_setpoint(loop, sensor, reading):
        return []
    return [
        f"The gains changed while the measurement, at {sensor.level:.4g}, was off its set-point of "
        f"{reading['sp']:g}. The loop may overshoot, so watch it."
    ]


class HoldingWatch:
    def __init__(self, loop: Loop, sensor: Measurement, start: Reading, dead_time: float) -> None:
        self._loop, self._sensor, self._start, self._dead_time = loop, sensor, start, dead_time
        for_the_plant = min(_DEAD_TIMES * dead_time, _MOST_OF_DURATION * loop.limits.duration)
        self._length = max(for_the_plant, _FEWEST_SAMPLES * loop.sample_time)
        self._limit: float | None = None  # that the measurement now heads for
        self._farthest: float | None = None  # of the measurement, once beyond a limit
        self._waited = 0.0
        self._last = start

    def see(self, reading: Reading) -> None:
        sensor, limits = self._sensor, self._loop.limits
        self._last, self._waited = reading, reading.time - self._start.time
        if not sensor.values:
            return
        horizon = pipe_time(self._loop, sensor, self._dead_time)
        self._limit = limit_ahead(limits, reach_by_trend(sensor, reading.time, horizon))
        if limits.pv_room(sensor.level) < (0 if self._farthest is None else limits.pv_room(self._farthest)):
            self._farthest = sensor.level

    def is_over(self, *, hurried: bool) -> bool:
        """Whoever has asked to stop is `hurried`, and waits for the block but not for the plant."""
        if hurried:
            return self._waited >= _HURRIED_SAMPLES * self._loop.sample_time
        is_holding = self._limit is None and not self._is_straying
        return self._waited >= self._length * (1 if is_holding else _LONGEST)

    @property
    def _is_straying(self) -> bool:
        """The measurement is well off its set-point, and was nearer to it half a watch ago."""
        sensor, setpoint = self._sensor, self._last["sp"]
        if not sensor.values:
            return False
        before = abs(sensor.level_at(self._last.time - self._length / 2) - setpoint)
        has_grown = abs(sensor.level - setpoint) > before + NOISE_BAND * sensor.sigma
        return has_grown and is_off_setpoint(self._loop, sensor, self._last)

    @property
    def runaway(self) -> str | None:
        """In words, if the controller itself drives the measurement at a limit. Against a load it helps."""
        if self._limit is None or self._waited < self._length:
            return None
        loop, out = self._loop, self._last["out"]
        side = math.copysign(1, self._limit - sum(loop.limits.pv) / 2)
        is_past_setpoint = side * (self._sensor.level - self._last["sp"]) > 0
        push = side * loop.device.pid.sign * (out - self._start["out"])
        if is_past_setpoint and push > _PUSH * loop.limits.step:
            return f"the controller took the output to {out:.4g} and the measurement towards {self._limit:g}"
        return None

    @property
    def warnings(self) -> list[str]:
        if self._limit is not None:
            return [
                f"{self._waited:.3g} s after the hand-back the measurement, at {self._sensor.level:.4g}, was "
                f"still beyond or heading for its limit of {self._limit:g}. Watch the loop."
            ]
        if self._farthest is not None:
            return [f"After the hand-back the measurement reached {self._farthest:.4g}, outside limits.pv."]
        return []
