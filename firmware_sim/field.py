"""The instruments between firmware and plant, with the faults that each can have."""

import math
import random

from firmware_sim.faults import Fault, FaultSchedule

SPIKE_CHANCE = 0.02  # a scan


class Sensor:
    def __init__(self, pv: float, *, seed: int, quantum: float) -> None:
        self.reading = pv
        self.good = True  # as far as the firmware can tell
        self.reports_fault = False
        self._quantum = quantum
        self._gauss = random.Random(f"noise {seed}").gauss
        # A stream of its own, so that a run with spikes has the same noise as one without.
        self._spikes = random.Random(f"spikes {seed}")
        self._spike_size = 0.0
        self._failure: Fault | None = None

    def follow(self, faults: FaultSchedule) -> None:
        self._spike_size = faults.total("spikes")
        self._failure = faults.latest("sensor_frozen", "sensor_nan", "sensor_fault")
        if self._failure is not None:
            self._fail(self._failure)

    def sample(self, pv: float, noise: float) -> None:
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


class Actuator:
    """Turns the controller's output into the drive that the plant feels."""

    def __init__(self, output: float) -> None:
        self._position = output
        self._faulty = False
        self._dead: Fault | None = None
        self._load = self._stiction = self._backlash = 0.0
        self._gain, self._pivot = 1.0, output

    def follow(self, faults: FaultSchedule, output: float) -> None:
        self.drive(output)
        self._load = faults.total("load")
        self._stiction = faults.total("stiction")
        self._backlash = faults.total("backlash")
        self._dead = faults.latest("actuator_dead")
        gain = math.prod(fault.size for fault in faults.active if fault.kind == "gain_change")
        if faults.latest("reversed"):
            gain = -gain
        if self._gain == 1.0:
            self._pivot = self._position  # a new gain acts on moves from here, so its onset is no step
        self._gain = gain
        self._faulty = bool(self._dead or self._stiction or self._backlash or gain != 1.0)

    def drive(self, output: float) -> float:
        if not self._faulty:
            self._position = output
            return output + self._load
        gap = output - self._position
        if self._dead:
            if self._dead.value is not None:
                self._position = self._dead.value
        elif abs(gap) > max(self._stiction, 0.5 * self._backlash):
            self._position = output - math.copysign(0.5 * self._backlash, gap)
        return self._pivot + self._gain * (self._position - self._pivot) + self._load
