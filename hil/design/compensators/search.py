"""Finds the compensator that does best at the gate."""

import itertools
import math

import numpy as np

from hil.design.compensators.controller import Compensator
from hil.design.compensators.model import DelayModel
from hil.design.compensators.shifting import stable_range
from hil.design.gate import Gate
from hil.design.knob_search import Knobs, around
from hil.design.verdict import Judgement

# Rate times dead time, for each order of the lag. On an exact model the sensitivity stays below 2
# at any rate, so it cannot be left to the goal to keep a design from being fragile.
_FASTEST = 4.0
_SLOWEST = 0.03
_GRID_POINTS = {1: 13, 2: 7}  # by the number of knobs
_FINEST_STEP = 2.0**-9
_MOST_SIMULATIONS = 80


class Parametrisation:
    """Maps knobs from 0 to 1 onto the compensators for a model."""

    def __init__(self, model: DelayModel, sample_time: float, *, lam0: float | None = None) -> None:
        self._model, self._lam0, held = model, lam0, model.delayed(sample_time / 2)
        self._span = None if model.stable else stable_range(held)
        self.knobs = 1 if model.stable or lam0 else 2
        self.fastest = min(_FASTEST * model.order / held.delay, 1 / sample_time if sample_time else math.inf)
        self.slowest = _SLOWEST / (held.lag_and_delay[1] if model.stable else held.delay)

    def __call__(self, knobs: Knobs) -> Compensator:
        slowest = min(self.slowest, self.fastest / 10)
        rate = slowest * (self.fastest / slowest) ** knobs[-1]
        if self._span is None:
            return Compensator(self._model, (rate,) * self._model.order)
        # Good designs crowd at the low end, where the poles are real.
        lam = self._span.low + (self._span.high - self._span.low) * 0.9 * 0.02 ** (1 - knobs[0])
        return Compensator(self._model, (self._lam0 or rate,), lam).with_setpoint_lag()


def best_compensator(gate: Gate, by_knobs: Parametrisation) -> Compensator:
    """On a grid, and then in ever smaller steps round the best. `gate` is the one for this computer."""
    judged: dict[Knobs, Judgement] = {}

    def leader() -> Knobs:
        return min(judged, key=lambda at: judged[at].rank)

    def consider(places: list[Knobs]) -> None:
        laws = {at: by_knobs(at).law(gate.sample_time) for at in places if at not in judged}
        bounds = {at: gate.bound(law) for at, law in laws.items()}
        for at in sorted(laws, key=bounds.__getitem__):
            spent = sum(each.stable for each in judged.values()) >= _MOST_SIMULATIONS
            if not judged or (bounds[at] < judged[leader()].rank and not spent):
                judged[at] = gate.judge_law(laws[at])

    points = np.linspace(0, 1, _GRID_POINTS[by_knobs.knobs]).tolist()
    consider(list(itertools.product(points, repeat=by_knobs.knobs)))
    step = points[1] / 2
    while step >= _FINEST_STEP:
        centre = leader()
        consider(around(centre, step))
        if leader() == centre:
            step /= 2
    return by_knobs(leader())
