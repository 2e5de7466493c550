"""One accurate step response of a ratio of quasi-polynomials, stable or not, jumps included.

`laplace` is its rough and quick relative, for searches among stable loops.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hil.model.arrays import Complexes, Floats
from hil.model.quasi import Quasi

# The inversion is periodic, in at least twice the duration. What wraps round shrinks by e^-_DAMPING.
_DAMPING = 15.0
_MOST_JUMPS = 5000


@dataclass(frozen=True)
class Steps:
    """Even steps of time from 0 to `duration`. A power of two is the quickest `count`."""

    duration: float
    count: int = 2**14
    growth: float = 0.0  # 1/s; no pole may lie to the right of it

    @cached_property
    def times(self) -> Floats:
        return np.linspace(0, self.duration, self.count + 1)


def step_response(above: Quasi, below: Quasi, steps: Steps) -> Floats:
    """At a jump it gives the value just after. Raises ValueError if the response holds an impulse."""
    order = len(below.terms[0][1]) - 1
    if max(above.degree, below.degree) > order:
        raise ValueError("the response holds an impulse")
    s, kernel, undamping = _inversion(steps)
    values, leading_above = above(s) / below(s), _leading(above, order)
    response = np.zeros(steps.count + 1)
    if leading_above.terms:
        # What passes at infinite frequency is a staircase. It is taken out here, and added exactly.
        leading_below = _leading(below, order)
        values -= leading_above(s) / leading_below(s)
        for moment, size in _jumps(leading_above, leading_below, steps.duration):
            response[int(np.ceil(moment * steps.count / steps.duration - 1e-9)) :] += size
    begun = int(steps.times.searchsorted(above.terms[0][0], "right")) if above.terms else 0
    response[begun:] += np.fft.irfft(values * kernel)[begun : steps.count + 1] * undamping[begun:]
    return response


@lru_cache(maxsize=2)
def _inversion(steps: Steps) -> tuple[Complexes, Complexes, Floats]:
    band = np.linspace(0, 1, steps.count + 1)
    damping = _DAMPING / (2 * steps.duration) + steps.growth
    s = damping + 1j * np.pi * steps.count / steps.duration * band
    # A filter that is smooth at both ends keeps the ripple of a kink within a few steps of it.
    kernel = np.exp(-30 * band**12) / s * (steps.count / steps.duration)
    return s, kernel.astype(complex), np.exp(damping * steps.times)


def _leading(quasi: Quasi, order: int) -> Quasi:
    return Quasi(tuple((delay, c[:1]) for delay, c in quasi.terms if len(c) == order + 1))


def _jumps(above: Quasi, below: Quasi, duration: float) -> list[tuple[float, float]]:
    """The long division of two sums of pure delays, as (moment, size)."""
    (_, (head,)), *delayed = below.terms
    waiting, jumps = [(delay, c[0]) for delay, c in above.terms], list[tuple[float, float]]()
    while waiting and waiting[0][0] <= duration and len(jumps) < _MOST_JUMPS:
        moment, size = heapq.heappop(waiting)
        while waiting and waiting[0][0] - moment < 1e-12 * duration:
            size += heapq.heappop(waiting)[1]
        jumps.append((moment, size / head))
        if abs(jumps[-1][1]) > 1e-10 * abs(jumps[0][1]):
            for delay, (factor,) in delayed:
                heapq.heappush(waiting, (moment + delay, -factor * size / head))
    return jumps
