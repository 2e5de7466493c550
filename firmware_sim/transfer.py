"""Transfer functions with exact dead times, as plain data."""

import cmath
from collections.abc import Mapping
from typing import NamedTuple

# A delay in seconds, and the polynomial in s that it multiplies, highest power first.
Term = tuple[float, tuple[float, ...]]


class Transfer(NamedTuple):
    """A ratio of two sums of delayed polynomials."""

    numerator: tuple[Term, ...]
    denominator: tuple[Term, ...]

    def at(self, s: complex) -> complex:
        return _sum_at(self.numerator, s) / _sum_at(self.denominator, s)

    @property
    def drive_per_pv(self) -> float:
        """One over the static gain; 0 for a plant that integrates, or that no drive holds off its rest."""
        above = _sum_at(self.numerator, 0).real
        return _sum_at(self.denominator, 0).real / above if above else 0.0

    @property
    def fading_rate(self) -> float:
        """One over the sum of the time constants; 0 for a plant that integrates."""
        slope = sum((0.0, *terms)[-2] - delay * terms[-1] for delay, terms in self.denominator)
        return abs(_sum_at(self.denominator, 0).real / slope) if slope else 0.0


Transfers = Mapping[str, Transfer]  # by condition


def delayed_ratio(delay: float, numerator: tuple[float, ...], *factors: tuple[float, ...]) -> Transfer:
    """exp(-delay s) times `numerator`, over the product of `factors`."""
    return Transfer(((delay, numerator),), product(*(((0.0, factor),) for factor in factors)))


def product(*sums: tuple[Term, ...]) -> tuple[Term, ...]:
    """Of sums of delayed polynomials. Terms with the same delay are not gathered."""
    terms: tuple[Term, ...] = ((0.0, (1.0,)),)
    for factor in sums:
        terms = tuple((d1 + d2, _convolved(p1, p2)) for d1, p1 in terms for d2, p2 in factor)
    return terms


def _convolved(first: tuple[float, ...], second: tuple[float, ...]) -> tuple[float, ...]:
    coefficients = [0.0] * (len(first) + len(second) - 1)
    for i, left in enumerate(first):
        for j, right in enumerate(second):
            coefficients[i + j] += left * right
    return tuple(coefficients)


def _sum_at(terms: tuple[Term, ...], s: complex) -> complex:
    total = 0j
    for delay, coefficients in terms:
        polynomial = 0j
        for coefficient in coefficients:
            polynomial = polynomial * s + coefficient
        total += polynomial * cmath.exp(-delay * s)
    return total
