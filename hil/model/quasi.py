"""Quasi-polynomials: sums of polynomials in s, each behind its own delay."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import dropwhile, zip_longest
from operator import not_

import numpy as np

from hil.model.arrays import Complexes

Term = tuple[float, tuple[float, ...]]  # a delay in seconds; coefficients, highest power first


@dataclass(frozen=True)
class Quasi:
    """Terms are sorted by delay and none is zero, so equal values compare equal."""

    terms: tuple[Term, ...]

    @staticmethod
    def of(terms: Iterable[tuple[float, Iterable[float]]]) -> "Quasi":
        by_delay: dict[float, list[float]] = {}
        for delay, coefficients in terms:
            key = float(f"{delay:.14g}")  # so that 0.1 + 0.2 and 0.3 are one delay
            pairs = zip_longest(by_delay.get(key, ()), reversed([*coefficients]), fillvalue=0.0)
            by_delay[key] = [float(old + new) for old, new in pairs]  # lowest power first
        trimmed = ((delay, tuple(dropwhile(not_, sum_[::-1]))) for delay, sum_ in sorted(by_delay.items()))
        return Quasi(tuple(term for term in trimmed if term[1]))

    @staticmethod
    def polynomial(coefficients: Sequence[float], delay: float = 0.0) -> "Quasi":
        return Quasi.of([(delay, coefficients)])

    @property
    def degree(self) -> int:
        return max((len(coefficients) - 1 for _, coefficients in self.terms), default=0)

    @property
    def longest_delay(self) -> float:
        return self.terms[-1][0] if self.terms else 0.0

    @property
    def powers_of_s(self) -> int:
        """How many times s divides every term."""
        return min((len(c) - len(np.trim_zeros(c, "b")) for _, c in self.terms), default=0)

    def divided_by_s(self, times: int) -> "Quasi":
        return Quasi(tuple((delay, c[: len(c) - times]) for delay, c in self.terms))

    def delayed(self, seconds: float) -> "Quasi":
        return Quasi.of((delay + seconds, coefficients) for delay, coefficients in self.terms)

    def derivative(self) -> "Quasi":
        return Quasi.of((d, np.polysub(np.polyder([0.0, *c]), d * np.array(c))) for d, c in self.terms)

    def __add__(self, other: "Quasi") -> "Quasi":
        return Quasi.of(self.terms + other.terms)

    def __mul__(self, other: "Quasi") -> "Quasi":
        return Quasi.of((d1 + d2, np.convolve(c1, c2)) for d1, c1 in self.terms for d2, c2 in other.terms)

    def __call__(self, s: Complexes) -> Complexes:
        total = np.zeros_like(s)
        for delay, coefficients in self.terms:
            value = np.full_like(s, coefficients[0])
            for coefficient in coefficients[1:]:
                value = value * s + coefficient
            total += value * np.exp(-delay * s) if delay else value
        return total

    def at(self, s: complex) -> complex:
        return complex(self(np.array([s], dtype=complex))[0])

    def text(self, digits: int) -> str:
        """Written so that it can stand as a factor or a divisor."""
        parts = [_term_text(delay, coefficients, digits) for delay, coefficients in self.terms]
        return parts[0] if len(parts) == 1 else "(" + "+".join(parts or ["0"]).replace("+-", "-") + ")"


def _term_text(delay: float, coefficients: tuple[float, ...], digits: int) -> str:
    monomials = []
    for power, coefficient in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        number, variable = f"{coefficient:.{digits}g}", "s" if power == 1 else f"s^{power}"
        if coefficient:
            monomials.append(number if power == 0 else variable if number == "1" else f"{number}*{variable}")
    text = "+".join(monomials).replace("+-", "-")
    if len(coefficients) > 1 and text != "s":
        text = f"({text})"
    return f"{text}*exp(-{delay:.{digits}g}*s)" if delay else text
