"""Explains what a linear plant in white noise leaves over, by one flaw at a time."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import rfft

from hil.identify.flaws import FULL_ON, OF_THE_SENSOR, Flaw, FlawKind
from hil.identify.hypothesis import Hypothesis
from hil.identify.noise import evidence_cost
from hil.identify.regression import Regression, Solution, orthonormal
from hil.identify.search import Scope, Search, upset_cost
from hil.identify.uncertainty import plausible
from hil.model.arrays import Floats

_MOST_FLAWS, _MOST_CYCLES = 4, 2
_CONVINCING = 6.0  # units of the Bayesian criterion, which a flaw must gain
_ROUGHLY, _CLOSELY = 3, 12  # iterations: for a start, and for the best of its kind
_HOPELESS = 25.0  # units of the criterion; a rough fit that is this much worse will not catch up
_LEAST_BEND = 1.3  # the steepest slope over the flattest; the plant's own curvature covers less
_WIDTHS = (0.3, 0.7, 1.3, 2.2, 3.5)  # tenths of the output's swing
_GAPS = np.geomspace(0.25, 4.0, 13).tolist()  # likewise
_TRAVEL_TIMES = (0.15, 0.3, 0.6)  # for the whole swing, in ultimate periods
_KNEES, _RATIOS = (-2.5, -1.2, 0.0, 1.2, 2.5), (-0.8, 0.8)
_CORNERS, _FLATTER = ((-0.3, 0.3), (-0.6, 0.0), (0.0, 0.6), (-0.6, 0.6)), -0.3
_S_CURVES = ((0.5, 1.0), (1.0, 2.5), (2.0, 2.5), (1.0, 4.0))
_SLOW_TURNS = np.arange(0.75, 8, 0.25)  # in the record; other terms hide so slow a cycle from the spectrum
_PADDING = 8
_PHASES = 12  # of a time-proportioned output, within its cycle
_SLOWER_THAN_A_SCAN = 1.5  # a controller cannot switch its output more often
_QUICK_CYCLE = 0.3  # ultimate periods; nobody proportions time more slowly


class Explanation(NamedTuple):
    """A solution, under the weights of the noise that it leaves."""

    regression: Regression
    solution: Solution

    @staticmethod
    def of(regression: Regression, solution: Solution, iterations: int) -> "Explanation":
        for _ in range(2):
            before, regression = regression, regression.reweighted(solution)
            if before.is_white and regression.is_white:
                break
            solution = regression.refine(solution.hypothesis, iterations)
        return Explanation(regression, solution)

    @property
    def score(self) -> float:
        """The Bayesian criterion."""
        regression, solution, count = *self, self.solution.residual.size
        misfit = count * math.log(solution.cost + regression.floor)
        score = misfit + solution.parameters * math.log(count) + evidence_cost(regression.disturbance)
        score += upset_cost(regression, solution)
        return score if math.isfinite(score) else math.inf


def explained(search: Search, earlier: Hypothesis | None = None) -> Search:
    """`search` itself, if white noise is all that it leaves. `earlier` explained a part of the record."""
    scope, first = search.scope, search.ranking()[0][1]
    bases = [first.hypothesis, *_plain(search), *([earlier] if earlier else [])]
    best = _best_of(search.regression, scope, bases, _CLOSELY)
    if best is None:
        return search
    is_white = best.regression.is_white and search.regression.is_white
    is_searched = is_white and best.solution.hypothesis.form in search.tried
    for _ in range(_MOST_FLAWS):
        flawed = _with_one_flaw_more(best, _plain(search), scope) if scope.flaws else None
        if flawed is None and is_searched:
            break
        (search, best), is_searched = _searched_again(search, flawed or best), True
    return search


def _plain(search: Search) -> list[Hypothesis]:
    """A flaw may have led the search to a form with poles or disturbances in its place."""
    best = search.ranking()[0][1].hypothesis
    plain = (each.hypothesis for _, each in search.ranking() if each.hypothesis.form.is_plain)
    return [each.undisturbed.with_flaws(*best.flaws) for each in (best, next(plain, best))]


def _searched_again(search: Search, best: Explanation) -> tuple[Search, Explanation]:
    """The forms that compete with `best`, and the best of them under the weights that suit it."""
    own, again = best.solution.hypothesis, Search(best.regression, search.scope)
    starts = [own, *(each.with_flaws(*own.flaws) for each in _plain(search))]
    if own.form.loads and search.scope.loads > 1:  # a load that dwarfs the moves misleads any other survey
        starts += again.survey(own.having(zero=False, nonlinear=False))
    for start in (*starts, *again.survey(own.undisturbed.having(zero=False))):
        again.consider(start, _CLOSELY)
    if not again.tried:
        return search, best
    again.walk()
    leaders = [solution.hypothesis for _, solution in plausible(again.ranking())]
    settled = _best_of(best.regression, search.scope, leaders[:2], _CLOSELY)
    best = settled if settled and settled.score < best.score else best
    final = Search(best.regression, search.scope)
    for start in (best.solution.hypothesis, *leaders):
        final.consider(start, _CLOSELY)
    return final if final.tried else again, best


def _best_of(
    regression: Regression, scope: Scope, starts: list[Hypothesis], iterations: int
) -> Explanation | None:
    found = []
    for start in dict.fromkeys(starts):
        if scope.allows(start.form):
            solution = regression.refine(start, iterations)
            if math.isfinite(solution.cost) and solution.numerator[0]:
                found.append(Explanation.of(regression, solution, iterations))
    found = [each for each in found if scope.allows_plant(each.solution)]
    return min((each for each in found if _is_sound(each, scope)), key=lambda e: e.score, default=None)


def _is_sound(explanation: Explanation, scope: Scope) -> bool:
    regression, solution = explanation
    flaws, extent = solution.hypothesis.flaws, regression.extent
    bends = dict.fromkeys(OF_THE_SENSOR, extent.sensor_curve(flaws).bend) | {
        "knee": extent.actuator(flaws).curve.bend
    }
    is_slight = any(bends.get(flaw.kind, math.inf) < _LEAST_BEND for flaw in flaws)
    turns = np.array(extent.frequencies(flaws)) * regression.span / (2 * math.pi)
    is_aliased = np.any(turns > regression.times.size / 2 - 1) or np.any(np.diff(np.sort(turns)) < 1 / 2)
    return not (is_slight or is_aliased or np.any(turns < _SLOW_TURNS[0] / 2)) and regression.shows_gain(
        solution
    )


def _with_one_flaw_more(best: Explanation, others: list[Hypothesis], scope: Scope) -> Explanation | None:
    regression, own = best.regression, best.solution.hypothesis
    bases = {each.form: each for each in (*(each.with_flaws(*own.flaws) for each in others), own)}
    rough: dict[FlawKind, Solution] = {}

    def score(solution: Solution) -> float:
        return Explanation(regression, solution).score

    for base in bases.values():
        for kind, starts in _starts(regression, regression.refine(base, _ROUGHLY), scope):
            costs = np.nan_to_num([regression.solve(start).cost for start in starts], nan=np.inf)
            solution = regression.refine(starts[int(np.argmin(costs))], _ROUGHLY)
            if score(solution) < (score(rough[kind]) if kind in rough else best.score + _HOPELESS):
                rough[kind] = solution
    starts = [each.hypothesis for each in sorted(rough.values(), key=score)[:3]]
    flawed = _best_of(regression, scope, starts, _CLOSELY)
    return flawed if flawed and flawed.score < best.score - _CONVINCING else None


def _starts(
    regression: Regression, solution: Solution, scope: Scope
) -> Iterator[tuple[FlawKind, list[Hypothesis]]]:
    """For each kind of flaw that it has not yet, and for a sensor's curve afresh."""
    base, period = solution.hypothesis, solution.plant.delayed(regression.spacing).ultimate_period
    kinds, times = base.form.flaws, [share * period for share in _TRAVEL_TIMES]

    def adding(flaw: Flaw, lag: float = 0.0) -> Hypothesis:
        """`lag` is the dead time that stood for the flaw."""
        is_a_curve = flaw.kind in OF_THE_SENSOR  # which takes the place of another
        flaws = (each for each in base.flaws if not (is_a_curve and each.kind in OF_THE_SENSOR))
        return replace(base.with_flaws(*flaws, flaw), delay=max(base.delay - lag, base.delay / 4))

    offers: dict[FlawKind, list[Hypothesis]] = {
        "backlash": [adding(Flaw("backlash", (width, 0.0))) for width in _WIDTHS],
        "stiction": [adding(Flaw("stiction", chosen=(gap,))) for gap in _GAPS],
        "knee": [adding(Flaw("knee", (knee, ratio))) for knee in _KNEES for ratio in _RATIOS],
        "bend": [adding(Flaw("bend", (0.0, 0.3)))],
        "corners": [adding(Flaw("corners", (*places, _FLATTER, _FLATTER))) for places in _CORNERS],
        # Two corners would give such a curve its mean slope, which is well below its steepest.
        "s_curve": [adding(Flaw("s_curve", (0.0, b, end, end))) for b, end in _S_CURVES],
    }
    if "pulses" in kinds:
        offers = {kind: starts for kind, starts in offers.items() if kind in OF_THE_SENSOR}
    yield from ((kind, starts) for kind, starts in offers.items() if kind not in kinds)
    if OF_THE_SENSOR.intersection(kinds):  # corners that suited a poorer plant stay in a false minimum
        yield from (("corners", [start]) for start in offers["corners"])
    if base.form.nonlinear and "knee" in offers.keys() - kinds:  # its curvature may have stood for the knee
        yield "knee", [each.having(nonlinear=False) for each in offers["knee"]]
    if not {"slew", "pulses"} & {*kinds}:
        # Poles and dead time have taken up its lag, so no start can be judged before it is refined.
        yield from (("slew", [adding(Flaw("slew", (math.log(time),)), time / 3)]) for time in times)
    if kinds.count("cycle") < _MOST_CYCLES:
        yield "cycle", [adding(Flaw("cycle", (_likeliest_cycle(regression, solution),)))]
    yield from (("pulses", starts) for starts in _pulsed(regression, base, period, scope))


