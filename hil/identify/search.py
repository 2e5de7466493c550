"""Chooses among model forms by an information criterion, walking from form to neighbouring form."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from hil.identify.hypothesis import Form, Hypothesis, other_disturbances, other_plants
from hil.identify.record import correlation_length
from hil.identify.regression import Regression, Solution

_MOST_MOVES = 12
_TOLERATED_MISFIT = 0.5  # points of fit
_COINCIDENCE = 20.0  # units of the criterion for each upset beyond the first, as a wandering load is likelier
_LOAD_STARTS, _SAME_TIME = (0.1, 0.3, 0.5, 0.7, 0.9), 0.02  # shares of the record
_ROUGHLY = 4  # iterations, which tell a good start from a poor one
_UNDISTURBED = Hypothesis(Form(), (), 0.0)


@dataclass(frozen=True)
class Scope:
    """What a search may put a record down to."""

    sign: int = 0  # the plant's, if it is known
    disturbances: bool = True  # a load step, curvature, and drift of a plant that does not integrate
    flaws: bool = True  # of actuator and sensor, and periodic disturbances
    scan_time: float = 0.0  # of the controller, if it is known
    unknown_start: bool = True
    resolution: float = 1e-3  # differences below this share of the signal are no evidence
    loads: int = 1  # the most load steps
    noise_model: bool = True  # without one, the fit is by output error and finds no flaws
    curvature: bool = True
    feedback: bool = False  # an unknown controller made the output, which misleads an unweighted search
    slowest_zero: float = math.inf  # seconds; a slower one and its pole would stand for a disturbance
    fastest_resonance: float = math.inf  # rad/s

    def allows(self, form: Form) -> bool:
        if form.nonlinear and "pulses" in form.flaws:  # an output with two levels shows no curvature
            return False
        disturbed = form.loads or form.nonlinear or (form.drift and form.kind != "integrator")
        unsettled = form.free_start or form.moved_before
        if form.loads > self.loads or (form.nonlinear and not self.curvature):
            return False
        asked = ((disturbed, self.disturbances), (unsettled, self.unknown_start), (form.flaws, self.flaws))
        return all(is_allowed for has, is_allowed in asked if has)

    def allows_plant(self, solution: Solution) -> bool:
        above, poles = np.abs(solution.numerator), solution.hypothesis.poles
        is_aliased = any(pole.imag > max(self.fastest_resonance, -pole.real) for pole in poles)
        return not (is_aliased or (above.size > 1 and above[1] / self.slowest_zero > above[0]))


def _disturbances(form: Form) -> int:
    return form.free_start + form.moved_before + form.drift + form.loads + form.nonlinear + len(form.flaws)


def upset_cost(regression: Regression, solution: Solution) -> float:
    """The criterion prices each term as if it were as small as the noise. A larger one is less likely."""
    form = solution.hypothesis.form
    if not form.upsets:
        return 0.0
    size = regression.solve(solution.hypothesis.undisturbed).cost / (solution.cost + regression.floor)
    terms = form.upsets + form.loads + form.nonlinear
    return terms * math.log(max(size, 1.0)) + _COINCIDENCE * (form.upsets - 1)


class Search:
    def __init__(self, regression: Regression, scope: Scope) -> None:
        self.regression, self.scope = regression, scope
        self.tried: dict[Form, Solution] = {}
        self._upset_costs: dict[Form, float] = {}

    def run(self) -> None:
        for start in self.survey():
            self.consider(start)
        # Disturbances can mimic a missing pole, so the plant alone gets its chance first.
        self._walk(lambda hypothesis: other_plants(hypothesis, self.regression.span))
        self._try_disturbed()
        self.walk()

    def walk(self) -> None:
        """From the best so far, until no neighbour is better."""
        self._walk(self._neighbours)
        if self._finds_a_better_load_time():
            self._walk(self._neighbours)

    def _finds_a_better_load_time(self) -> bool:
        """A plant bends to suit a load at the wrong time, which hides the right one from a scan."""
        best, span = self.ranking()[0][1], self.regression.span
        if best.hypothesis.form.loads != 1:
            return False
        starts = (best.hypothesis.with_loads(share * span) for share in _LOAD_STARTS)
        other = min((self.regression.refine(start, _ROUGHLY) for start in starts), key=lambda each: each.cost)
        if abs(other.hypothesis.load_times[0] - best.hypothesis.load_times[0]) < _SAME_TIME * span:
            return False
        self.consider(other.hypothesis)
        return self.tried[best.hypothesis.form] is not best

    def _walk(self, neighbours: Callable[[Hypothesis], Iterator[Hypothesis]]) -> None:
        expanded: list[Solution] = []
        for _ in range(_MOST_MOVES):
            best = self.ranking()[0][1]
            if any(best is done for done in expanded):
                return
            expanded.append(best)
            earlier = dict(self.tried)
            for start in neighbours(best.hypothesis):
                known = earlier.get(start.form)
                # A form that fits worse than a simpler one has surely found a poor minimum.
                suspect = known and known.parameters > best.parameters and known.cost > 1.01 * best.cost
                if known is None or suspect or self.regression.solve(start).cost < known.cost * 0.99:
                    self.consider(start)

    def consider(self, start: Hypothesis, iterations: int = 25) -> None:
        form = start.form
        if not self.scope.allows(form) or (form.nonlinear and not self.regression.shows_curvature):
            return
        solution, known = self.regression.refine(start, iterations), self.tried.get(form)
        if form.nonlinear and not self.tried and not self.regression.shows_gain(solution):
            self.consider(start.having(nonlinear=False), iterations)  # there must be a first
            return
        better = known is None or solution.cost < known.cost * (1 - 0.2 / solution.residual.size)
        improves = better and math.isfinite(solution.cost)
        if improves and (
            not self.tried or (self.scope.allows_plant(solution) and self.regression.shows_gain(solution))
        ):
            self.tried[form] = solution
            self._upset_costs[form] = upset_cost(self.regression, solution)

    def ranking(self) -> list[tuple[float, Solution]]:
        """Best first, each with its excess of the Bayesian criterion. Only independent samples count."""
        solutions = list(self.tried.values())
        closest = min(solutions, key=lambda solution: solution.cost)
        samples = max(closest.residual.size / correlation_length(closest.residual), 20.0)
        scores = [
            samples * math.log(solution.cost + self.regression.floor)
            + solution.parameters * math.log(samples)
            + self._prior_penalty(solution)
            + self._upset_costs[solution.hypothesis.form]
            for solution in solutions
        ]
        if not self.scope.disturbances:
            # Misfit leaves so few independent samples that the criterion would accept a visibly worse fit.
            spread = float(np.linalg.norm(self.regression.target - self.regression.target.mean())) + 1e-300
            errors = [100 * math.sqrt(solution.cost) / spread for solution in solutions]  # percent
            plain = [e for e, form in zip(errors, self.tried, strict=True) if form.is_plain]
            fair = min(plain, default=math.inf) + _TOLERATED_MISFIT
            scores = [score + 15 * max(e - fair, 0.0) for score, e in zip(scores, errors, strict=True)]
        return [(scores[k] - min(scores), solutions[k]) for k in np.argsort(scores)]

    def _prior_penalty(self, solution: Solution) -> float:
        penalty = 10.0 if solution.numerator[0] * self.scope.sign < 0 else 0.0
        if not self.scope.disturbances:
            # With no term for a disturbance, these are how one would get into the plant.
            form, above = solution.hypothesis.form, solution.numerator
            penalty += 15.0 * (form.kind == "unstable")
            penalty += 1000.0 * (form.zero and above[1] / above[0] > 0.1 * self.regression.span)
        return float(penalty)

    def _neighbours(self, hypothesis: Hypothesis) -> Iterator[Hypothesis]:
        yield from other_plants(hypothesis, self.regression.span)
        yield from other_disturbances(hypothesis)
        for simpler in other_disturbances(hypothesis):
            if _disturbances(simpler.form) < _disturbances(hypothesis.form):
                yield from islice(other_plants(simpler, self.regression.span), 1)  # a pole in its place
        if self.scope.disturbances:
            yield self._with_likeliest_load(hypothesis.with_loads())
            if 0 < hypothesis.form.loads < self.scope.loads:
                yield self._with_likeliest_load(hypothesis)

    def _try_disturbed(self) -> None:
        """A start for records that disturbances dominate: loads at fixed times soak them up first."""
        knots = np.linspace(0, self.regression.span, 6)[1:-1].tolist() if self.scope.disturbances else []
        starts = list(self.survey(Hypothesis(Form(free_start=True), (), 0.0).with_loads(*knots)))
        for start in starts[:3]:
            start = start.with_loads().having(moved_before=True)
            self.consider(self._with_likeliest_load(start) if self.scope.disturbances else start)

    def _with_likeliest_load(self, hypothesis: Hypothesis) -> Hypothesis:
        regression = self.regression
        moments = np.linspace(0.02, 0.98, 49) * regression.span
        trials = regression.after_step(hypothesis, moments[:, None])[0]
        costs, _ = regression.gains_from(regression.rows(hypothesis), trials)
        return hypothesis.with_loads(*hypothesis.load_times, float(moments[np.argmin(costs)]))

    def survey(self, template: Hypothesis = _UNDISTURBED) -> Iterator[Hypothesis]:
        """The best points of a grid, best first. A periodic output gives the dead time many minima."""
        regression = self.regression
        span, spacing = regression.span, regression.spacing
        delays = np.append(0.0, np.geomspace(spacing, span / 3, 36))
        rates = np.geomspace(0.5 / span, 1 / spacing, 8).tolist()
        resonances = np.geomspace(rates[2], rates[6], 8).tolist()
        shapes: list[list[list[complex]]] = [
            [[-rate] for rate in rates],
            [[-rate, -rate] for rate in rates] + [[0.0, -rate] for rate in rates[2::2]],
            [[rate * complex(-0.3, sign) for sign in (1, -1)] for rate in resonances],
        ]
        if regression.record.closed_loop:
            shapes.append([[rate] for rate in rates[1:-1]])
        found = []
        for pole_sets in shapes:
            points = []
            for poles in pole_sets:
                hypothesis = template.with_poles(poles, 0.0)
                trials = regression.forced(hypothesis, delays[:, None])[0]
                costs, gains = regression.gains_from(np.array(regression.unforced(hypothesis)), trials)
                costs *= regression.inflation(hypothesis) ** 2 * np.where(gains * self.scope.sign < 0, 10, 1)
                points.append((float(costs.min()), replace(hypothesis, delay=float(delays[costs.argmin()]))))
            found.append(min(points, key=lambda point: point[0]))
        found.sort(key=lambda point: point[0])
        return (hypothesis for cost, hypothesis in found if cost <= 4 * found[0][0] + self.regression.floor)
