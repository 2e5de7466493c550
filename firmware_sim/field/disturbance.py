"""Signals that disturb a loop: first-order random processes, and sums of sines."""

import math
import random
from collections.abc import Sequence

from firmware_sim.field.flaws import LoadFlaws, Sine
from firmware_sim.ticks import TICKS_PER_SCAN


class GaussMarkov:
    """White noise through a first-order lag. It starts at 0, and is exact at the scans."""

    def __init__(self, deviation: float, correlation_time: float, scan_time: float, stream: str) -> None:
        self.value = 0.0
        self._decay = math.exp(-scan_time / correlation_time)
        # The stationary variance is that of the innovation over 1 - decay^2.
        self._innovation = deviation * math.sqrt(-math.expm1(-2.0 * scan_time / correlation_time))
        self._gauss = random.Random(stream).gauss

    def scan(self) -> float:
        self.value = self._decay * self.value + self._gauss(0.0, self._innovation)
        return self.value


def sines_at(sines: Sequence[Sine], time: float) -> float:
    return sum(sine.amplitude * math.sin(math.tau * time / sine.period) for sine in sines)


def _mean_of_sines(sines: Sequence[Sine], start: float, end: float) -> float:
    total = 0.0
    for sine in sines:
        half_angle = math.pi * (end - start) / sine.period
        middle = math.sin(math.pi * (start + end) / sine.period)
        total += sine.amplitude * middle * math.sin(half_angle) / half_angle
    return total


class VaryingLoad:
    """It has one value for each scan, so the plant feels the same however the caller slices time."""

    def __init__(self, flaws: LoadFlaws, *, seed: int, scan_time: float) -> None:
        self._cycles, self._scan_time = flaws.cycles, scan_time
        self._wander: GaussMarkov | None = None
        if flaws.wander and flaws.wander_time:
            self._wander = GaussMarkov(flaws.wander, flaws.wander_time, scan_time, f"wander {seed}")
        self._scan: int | None = None
        self._value = 0.0

    def at(self, now: int) -> float:
        """It must be asked in every scan, in order."""
        scan = now // TICKS_PER_SCAN
        if scan != self._scan:
            self._scan = scan
            self._value = _mean_of_sines(self._cycles, scan * self._scan_time, (scan + 1) * self._scan_time)
            if self._wander:
                self._value += self._wander.scan()
        return self._value
