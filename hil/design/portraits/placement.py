"""Finds the PI that puts a whole box of gains and delays inside one class, at the least set-point IAE."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hil.design.portraits.poles import peak_sensitivity, root_weights, stable
from hil.design.portraits.shapes import Shape, load_flaws, setpoint_flaws
from hil.design.portraits.traces import Traces
from hil.model.arrays import Flags, Floats
from hil.model.pid import Pid

STRICT_EPS = 1e-5
# A tuning is sought as two logarithms, along which the borders of the classes mostly run:
# the largest omega_c in the box, and the least omega_c / omega_f, which sets the damping.
_LOWEST, _HIGHEST = np.log([0.02, 0.7]), np.log([1.5, 200.0])
_WEIGHT_HALVINGS = 10
_INTERIOR = 21
_MOST_REPEATS = 4


@dataclass(frozen=True)
class Box:
    """Intervals of Ks and Td, both positive."""

    gain: tuple[float, float]
    delay: tuple[float, float]

    def points(self, count: int = 2) -> Floats:
        """A grid, as rows of (Ks, Td). With 2 to a side these are the vertices."""
        gains, delays = (np.unique(np.linspace(*ends, count)) for ends in (self.gain, self.delay))
        return np.array([(gain, delay) for gain in gains for delay in delays])

    def trapezoid(self, kc: float, ti: float) -> list[list[float]]:
        """(omega_c, omega_f) in order round the edge: the paper's A, C, D, B."""
        corners = ((self.gain[i], self.delay[j]) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1)))
        return [[kc * gain * delay, delay / ti] for gain, delay in corners]


@dataclass(frozen=True)
class Demands:
    shape: Shape
    eps: float = STRICT_EPS
    load_too: bool = False  # the load step must be in the class as well
    max_sensitivity: float = math.inf
    max_load_iae: float = math.inf  # bounds ti / kc
    max_gain: float = math.inf


@dataclass(frozen=True)
class Effort:
    coarse: int  # points to a side, in the first scan
    fine: int  # and in each refinement
    refinements: int
    starts: int


THOROUGH, QUICK = Effort(24, 11, 6, 3), Effort(14, 7, 4, 1)


class _Trials:
    """The tunings that are still in the running, each simulated at every test point."""

    def __init__(self, kc: Floats, ti: Floats, points: Floats, demands: Demands) -> None:
        self._delays, self._demands = points[:, 1], demands
        omega_c, omega_f = np.outer(kc, points.prod(axis=1)), np.outer(1 / ti, self._delays)
        kept = np.asarray(stable(omega_c, omega_f).all(axis=1))
        if math.isfinite(demands.max_sensitivity):
            peaks = self._by_tuning(peak_sensitivity(omega_c[kept].ravel(), omega_f[kept].ravel()))
            kept[kept] = peaks.max(axis=1) <= demands.max_sensitivity
        self.index = np.flatnonzero(kept)
        self.traces = Traces.of(omega_c[kept].ravel(), omega_f[kept].ravel())
        if demands.load_too:
            self.keep(self._within(load_flaws(self.traces, demands.shape)))

    def keep(self, kept: Flags) -> None:
        self.index, self.traces = self.index[kept], self.traces.only(kept.repeat(self._delays.size))

    def root_weights(self) -> Floats:
        return self._by_tuning(root_weights(self.traces.omega_c, self.traces.omega_f)[0])

    def hold(self, weights: Floats) -> Flags:
        """With one weight for each tuning, or one for each tuning and point."""
        return self._within(setpoint_flaws(self.traces, self._spread(weights), self._demands.shape))

    def iae(self, weights: Floats) -> Floats:
        each = self._by_tuning(self.traces.setpoint_iae(self._spread(weights))) * self._delays
        return np.asarray(each.max(axis=1))

    def _spread(self, weights: Floats) -> Floats:
        return weights.ravel() if weights.ndim > 1 else weights.repeat(self._delays.size)

    def _within(self, flaws: Floats) -> Flags:
        return np.asarray(self._by_tuning(flaws.max(axis=0)).max(axis=1) <= self._demands.eps)

    def _by_tuning(self, values: Floats) -> Floats:
        return values.reshape(-1, self._delays.size)


# Given the least weight with which each tuning could still win, drops those that fail,
# and gives the weights and costs of the rest.
Weigh = Callable[[_Trials, Floats], tuple[Floats, Floats]]


def first_pass(box: Box, demands: Demands, effort: Effort = THOROUGH) -> Pid | None:
    """The paper's: each point is judged with its leftmost root's weight, and the least of those is used."""

    def weigh(trials: _Trials, _: Floats) -> tuple[Floats, Floats]:
        own = trials.root_weights()
        least = own.min(axis=1)
        kept = trials.hold(own) & trials.hold(least)
        trials.keep(kept)
        return least[kept], trials.iae(least[kept])

    return _place(box, demands, weigh, replace(effort, starts=1))


def with_weight(box: Box, demands: Demands, weight: float, effort: Effort = THOROUGH) -> Pid | None:
    """The paper's second pass, if `weight` is that of the first."""

    def weigh(trials: _Trials, _: Floats) -> tuple[Floats, Floats]:
        trials.keep(trials.hold(np.full(trials.index.size, weight)))
        weights = np.full(trials.index.size, weight)
        return weights, trials.iae(weights)

    return _place(box, demands, weigh, effort, most_weight=weight)


