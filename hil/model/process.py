"""All that lies between a controller's output and its measurement."""

from dataclasses import dataclass, field

import numpy as np

from hil.model.actuator import Actuator
from hil.model.curve import Curve
from hil.model.disturbance import Cycle, Disturbance
from hil.model.plant import Plant

_CLEAR = 3.0  # times the noise: a wave of that amplitude shows at a glance
_SAME_PERIOD = 0.1
_SLOWER = np.geomspace(1, 1e-3, 61)  # frequencies, over the ultimate one


@dataclass(frozen=True)
class Sensor:
    """Sizes are in the measurement's units. A flaw of size 0 is absent."""

    update_time: float = 0.0  # it holds each value for this long
    deadband: float = 0.0  # it reports only a change of this size
    quantum: float = 0.0  # it rounds to this
    curve: Curve = field(default_factory=Curve)  # from the plant's value to the measurement


@dataclass(frozen=True)
class Process:
    """The curves have a steepest slope of 1, so `plant` is what a controller meets on the steeper side."""

    plant: Plant
    disturbance: Disturbance = field(default_factory=Disturbance)
    actuator: Actuator = field(default_factory=Actuator)
    sensor: Sensor = field(default_factory=Sensor)

    @property
    def bend(self) -> float:
        """The highest gain over the lowest, across the moves that were made."""
        return self.actuator.curve.bend * self.sensor.curve.bend

    @property
    def outside_cycles(self) -> list[Cycle]:
        """All but the ripple of a time-proportioned output."""
        cycle_time = self.actuator.cycle_time
        return [
            each
            for each in self.disturbance.cycles
            if abs(each.period - cycle_time) >= _SAME_PERIOD * cycle_time
        ]

    def hold_lag(self, scan_time: float) -> float:
        """What a sensor's hold adds to that of a controller with this scan time."""
        return max(self.sensor.update_time - scan_time, 0.0) / 2

    def lag(self, amplitude: float, scan_time: float) -> float:
        """The dead time that a design adds for actuator and sensor. `amplitude` is the output's."""
        frequency = self.plant.delayed(scan_time / 2).phase_crossover
        return self.actuator.lag(amplitude, frequency) + self.hold_lag(scan_time)

    def period(self, amplitude: float, scan_time: float) -> float:
        """The ultimate one or, where noise hides a wave of this amplitude there, the shortest that shows."""
        omega = self.plant.delayed(self.lag(amplitude, scan_time) + scan_time / 2).phase_crossover * _SLOWER
        swings = amplitude * np.abs(self.plant(1j * omega))
        is_clear = swings >= min(_CLEAR * self.disturbance.white, swings.max() / 2)
        return float(2 * np.pi / omega[np.argmax(is_clear)])
