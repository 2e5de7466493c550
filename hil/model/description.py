"""A plant as an engineer gives it: gain, lags and dead time, each with its uncertainty."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hil.model.arrays import Complexes, Floats
from hil.model.family import Member
from hil.model.plant import Plant
from hil.model.quasi import Quasi

TOLERANCE = 0.03  # of the response, up to the ultimate frequency; a term that matters less is not listed
_SIGMAS = 2.0
_UNKNOWN_GAIN = 0.4  # of itself; a doubt so large is far from even, and reaches towards infinity
_ALIKE = 1.02  # the ratio of two lags that are one, even in a formula
# A term may pass for dead time if its time constant, times the ultimate frequency, is below these.
_QUICK_POLE, _QUICK_ZERO = 0.6, 0.25
_MOST_TERMS = 4  # that stand for delays inside a plant, which have poles without end
_NO_DELAY = 1e-4  # radians at the ultimate frequency; what rounding leaves
_FREQUENCIES = 80
_ITERATIONS = 6
_HIGHEST_PADE_ORDER = 10


@dataclass(frozen=True)
class Estimate:
    value: float
    plus_minus: float | None = None  # two standard deviations; None for a plant that was not measured


@dataclass(frozen=True)
class Pair:
    """1 + 2 damping T s + (T s)^2, where T = period / 2 pi."""

    period: Estimate
    damping: Estimate


@dataclass(frozen=True)
class Description:
    """Times are in seconds, the longest first. There is a gain or a slope, never both."""

    dead_time: Estimate
    gain: Estimate | None = None  # measurement units per output unit
    slope: Estimate | None = None  # the same, per second for each integrator
    integrators: int = 0
    long_lag: float | None = None  # as fitted, if the record cannot tell it from an integrator
    lags: tuple[Estimate, ...] = ()  # 1 / (1 + T s)
    unstable_lags: tuple[Estimate, ...] = ()  # 1 / (T s - 1)
    leads: tuple[Estimate, ...] = ()  # 1 + T s
    inverse_responses: tuple[Estimate, ...] = ()  # 1 - T s
    oscillations: tuple[Pair, ...] = ()  # in the denominator
    notches: tuple[Pair, ...] = ()  # in the numerator
    state_delays: tuple[float, ...] = ()  # the terms above stand for their effect
    error: float = 0.0  # the largest share by which all this misses the model, up to the ultimate frequency


@dataclass(frozen=True)
class _Factor:
    """(1 + T s)^power, or (1 + 2 damping T s + (T s)^2)^power."""

    power: int
    time: float
    damping: float | None = None

    def base(self, s: Complexes) -> Complexes:
        x = self.time * s
        return 1 + x if self.damping is None else 1 + 2 * self.damping * x + x**2

    def slopes(self, s: Complexes) -> list[Complexes]:
        """Of its logarithm, by that of the time and then by the damping."""
        x, share = self.time * s, self.power / self.base(s)
        return [share * x] if self.damping is None else [2 * share * x * (self.damping + x), 2 * share * x]

    @property
    def order(self) -> int:
        return self.power * (1 if self.damping is None else 2)

    @property
    def delay(self) -> float:
        """The dead time for which it passes at low frequencies."""
        return -self.power * self.time * (1 if self.damping is None else 2 * self.damping)


@dataclass(frozen=True)
class _Shape:
    """A plant without its gain and its integrators."""

    delay: float
    factors: tuple[_Factor, ...]

    def __call__(self, s: Complexes) -> Complexes:
        return math.prod((each.base(s) ** each.power for each in self.factors), start=np.exp(-self.delay * s))

    def slopes(self, s: Complexes) -> Complexes:
        """Of its logarithm, as [parameter, frequency]. The delay comes first."""
        return np.array([-s, *(row for each in self.factors for row in each.slopes(s))])

    def moved(self, steps: Floats) -> "_Shape":
        rest, factors = iter(steps[1:].clip(-1, 1).tolist()), []
        for each in self.factors:
            time = each.time * math.exp(next(rest))
            factors.append(_Factor(each.power, time, each.damping and each.damping + next(rest)))
        return _Shape(max(self.delay + float(steps[0]), 0.0), tuple(factors))

    def replacing(self, old: tuple[_Factor, ...], *new: _Factor) -> "_Shape":
        """The dead time makes up the difference."""
        delay = self.delay + sum(each.delay for each in old) - sum(each.delay for each in new)
        kept = (each for each in self.factors if not any(each is gone for gone in old))
        return _Shape(max(delay, 0.0), (*kept, *new))

    def error(self, s: Complexes, wanted: Complexes) -> float:
        return float(np.nan_to_num(np.abs(self(s) / wanted - 1), nan=np.inf).max())


def describe(member: Member) -> Description:
    plant, top = member.plant, member.plant.phase_crossover
    omega = np.geomspace(min(float(plant.corner_frequencies.min()), top) / 10, top, _FREQUENCIES)
    omega = np.union1d(omega, np.linspace(0, top, _FREQUENCIES)[1:])
    s: Complexes = 1j * np.union1d(omega, plant.resonant_frequencies[plant.resonant_frequencies < top])
    with np.errstate(all="ignore"):
        wanted = plant(s) * s**plant.integrators / plant.gain
        shape = _simplest(member, s, wanted)
        delay = shape.delay if shape.delay * top > _NO_DELAY else 0.0
        shape = _Shape(delay, tuple(sorted(shape.factors, key=lambda each: -abs(each.time))))
        found = _described(plant, shape, _doubts(member, shape, s))
    delays = tuple(delay for delay, _ in plant.denominator.terms[1:])
    return replace(found, state_delays=delays, error=shape.error(s, wanted))


def _in_full(plant: Plant, s: Complexes, wanted: Complexes) -> _Shape:
    """Every pole and zero. Delays other than the dead time have the lowest Padé order that will do."""
    origin, shapes = float(plant.corner_frequencies.min()) * 1e-6, []
    for order in range(1, _HIGHEST_PADE_ORDER + 1):
        (above, under_above), (below, under_below) = (
            _pade(each, order) for each in (plant.numerator.delayed(-plant.delay), plant.denominator)
        )
        parts = ((above, 1), (under_below, 1), (below, -1), (under_above, -1))
        roots = [(complex(root), power) for part, power in parts for root in np.roots(part)]
        factors = (_factor(root, power) for root, power in roots if abs(root) > origin and root.imag >= 0)
        shapes.append(_Shape(plant.delay, tuple(factors)))
        if shapes[-1].error(s, wanted) < TOLERANCE / 3:
            break
    return min(shapes, key=lambda shape: shape.error(s, wanted))


def _pade(quasi: Quasi, order: int) -> tuple[Floats, Floats]:
    """A numerator and a denominator, highest power first."""
    powers = np.arange(order, -1, -1)
    weights = np.array([math.comb(order, k) / math.perm(2 * order, k) for k in powers.tolist()])
    above, below = np.zeros(1), np.ones(1)
    for delay, coefficients in quasi.terms:
        ahead, behind = weights * (-delay) ** powers, weights * delay**powers
        above = np.polyadd(np.polymul(above, behind), np.polymul(np.polymul(coefficients, ahead), below))
        below = np.polymul(below, behind)
    return above, below


def _factor(root: complex, power: int) -> _Factor:
    if not root.imag:
        return _Factor(power, -1 / root.real)
    return _Factor(power, 1 / abs(root), -root.real / abs(root) or math.ulp(1.0))


def _simplest(member: Member, s: Complexes, wanted: Complexes) -> _Shape:
    plant, top = member.plant, float(s[-1].imag)
    is_rational = len(plant.numerator.terms) == len(plant.denominator.terms) == 1
    # A record cannot tell lags apart that are alike, so they become equal ones wherever the response allows.
    alike = math.inf if member.perturbations else _ALIKE

    def best(shapes: Iterator[_Shape], tolerance: float = TOLERANCE) -> _Shape | None:
        fits = (_fitted(each, s, wanted) for each in shapes)
        found = min(fits, key=lambda each: each.error(s, wanted), default=None)
        return found if found and found.error(s, wanted) <= tolerance else None

    shape = _in_full(plant, s, wanted)
    while True:
        simpler = best(_merged(shape, _ALIKE)) or best(_shortened(shape, top)) or best(_merged(shape, alike))
        if not simpler and not is_rational and len(shape.factors) > _MOST_TERMS:
            simpler = best(_shortened(shape, 0.0), math.inf)
        if not simpler:
            return shape
        shape = simpler


def _shortened(shape: _Shape, top: float) -> Iterator[_Shape]:
    """Without one quick term, or without a pole and a zero that may cancel."""
    for one in shape.factors:
        if abs(one.time) * top < (_QUICK_POLE if one.power < 0 else _QUICK_ZERO):
            yield shape.replacing((one,))
    for one, other in combinations(shape.factors, 2):
        is_same_kind = (one.damping is None) == (other.damping is None) and one.time * other.time > 0
        if one.power == -other.power and is_same_kind:
            yield shape.replacing((one, other))


def _merged(shape: _Shape, alike: float) -> Iterator[_Shape]:
    """With equal lags in place of a damped pair, or of two lags whose ratio is below `alike`."""
    real = [each for each in shape.factors if each.damping is None or each.damping * alike > 1]
    for one in real:
        if one.damping:
            yield shape.replacing((one,), _Factor(one.order, one.time))
    for one, other in combinations(real, 2):
        if one.power * other.power > 0 and 1 / alike < one.time / other.time < alike:
            power = one.order + other.order
            yield shape.replacing((one, other), _Factor(power, -(one.delay + other.delay) / power))


def _fitted(shape: _Shape, s: Complexes, wanted: Complexes) -> _Shape:
    """By Gauss and Newton's method, on the logarithm of the response."""
    tried = [shape]
    for _ in range(_ITERATIONS):
        miss = np.log(wanted / tried[-1](s))
        if not np.isfinite(miss).all() or np.abs(miss).max() < 1e-9:
            break
        tried.append(tried[-1].moved(_projected(miss[None], tried[-1].slopes(s))[:, 0]))
    return min(tried, key=lambda each: each.error(s, wanted))