def joint(box: Box, demands: Demands, effort: Effort = THOROUGH, start: Pid | None = None) -> Pid | None:
    """Searches the weight too. The set-point IAE hardly restrains ti, so `max_load_iae` should."""

    def weigh(trials: _Trials, least: Floats) -> tuple[Floats, Floats]:
        # The response is affine in the weight, so the weights that hold form an interval.
        trials.keep(trials.hold(least[trials.index]))
        weights = least[trials.index]
        step = 1 - weights
        for _ in range(_WEIGHT_HALVINGS if weights.size else 0):
            step = step / 2
            weights = weights + step * trials.hold(weights + step)
        return weights, trials.iae(weights)

    return _place(box, demands, weigh, effort, start=start)


def traces_over(points: Floats, tuning: Pid) -> Traces | None:
    """None if any point is unstable. The sign of kc is taken to be the plant's."""
    omega_c, omega_f = abs(tuning.kc) * points.prod(axis=1), points[:, 1] / tuning.ti
    return Traces.of(omega_c, omega_f) if stable(omega_c, omega_f).all() else None


def worst_point(box: Box, demands: Demands, tuning: Pid) -> Floats | None:
    """Where the class is missed by most, interior included; None if it holds throughout."""
    for points in (box.points(), box.points(_INTERIOR)):
        traces = traces_over(points, tuning)
        if traces is None:
            return np.asarray(points[-1])
        flaws = setpoint_flaws(traces, np.full(len(points), tuning.b), demands.shape).max(axis=0)
        if demands.load_too:
            flaws = np.maximum(flaws, load_flaws(traces, demands.shape).max(axis=0))
        if flaws.max() > demands.eps * (1 + 1e-6):
            return np.asarray(points[flaws.argmax()])
    return None


def _place(
    box: Box, demands: Demands, weigh: Weigh, effort: Effort, most_weight: float = 1, start: Pid | None = None
) -> Pid | None:
    """The classes are not convex: a point inside that fails joins the vertices, and the search repeats."""
    points = box.points()
    for _ in range(_MOST_REPEATS):
        tuning = _Search(box, points, demands, weigh, most_weight).run(effort, start)
        failed = None if tuning is None else worst_point(box, demands, tuning)
        if failed is None:
            return tuning
        points = np.vstack([points, failed])
    return None


@dataclass(frozen=True)
class _Search:
    box: Box
    points: Floats
    demands: Demands
    weigh: Weigh
    most_weight: float

    def run(self, effort: Effort, start: Pid | None) -> Pid | None:
        highest = np.minimum(_HIGHEST, [math.log(self.demands.max_gain * self._reach), math.inf])
        lowest = np.minimum(_LOWEST, highest - 1)
        cell = (highest - lowest) / (effort.coarse - 1)
        places = _grid((lowest + highest) / 2, (highest - lowest) / 2, effort.coarse)
        if start:
            places = np.vstack([places, self._place_of(start)])
        found, ends = self._scan(places, math.inf), list[tuple[float, Pid]]()
        while found and len(ends) < effort.starts:
            ends.append(self._refined(*found[0], cell, effort))
            taken = self._place_of(found[0][1])
            found = [each for each in found if np.any(np.abs(self._place_of(each[1]) - taken) > 1.5 * cell)]
        return min(ends, key=lambda end: end[0])[1] if ends else None

    def _refined(self, cost: float, tuning: Pid, cell: Floats, effort: Effort) -> tuple[float, Pid]:
        for _ in range(effort.refinements):
            places = _grid(self._place_of(tuning), 2 * cell, effort.fine)
            better = self._scan(places[places[:, 1] <= _HIGHEST[1] + 1e-9], cost)
            if better and better[0][0] < cost:
                cost, tuning = better[0]
            cell = cell * 4 / (effort.fine - 1)
        return cost, tuning

    def _scan(self, places: Floats, to_beat: float) -> list[tuple[float, Pid]]:
        """Those that meet the demands, cheapest first. One beyond a limit is moved onto it."""
        kc = np.minimum(np.exp(places[:, 0]) / self._reach, self.demands.max_gain)
        ti = np.minimum(np.exp(places[:, 1]) / (kc * self.box.gain[0]), self.demands.max_load_iae * kc)
        # The IAE is at least ti (1 - b).
        kc, ti = np.unique([kc, ti], axis=1)
        hopeful = ti * (1 - self.most_weight) < to_beat
        kc, ti = kc[hopeful], ti[hopeful]
        trials = _Trials(kc, ti, self.points, self.demands)
        weights, costs = self.weigh(trials, np.maximum(1 - to_beat / ti, 0))
        kc, ti = kc[trials.index], ti[trials.index]
        # With a weight near 1 the set-point IAE ignores ti, while the load IAE grows with it.
        costs = costs + ti * np.maximum(weights - 0.95, 0)
        return [(costs[k], Pid(float(kc[k]), float(ti[k]), b=float(weights[k]))) for k in np.argsort(costs)]

    @property
    def _reach(self) -> float:
        return self.box.gain[1] * self.box.delay[1]

    def _place_of(self, tuning: Pid) -> Floats:
        return np.log([tuning.kc * self._reach, tuning.kc * self.box.gain[0] * tuning.ti])


def _grid(centre: Floats, reach: Floats, count: int) -> Floats:
    shares = np.linspace(-1, 1, count)
    return centre + reach * np.stack(np.meshgrid(shares, shares), axis=-1).reshape(-1, 2)
