"""A further search for a record in closed loop.

There the output carries the measurement's noise. So a plant with too short a dead time can act as a part of
the noise model, and a search under that model's weights never leaves it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.identify.explanation import Explanation
from hil.identify.hypothesis import Hypothesis
from hil.identify.regression import Regression
from hil.identify.search import Search
from hil.identify.uncertainty import plausible

_DELAYS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 19, 24, 32)  # samples
_REFINED = 2  # dead times for each set of poles
_ROUNDS, _ITERATIONS = 3, 12
_WORTH_ANOTHER = 2.0  # units of the Bayesian criterion that a round must gain


def rescanned(search: Search) -> Search:
    """On all the samples of `search`. Each start is judged under the noise that it leaves itself."""
    best = Explanation.of(search.regression, search.ranking()[0][1], _ITERATIONS)
    for _ in range(_ROUNDS):
        rivals = [each for each in _rivals(best) if _is_allowed(each, search)]
        before, best = best.score, min([best, *rivals], key=lambda each: each.score)
        again = Search(best.regression, search.scope)
        leaders = [solution for _, solution in plausible(search.ranking())]
        for solution in (best.solution, *(each.solution for each in rivals), *leaders):
            again.consider(solution.hypothesis, _ITERATIONS)
        if not again.tried:
            break
        again.walk()
        search, best = again, Explanation.of(again.regression, again.ranking()[0][1], _ITERATIONS)
        if best.score > before - _WORTH_ANOTHER:
            break
    return search


def _is_allowed(rival: Explanation, search: Search) -> bool:
    solution, scope = rival.solution, search.scope
    is_allowed = scope.allows(solution.hypothesis.form) and scope.allows_plant(solution)
    return is_allowed and solution.numerator[0] * scope.sign >= 0


def _rivals(best: Explanation) -> Iterator[Explanation]:
    regression, own = best.regression, best.solution.hypothesis.having(zero=False)
    slowest = max(min(map(abs, own.poles)), 1 / regression.span)
    lag = own.with_poles([-slowest], 0.0).having(drift=False)
    two_lags = lag.with_poles([-1.3 * slowest, -4 * slowest], 0.0)
    integrator = own.with_poles([0.0], 0.0).having(drift=True, moved_before=False)
    delays = [count * regression.spacing for count in _DELAYS if count < regression.times.size / 4]
    for shape in (lag, two_lags, integrator):
        rough = [_under_its_own_noise(regression, replace(shape, delay=delay)) for delay in delays]
        for each in sorted(rough, key=lambda each: each.score)[:_REFINED]:
            if np.isfinite(each.score):
                yield Explanation.of(*each, _ITERATIONS)


def _under_its_own_noise(regression: Regression, start: Hypothesis) -> Explanation:
    for _ in range(2):
        regression = regression.reweighted(regression.solve(start))
    return Explanation(regression, regression.solve(start))