def _projected(changes: Complexes, slopes: Complexes) -> Floats:
    """The real steps of the parameters that come nearest to each change, as [parameter, change]."""
    sizes = np.linalg.norm(slopes, axis=1)[:, None]
    known, sought = (np.hstack([each.real, each.imag]).T for each in (slopes / sizes, changes))
    steps: Floats = np.linalg.lstsq(known, sought)[0] / sizes
    return steps


def _doubts(member: Member, shape: _Shape, s: Complexes) -> Floats:
    """As [parameter, perturbation], for the logarithm of the gain and then the shape's parameters."""
    deviations, slopes = member.deviations(s), np.vstack([np.ones_like(s), shape.slopes(s)])
    if not member.perturbations:
        return np.zeros((len(slopes), 0))
    # Rival models part without bound where the record shows nothing, so such frequencies count for little.
    sigma = np.linalg.norm(deviations, axis=0)
    weights = 1 / (sigma + np.median(sigma) + 1e-12)
    return _SIGMAS * _projected(deviations * weights, slopes * weights)


def _described(plant: Plant, shape: _Shape, doubts: Floats) -> Description:
    def estimate(value: float, row: Floats, unit: float = 1.0) -> Estimate:
        return Estimate(value, float(abs(unit) * np.linalg.norm(row)) if row.size else None)

    of_gain, of_delay, *rest = doubts
    size, integrators, long_lag = plant.gain, plant.integrators, None
    factors = list(shape.factors)
    if not integrators and factors and factors[0].power == -1 and factors[0].damping is None:
        gain_doubt, slope_doubt = np.linalg.norm([of_gain, of_gain - rest[0]], axis=1)
        if gain_doubt > max(_UNKNOWN_GAIN, 2 * slope_doubt):
            long_lag = factors.pop(0).time
            size, integrators, of_gain = size / long_lag, 1, of_gain - rest.pop(0)
    times: dict[tuple[bool, bool], list[Estimate]] = defaultdict(list)  # by: is a pole, is stable
    pairs: dict[bool, list[Pair]] = defaultdict(list)
    for each in factors:
        is_pole, time = each.power < 0, abs(each.time)
        if each.damping is None:
            times[is_pole, each.time > 0] += [estimate(time, rest.pop(0), time)] * abs(each.power)
        else:
            period = estimate(2 * math.pi * time, rest.pop(0), 2 * math.pi * time)
            pairs[is_pole].append(Pair(period, estimate(round(each.damping, 9), rest.pop(0))))
    size *= (-1) ** len(times[True, False])
    return Description(
        dead_time=estimate(shape.delay, of_delay),
        gain=None if integrators else estimate(size, of_gain, size),
        slope=estimate(size, of_gain, size) if integrators else None,
        integrators=integrators,
        long_lag=long_lag,
        lags=tuple(times[True, True]),
        unstable_lags=tuple(times[True, False]),
        leads=tuple(times[False, True]),
        inverse_responses=tuple(times[False, False]),
        oscillations=tuple(pairs[True]),
        notches=tuple(pairs[False]),
    )