def _pulsed(
    regression: Regression, base: Hypothesis, period: float, scope: Scope
) -> Iterator[list[Hypothesis]]:
    """A quick cycle may be the ripple of a time-proportioned output, which then replaces all such."""
    turn, (low, high) = 2 * math.pi * regression.span, regression.extent.out
    quick = [
        f for f in base.flaws if f.kind in ("cycle", "pulses") and turn < f.numbers[0] * _QUICK_CYCLE * period
    ]
    own = base.having(nonlinear=False)
    kept = [f for f in base.flaws if f.kind in ("cycle", *OF_THE_SENSOR) and f not in quick]
    for flaw in quick if low >= 0 and high <= FULL_ON else ():
        if turn / flaw.numbers[0] < _SLOWER_THAN_A_SCAN * scope.scan_time:
            continue

        def shifted(phase: float, share: float, radians: tuple[float, ...] = flaw.numbers) -> Hypothesis:
            """Pulses that begin earlier by `share` of a cycle, and take as much longer to arrive."""
            pulses = Flaw("pulses", radians, (phase + 2 * math.pi * share,))
            return replace(own.with_flaws(*kept, pulses), delay=abs(own.delay + share * turn / radians[0]))

        # The ripple tells when the pulses arrive. Only the moves that they take up tell when they begin.
        phases = np.linspace(0, 2 * math.pi, _PHASES, endpoint=False).tolist()
        phase = min(flaw.chosen or phases, key=lambda each: regression.solve(shifted(each, 0.0)).cost)
        yield [shifted(phase, share) for share in np.linspace(-1, 1 / 2, 2 * _PHASES).tolist()]


def _likeliest_cycle(regression: Regression, solution: Solution) -> float:
    """The radians that it turns in the record."""
    count = solution.residual.size
    peak = int(np.argmax(np.abs(rfft(solution.residual, _PADDING * count))[_PADDING:])) + _PADDING
    turns: Floats = np.append(_SLOW_TURNS, peak / _PADDING * (count - 1) / count)
    angles = 2 * np.pi * turns[:, None] * regression.times / regression.span
    _, _, rows, slopes = regression.slopes(solution)
    basis = orthonormal(np.nan_to_num(np.vstack([rows, slopes])))
    waves = regression.whitened(np.stack([np.cos(angles), np.sin(angles)], axis=1))
    waves -= waves @ basis.T @ basis
    overlaps = waves @ solution.residual
    gains = np.einsum("fi,fij,fj->f", overlaps, np.linalg.pinv(waves @ waves.transpose(0, 2, 1)), overlaps)
    return float(2 * np.pi * turns[np.argmax(gains)])
