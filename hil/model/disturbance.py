"""What moves a measurement besides the output."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.model.arrays import Floats
from hil.model.plant import Plant


class Cycle(NamedTuple):
    """A periodic disturbance, as the measurement shows it while the output stands still."""

    frequency: float  # rad/s
    amplitude: float

    @property
    def period(self) -> float:
        return 2 * math.pi / self.frequency


@dataclass(frozen=True)
class Disturbance:
    """Its parts are independent. Noise is a standard deviation, in the measurement's units."""

    white: float = 0.0
    coloured: float = 0.0  # first-order noise, as a transmitter's filter leaves it
    correlation_time: float = 0.0  # of that
    wander: float = 0.0  # a random walk of the load, in output units for each root of a second
    cycles: tuple[Cycle, ...] = ()

    @property
    def noise(self) -> float:
        """The standard deviation of a reading, ripple aside."""
        return math.hypot(self.white, self.coloured)

    def colour(self, omega: Floats, spacing: float) -> Floats:
        """The variance of a white noise that is as strong as the coloured one at each frequency."""
        if not self.coloured:
            return np.zeros_like(omega)
        pole = math.exp(-spacing / self.correlation_time)
        shape: Floats = (1 - pole**2) / (1 - 2 * pole * np.cos(omega * spacing) + pole**2)
        return self.coloured**2 * shape

    def spectrum(self, omega: Floats, spacing: float, plant: Plant) -> Floats:
        """As `colour`, of all the random parts, for readings that are `spacing` apart."""
        load = (self.wander * np.abs(plant(1j * omega)) / omega) ** 2 / spacing if self.wander else 0.0
        spectrum: Floats = self.white**2 + self.colour(omega, spacing) + load
        return spectrum
