"""The measurement as the firmware gets it, with its noise and its faults."""

import math
import random

from firmware_sim.faults import Fault, FaultSchedule
from firmware_sim.field.flaws import SensorFlaws
from firmware_sim.field.transmitter import SampleClock, Transmitter

SPIKE_CHANCE = 0.02  # a scan


class Sensor:
    def __init__(
        self, flaws: SensorFlaws, pv: float, *, seed: int, quantum: float, refresh: float, scan_time: float
    ) -> None:
        """`refresh` is the controller's own hold, in seconds, which comes after the transmitter's."""
        self.reading = pv
        self.good = True  # as far as the firmware can tell
        self.reports_fault = False
        self._quantum = quantum
        self._gauss = random.Random(f"noise {seed}").gauss
        # A stream of its own, so that a run with spikes has the same noise as one without.
        self._spikes = random.Random(f"spikes {seed}")
        self._spike_size = 0.0
        self._failure: Fault | None = None
        self._refreshes = SampleClock(refresh, scan_time) if refresh else None
        self._transmitter: Transmitter | None = None
        if flaws.needs_transmitter:
            self._transmitter = Transmitter(flaws, pv, seed=seed, scan_time=scan_time)

    def follow(self, faults: FaultSchedule) -> None:
        self._spike_size = faults.total("spikes")
        self._failure = faults.latest("sensor_frozen", "sensor_nan", "sensor_fault")
        if self._failure is not None:
            self._fail(self._failure)

    def scan(self, now: int, pv: float, noise: float) -> None:
        if self._transmitter:  # it runs at every scan, and the noise passes through it
            pv, noise = self._transmitter.scan(now, pv + self._gauss(0.0, noise)), 0.0
        if self._refreshes and not self._refreshes.is_due(now):
            return
        if noise:
            pv += self._gauss(0.0, noise)
        if self._spike_size and self._spikes.random() < SPIKE_CHANCE:
            pv += self._spikes.choice((-1.0, 1.0)) * self._spike_size
        if self._quantum and math.isfinite(pv):
            pv -= math.remainder(pv, self._quantum)
        if self._failure is None:
            self.reading, self.good, self.reports_fault = pv, math.isfinite(pv), False

    def _fail(self, failure: Fault) -> None:
        self.reports_fault = failure.kind == "sensor_fault"
        if failure.kind == "sensor_nan":
            self.reading = math.nan
        elif self.reports_fault and failure.value is not None:
            self.reading = failure.value
        self.good = not self.reports_fault and math.isfinite(self.reading)
