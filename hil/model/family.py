"""A plant at each of its operating points, with what is still unknown about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from hil.model.arrays import Complexes
from hil.model.plant import Plant


@dataclass(frozen=True)
class Doubt:
    """One independent way to be wrong. Its standard deviation is scale * (other / base - 1)."""

    base: Plant
    other: Plant
    scale: float


@dataclass(frozen=True)
class Member:
    plant: Plant
    name: str = ""
    doubts: tuple[Doubt, ...] = ()
    noise: float = 0.0  # standard deviation of the measurement

    def deviations(self, s: Complexes) -> Complexes:
        """One row for each doubt: the relative error of the response, at one standard deviation."""
        bases = {base: base(s) for base in {doubt.base for doubt in self.doubts}}
        # Where a rival model has faded away, its own relative errors no longer matter.
        size = np.abs(self.plant(s))
        units = {base: np.minimum(np.abs(values) / size, 1.0) / values for base, values in bases.items()}
        rows = [d.scale * (d.other(s) - bases[d.base]) * units[d.base] for d in self.doubts]
        return np.array(rows, dtype=complex).reshape(len(rows), s.size)

    def deviations_under_feedback(self, s: Complexes, bandwidth: float) -> Complexes:
        """As `deviations`, for step responses. Feedback hides how models differ far below its bandwidth.

        Without that, the slow pole of a rival model would leave a doubt that never dies out.
        """
        own, closed = self.plant(s), 1 / (1 + s / bandwidth)

        @cache
        def seen(plant: Plant) -> Complexes:
            error = plant(s) / own - 1
            return error / (1 + closed * error)

        rows = [doubt.scale * (seen(doubt.other) - seen(doubt.base)) for doubt in self.doubts]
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
        centre, s = sum(points) / len(points), np.array([1j * frequency])
        reaches = (
            abs(point - centre) + sigmas * abs(point) * float(np.linalg.norm(member.deviations(s)))
            for point, member in zip(points, family, strict=True)
        )
        return Circle(frequency, centre, max(reaches))

    @property
    def spread(self) -> float:
        return self.radius / abs(self.centre)

    @property
    def nearest_to_critical(self) -> complex:
        """The paper's worst point, eqs (5)-(8). It depends on the plant's units: for display only."""
        return self.centre - self.radius * (1 + self.centre) / abs(1 + self.centre)

    @property
    def worst_point(self) -> complex:
        """The point that a harmonic design brings nearest to -1."""
        return self.centre * (1 + self.spread)


def family_pace(family: Family, extra_delay: float = 0.0) -> float:
    """The frequency of the members' mean ultimate period: for corners, nearly that of their centre."""
    return 1 / float(np.mean([1 / member.plant.delayed(extra_delay).pace for member in family]))
