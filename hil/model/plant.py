"""A linear plant with exact dead time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.model.arrays import Complexes, Floats
from hil.model.quasi import Quasi
from hil.model.roots import around_resonances, count_right_of, root_sizes


@dataclass(frozen=True)
class UltimatePoint:
    frequency: float  # rad/s, where the phase falls through -180 degrees
    gain: float  # the size of the proportional gain that would hold an oscillation there


@dataclass(frozen=True)
class Plant:
    """Measurement units per output unit. The denominator's first term has no delay."""

    numerator: Quasi
    denominator: Quasi

    @staticmethod
    def rational(numerator: Sequence[float], denominator: Sequence[float], delay: float = 0.0) -> "Plant":
        return Plant(Quasi.polynomial(numerator, delay), Quasi.polynomial(denominator))

    def __call__(self, s: Complexes) -> Complexes:
        return self.numerator(s) / self.denominator(s)

    def at(self, frequency: float) -> complex:
        return complex(self(np.array([1j * frequency]))[0])

    def delayed(self, seconds: float) -> "Plant":
        return Plant(self.numerator.delayed(seconds), self.denominator)

    def expression(self, digits: int = 6) -> str:
        below = self.denominator.text(digits)
        return self.numerator.text(digits) + ("" if below == "1" else f"/{below}")

    @property
    def delay(self) -> float:
        return self.numerator.terms[0][0]

    @cached_property
    def corner_frequencies(self) -> Floats:
        return root_sizes(self.numerator, self.denominator)

    @cached_property
    def resonant_frequencies(self) -> Floats:
        return around_resonances(np.roots(self.denominator.terms[0][1]).astype(complex))

    @property
    def _near_zero(self) -> float:
        """A rate far below anything that happens in the plant."""
        return float(self.corner_frequencies.min()) * 1e-7

    @cached_property
    def integrators(self) -> int:
        slow, faster = np.abs(self(np.array([1, 2], dtype=complex) * self._near_zero))
        return round(float(np.log2(slow / faster)))

    @cached_property
    def unstable_poles(self) -> int:
        return count_right_of(self.denominator, self._near_zero)

    @cached_property
    def gain(self) -> float:
        """The static gain; for an integrating plant, the slope per unit of output."""
        rate = self._near_zero
        slow, faster = (self(np.array([k * rate + 0j]))[0].real * k**self.integrators for k in (1, 2))
        return float((2 * slow - faster) * rate**self.integrators)

    @property
    def sign(self) -> int:
        """+1 if holding more output raises the measurement in the end, else -1."""
        return (1 if self.gain > 0 else -1) * (1 if self.unstable_poles % 2 == 0 else -1)

    @cached_property
    def _bode(self) -> tuple[Floats, Floats]:
        """Frequencies and the continuous phase, with the plant's sign taken out."""
        low, high = self.corner_frequencies.min() / 1e3, self.corner_frequencies.max() * 1e3
        omega = np.geomspace(low, high, int(60 * np.log10(high / low)))
        omega = np.union1d(omega, self.resonant_frequencies)
        undelayed = self.numerator.delayed(-self.delay)(1j * omega) / self.denominator(1j * omega)
        phase = np.unwrap(np.angle(self.sign * undelayed)) - omega * self.delay
        start = -np.pi * (self.integrators / 2 + self.unstable_poles)
        return omega, phase + 2 * np.pi * np.round((start - phase[0]) / (2 * np.pi))

    def phase(self, omega: Floats) -> Floats:
        """Continuous in frequency, with the plant's sign taken out. Interpolated, so approximate."""
        known, phase = self._bode
        return np.interp(omega, known, phase + known * self.delay) - omega * self.delay

    def frequency_at_phase(self, radians: float) -> float | None:
        """The lowest frequency at which the phase falls through `radians`."""
        omega, phase = self._bode
        falls = np.flatnonzero((phase[:-1] > radians) & (phase[1:] <= radians))
        if falls.size == 0:
            return None
        fine = np.linspace(omega[falls[0]], omega[falls[0] + 1], 50)
        beyond = np.angle(self.sign * self(1j * fine) * np.exp(-1j * radians))
        return float(np.interp(0, -beyond, fine))

    @cached_property
    def ultimate(self) -> UltimatePoint | None:
        frequency = self.frequency_at_phase(-np.pi)
        return None if frequency is None else UltimatePoint(frequency, 1 / abs(self.at(frequency)))

    @property
    def phase_crossover(self) -> float:
        """The frequency near which a loop will work: the ultimate one, where there is one."""
        if self.ultimate:
            return self.ultimate.frequency
        return self.frequency_at_phase(-1.1 * np.pi) or float(self.corner_frequencies.max())

    @property
    def ultimate_period(self) -> float:
        return 2 * np.pi / self.phase_crossover
