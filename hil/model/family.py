"""A plant at each of its operating points, with what is still unknown about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from hil.model.arrays import Complexes
from hil.model.disturbance import Disturbance
from hil.model.plant import Plant


@dataclass(frozen=True)
class Perturbation:
    """One independent way to be wrong. Its standard deviation is scale * (other / base - 1)."""

    base: Plant
    other: Plant
    scale: float


@dataclass(frozen=True)
class Member:
    plant: Plant
    name: str = ""
    perturbations: tuple[Perturbation, ...] = ()
    noise: float = 0.0  # standard deviation of the measurement
    disturbance: Disturbance | None = None  # where more is known of it than that
    update_time: float = 0.0  # the sensor holds each value for this long
    at_rest: Disturbance | None = None  # where that is less than `disturbance`, which the test has seen

    def deviations(self, s: Complexes) -> Complexes:
        """One row for each perturbation: the relative error of the response, at one standard deviation."""
        bases = {base: base(s) for base in {each.base for each in self.perturbations}}
        # Where an alternative model has faded away, its own relative errors no longer matter.
        size = np.abs(self.plant(s))
        units = {base: np.minimum(np.abs(values) / size, 1.0) / values for base, values in bases.items()}
        rows = [p.scale * (p.other(s) - bases[p.base]) * units[p.base] for p in self.perturbations]
        return np.array(rows, dtype=complex).reshape(len(rows), s.size)

    def sigma_at(self, frequency: float) -> float:
        """The relative standard deviation of the response."""
        return float(np.linalg.norm(self.deviations(np.array([1j * frequency]))))

    def deviations_under_feedback(self, s: Complexes, bandwidth: float) -> Complexes:
        """As `deviations`, for step responses. Feedback hides how models differ far below its bandwidth.

        Without that, the slow pole of an alternative model would leave an error that never dies out.
        """
        own, closed = self.plant(s), 1 / (1 + s / bandwidth)

        @cache
        def seen(plant: Plant) -> Complexes:
            error = plant(s) / own - 1
            return error / (1 + closed * error)

        rows = [each.scale * (seen(each.other) - seen(each.base)) for each in self.perturbations]
        return np.array(rows, dtype=complex).reshape(len(rows), s.size)


Family = Sequence[Member]


@dataclass(frozen=True)
class Circle:
    """The dispersion circle: where the family's responses lie at one frequency."""

    frequency: float
    centre: complex
    radius: float

    @staticmethod
    def around(frequency: float, points: Sequence[complex]) -> "Circle":
        centre = sum(points) / len(points)
        return Circle(frequency, centre, max(abs(point - centre) for point in points))

    @staticmethod
    def of(family: Family, frequency: float, sigmas: float = 2.0) -> "Circle":
        """Covers the spread between members and `sigmas` of each member's uncertainty."""
        points = [member.plant.at(frequency) for member in family]
        centre = sum(points) / len(points)
        reaches = (
            abs(point - centre) + sigmas * abs(point) * member.sigma_at(frequency)
            for point, member in zip(points, family, strict=True)
        )
        return Circle(frequency, centre, max(reaches))

    @property
    def spread(self) -> float:
        return self.radius / abs(self.centre)

    @property
    def worst_point(self) -> complex:
        """The point that a harmonic design brings nearest to -1."""
        return self.centre * (1 + self.spread)


def mean_crossover(family: Family, extra_delay: float = 0.0) -> float:
    """The frequency of the members' mean ultimate period: for corners, nearly that of their centre."""
    return 1 / float(np.mean([1 / member.plant.delayed(extra_delay).phase_crossover for member in family]))


def mean_period(family: Family) -> float:
    """The members' mean ultimate period."""
    return 2 * np.pi / mean_crossover(family)
