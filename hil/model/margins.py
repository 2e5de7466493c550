"""How far a loop is from instability."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from hil.model.arrays import Complexes, Floats
from hil.model.law import ClosedLoop
from hil.model.roots import root_sizes

_RESOLVED_PHASE = 400.0  # radians of dead time; beyond them the worst phase is assumed


@dataclass(frozen=True)
class Margins:
    """A margin with no crossing is infinite. They prove nothing about a loop that is unstable."""

    gain: float  # the factor nearest to 1 that makes the loop unstable; below 1 it is a fall in gain
    phase: float  # degrees
    delay: float  # seconds of further dead time
    peak_sensitivity: float
    peak_complementary_sensitivity: float

    @staticmethod
    def least(of_each: Sequence["Margins"]) -> "Margins":
        """The worst of each figure."""
        gains, phases, delays, *peaks = zip(*map(astuple, of_each), strict=True)
        nearest_gain = min(gains, key=lambda gain: abs(math.log(gain)))
        return Margins(nearest_gain, min(phases), min(delays), *map(max, peaks))


def margins(loop: ClosedLoop) -> Margins:
    def at(frequency: float) -> complex:
        return complex(loop.gain(np.array([1j * frequency]))[0])

    omega, unresolved = _frequencies(loop)
    gains = loop.gain(1j * omega)
    # Of the many crossings that dead time brings, only those near -1 can be the nearest.
    to_axis = _crossings(gains.imag, (gains.real < 0) & ~unresolved, np.abs(np.log(np.abs(gains))))
    factors = [1 / abs(at(_root(lambda w: at(w).imag, omega, k))) for k in to_axis]
    factors += (1 / np.abs(gains[unresolved])).tolist()
    to_circle = _crossings(np.abs(gains) - 1, np.isfinite(gains), np.zeros(omega.size))
    crossovers = [_root(lambda w: abs(at(w)) - 1, omega, k) for k in to_circle]
    lags = [float(np.angle(-at(frequency))) for frequency in crossovers]
    delays = [lag % (2 * math.pi) / frequency for lag, frequency in zip(lags, crossovers, strict=True)]
    worst = np.where(unresolved, -np.abs(gains), gains)
    return Margins(
        gain=min(factors, key=lambda factor: abs(math.log(factor)), default=math.inf),
        phase=math.degrees(min(lags, key=abs, default=math.inf)),
        delay=0.0 if abs(gains[-1]) >= 1 else min(delays, default=math.inf),
        peak_sensitivity=_peak(lambda gain: 1 / (1 + gain), loop, omega, worst),
        peak_complementary_sensitivity=_peak(lambda gain: gain / (1 + gain), loop, omega, worst),
    )


def _frequencies(loop: ClosedLoop) -> tuple[Floats, np.ndarray]:
    plant, law = loop.plant, loop.law
    sizes = root_sizes(plant.numerator, plant.denominator, law.back, law.below, loop.characteristic)
    low, high = sizes.min() / 1e4, sizes.max() * 1e4
    omega = np.union1d(np.geomspace(low, high, int(100 * np.log10(high / low))), plant.resonant_frequencies)
    delay = loop.characteristic.longest_delay
    if delay:
        omega = np.union1d(omega, np.arange(1.0, _RESOLVED_PHASE, 0.05) / delay)
    return omega, omega * plant.numerator.longest_delay > _RESOLVED_PHASE


def _crossings(values: Floats, wanted: np.ndarray, remoteness: Floats) -> list[int]:
    found = np.flatnonzero((values[:-1] * values[1:] < 0) | (values[1:] == 0))
    found = found[wanted[found] & wanted[found + 1]]
    return sorted(found.tolist(), key=remoteness.__getitem__)[:20]


def _root(function: Callable[[float], float], omega: Floats, k: int) -> float:
    try:
        return float(brentq(function, omega[k], omega[k + 1], xtol=1e-12 * omega[k]))
    except ValueError:  # the crossing lies on the grid, to within rounding
        return float(omega[k + 1])


def _peak(
    function: Callable[[Complexes], Complexes], loop: ClosedLoop, omega: Floats, gains: Complexes
) -> float:
    sizes = np.abs(function(gains))
    k = int(np.argmax(sizes))
    closer = minimize_scalar(
        lambda share: -float(abs(function(loop.gain(np.array([1j * omega[k] * share])))[0])),
        bounds=(omega[max(k - 1, 0)] / omega[k], omega[min(k + 1, omega.size - 1)] / omega[k]),
        options={"xatol": 1e-8},
    )
    return max(float(sizes[k]), -float(closer.fun))
