"""What a transmitter does to a measurement before the controller gets it."""

from firmware_sim.field.disturbance import GaussMarkov, sines_at
from firmware_sim.field.flaws import SensorFlaws
from firmware_sim.lag import lag_weights
from firmware_sim.ticks import TICKS_PER_SCAN, to_ticks


class SampleClock:
    """For a sample and hold: it is due at the first scan, and at the first in each period from time 0."""

    def __init__(self, period: float, scan_time: float) -> None:
        self._period = max(to_ticks(period, scan_time), 1)
        self._count: int | None = None

    def is_due(self, now: int) -> bool:
        last, self._count = self._count, now // self._period
        return self._count != last


class Transmitter:
    def __init__(self, flaws: SensorFlaws, pv: float, *, seed: int, scan_time: float) -> None:
        self._ripple, self._deadband, self._scan_time = flaws.ripple, flaws.deadband, scan_time
        self._noise: GaussMarkov | None = None
        if flaws.coloured_noise and flaws.correlation_time:
            stream = f"coloured noise {seed}"
            self._noise = GaussMarkov(flaws.coloured_noise, flaws.correlation_time, scan_time, stream)
        self._weights = lag_weights(flaws.damping, scan_time) if flaws.damping else None
        self._updates = SampleClock(flaws.update_time, scan_time)
        self._last = self._damped = self._sent = pv

    def scan(self, now: int, measured: float) -> float:
        """The value that it last sent."""
        if self._noise:
            measured += self._noise.scan()
        if self._ripple:
            measured += sines_at(self._ripple, now / TICKS_PER_SCAN * self._scan_time)
        if self._weights:
            of_state, of_last, of_new = self._weights
            last, self._last = self._last, measured
            self._damped = measured = of_state * self._damped + of_last * last + of_new * measured
        if self._updates.is_due(now) and abs(measured - self._sent) >= self._deadband:
            self._sent = measured
        return self._sent
