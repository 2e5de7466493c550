"""Step responses of many normalised loops at once, with exact dead time.

With a set-point weight of 0 the error obeys e''(t + 1) = -omega_c (e'(t) + omega_f e(t)). So it is a
polynomial over each delay, one matrix leads from each to the next, and squaring that matrix leaps ahead.
Every other response, to the set-point or to a load, is a sum of derivatives of this one.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import polynomial

from hil.design.portraits.poles import crossover
from hil.model.arrays import Flags, Floats

_TERMS = 12  # of each polynomial. The first one dropped is below 1e-6 of the response
_KNOTS = 32  # for each doubling of time
_DIED_OUT = 1e-8
_MOST_DOUBLINGS = 16


@dataclass(frozen=True)
class Curves:
    """Values and slopes as [loop, knot], to be joined by cubics. Each curve ends at zero."""

    times: Floats  # in delays. The knot at 2 comes twice, since a slope may jump there
    values: Floats
    slopes: Floats
    frequency: Floats  # of each loop's quickest swing

    def integral(self) -> "Curves":
        """Minus the area that is still to come."""
        widths, areas = np.diff(self.times), np.zeros_like(self.values)
        areas[:, :-1] = (self.values[:, 1:] + self.values[:, :-1]) * (-widths / 2)
        areas[:, :-1] += np.diff(self.slopes) * (widths**2 / 12)
        return Curves(self.times, np.cumsum(areas[:, ::-1], axis=1)[:, ::-1], self.values, self.frequency)

    @cached_property
    def turns(self) -> Floats:
        """As [loop, turn]: the first value, each crest and trough in order, and then zeros."""
        widths, rises = np.diff(self.times), np.diff(self.values)
        before, after = self.slopes[:, :-1], self.slopes[:, 1:]
        # A cubic is monotonic if the three Bernstein coefficients of its slope share a sign.
        between = 3 * rises - (before + after) * widths
        loop, knot = np.nonzero((before * after < 0) | (before * between < -(_DIED_OUT**2)))
        # Late knots are far apart. Where a swing still goes on between them, its slopes say little.
        reach = np.minimum(widths[knot], 3 / self.frequency[loop])
        found = self.values[loop, knot] + _extremes(
            rises[loop, knot], before[loop, knot] * reach, after[loop, knot] * reach
        )
        counts = np.bincount(loop, minlength=len(rises))
        place = 1 + 2 * (np.arange(loop.size) - (np.cumsum(counts) - counts)[loop])
        turns = np.zeros((len(rises), 2 * counts.max(initial=0) + 2))
        turns[:, 0], turns[loop, place], turns[loop, place + 1] = self.values[:, 0], found[0], found[1]
        return turns

    def variation(self) -> Floats:
        total: Floats = np.abs(np.diff(self.turns)).sum(axis=1)
        return total


@dataclass(frozen=True)
class Traces:
    """Stable loops after unit steps. Curves start at time 1, when the measurement starts to move."""

    omega_c: Floats
    omega_f: Floats
    times: Floats
    derivatives: Floats  # as [order, loop, knot], of y - w with a weight of 0

    @staticmethod
    def of(omega_c: Floats, omega_f: Floats) -> "Traces":
        carry, once, twice = _recurrence()
        leap = carry - omega_c[:, None, None] * (once + omega_f[:, None, None] * twice)
        states = np.zeros((omega_c.size, 2 * _KNOTS, _TERMS))
        states[:, 0, 0], states[:, 0, 2] = -1, omega_c * omega_f / 2
        count = 1
        while count < 2 * _KNOTS:
            np.matmul(states[:, :count], leap, out=states[:, count : 2 * count])
            leap, count = leap @ leap, 2 * count
        starts = np.arange(2.0 * _KNOTS)
        parts = [
            (starts[:1], states[:, :1], (*np.arange(8) / 8, 1.0)),
            (starts[1:8], states[:, 1:8], tuple(np.arange(8) / 8)),
            (starts[8:16], states[:, 8:16], (0.0, 0.25, 0.5, 0.75)),
            (starts[16:32], states[:, 16:32], (0.0, 0.5)),
            (starts[32:], states[:, 32:], (0.0,)),
        ]
        for _ in range(_MOST_DOUBLINGS):
            if np.abs(states[:, -8:, 0]).max(initial=0) < _DIED_OUT:
                break
            later = states[:, ::2] @ leap
            states, starts = np.concatenate([states[:, ::2], later], axis=1), 2 * starts
            parts.append((starts[_KNOTS:], later, (0.0,)))
            leap = leap @ leap
        times = 1 + np.concatenate([np.add.outer(begun, shares).ravel() for begun, _, shares in parts])
        sampled = [
            (some.reshape(-1, _TERMS) @ _sampling(shares)).reshape(4, omega_c.size, begun.size * len(shares))
            for begun, some, shares in parts
        ]
        return Traces(omega_c, omega_f, times, np.concatenate(sampled, axis=2))

    def only(self, kept: Flags) -> "Traces":
        if kept.all():
            return self
        return Traces(self.omega_c[kept], self.omega_f[kept], self.times, self.derivatives[:, kept])

    def setpoint(self, weight: Floats, *, to_output: bool = False) -> Curves:
        """y - w; or Ks Td u, which is the slope of y and so is given one delay late."""
        own, lead = self.derivatives[int(to_output) :], (weight / self.omega_f)[:, None]
        return self._curves(own[0] + lead * own[1], own[1] + lead * own[2])

    def load(self, *, to_output: bool = False) -> Curves:
        """y / (Ks Td); or the plant's input, u + 1, one delay late."""
        own, unit = self.derivatives[1 + to_output :], (self.omega_c * self.omega_f)[:, None]
        return self._curves(own[0] / unit, own[1] / unit)

    def setpoint_iae(self, weight: Floats) -> Floats:
        return 1 + self.setpoint(weight).integral().variation()

    def _curves(self, values: Floats, slopes: Floats) -> Curves:
        return Curves(self.times, values, slopes, crossover(self.omega_c, self.omega_f))


@cache
def _recurrence() -> tuple[Floats, Floats, Floats]:
    """On rows of coefficients: carry value and slope over; integrate the slope twice; the value twice."""
    powers, carry = np.arange(float(_TERMS)), np.zeros((_TERMS, _TERMS))
    carry[:, 0], carry[:, 1] = 1, powers
    integrate = np.diag(1 / powers[1:], 1)
    return carry, integrate * (powers > 0)[:, None], integrate @ integrate


@cache
def _sampling(shares: tuple[float, ...]) -> Floats:
    """As [order, term, share]: the derivatives of each power at these shares of a delay."""
    return np.array([polynomial.polyval(shares, polynomial.polyder(np.eye(_TERMS), k)) for k in range(4)])


def _extremes(rise: Floats, start: Floats, end: Floats) -> Floats:
    """Of the cubic on [0, 1] that starts at 0, with these slopes at its ends: its two turns, in order."""
    cube, square = start + end - 2 * rise, 3 * rise - 2 * start - end
    pivot = -square - np.copysign(np.sqrt(np.maximum(square**2 - 3 * cube * start, 0)), square)
    with np.errstate(all="ignore"):
        one, other = start / pivot, pivot / (3 * cube)
    at = np.fmin(np.fmax([np.fmin(one, other), np.fmax(one, other)], 0), 1)
    return np.asarray(at * (start + at * (square + at * cube)))
