"""An actuator that travels at a limited rate."""

import math

from firmware_sim.ticks import TICKS_PER_SCAN


class SlewLimit:
    """Times are in ticks. The ramp is kept as a whole, so it does not matter when it is looked at."""

    def __init__(self, rate: float, position: float, *, now: int, scan_time: float) -> None:
        self._rate, self._tick = rate, scan_time / TICKS_PER_SCAN
        self._origin = self._target = position
        self._since = now

    def position_at(self, now: int) -> float:
        gap, travel = self._target - self._origin, self._rate * (now - self._since) * self._tick
        return self._target if travel >= abs(gap) else self._origin + math.copysign(travel, gap)

    def mean_position(self, target: float, now: int) -> float:
        """Over the scan that `now` lies in, or over what was left of it when the target changed."""
        if target != self._target:
            self._origin, self._target, self._since = self.position_at(now), target, now
        last_scan = now - now % TICKS_PER_SCAN
        start, end = max(last_scan, self._since), last_scan + TICKS_PER_SCAN
        first, last = self.position_at(start), self.position_at(end)
        share_moving = min(abs(last - first) / self._rate / ((end - start) * self._tick), 1.0)
        return last - 0.5 * share_moving * (last - first)
