"""Finds where to set a rule's one or two knobs, so that its gains do best at the gate."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from hil.design.gate import DoesNotFitError, Gate
from hil.design.verdict import Verdict
from hil.model.arrays import Floats
from hil.model.pid import Pid
from hil.model.plant import Plant

Knobs = tuple[float, ...]  # each from 0 to 1
Rank = tuple[float, float]

_GRID_INTERVALS = {1: 16, 2: 8}  # by the number of knobs
_FINEST_STEP = 2.0**-10
_SIMULATIONS, _SIMULATIONS_IN_AUTO = 90, 2
_CLEARANCE = 0.003  # of excess, left for the rounding of the gains
_NEAR_ENOUGH = 1.01  # a cost this close to its lower bound leaves nothing to find


def is_one_of_many(gate: Gate) -> bool:
    """Under `auto` every method runs on every tune, and `optimal` does the thorough search."""
    return gate.goal.method == "auto"


def leading_members(gate: Gate) -> list[int]:
    """The members worth designing for: first the one that stands the least gain."""

    def gain_at_pace(plant: Plant) -> float:
        return abs(plant.at(plant.pace))

    order = sorted(range(len(gate.family)), key=lambda k: -gain_at_pace(gate.loops.plants[k]))
    if is_one_of_many(gate):
        return order[:1]
    return list(dict.fromkeys([order[0], order[len(order) // 2], order[-1]]))


class KnobSearch:
    """First on frequency responses alone, which is cheap and often enough, and then by simulation."""

    def __init__(self, gate: Gate, rule: Callable[[Knobs], Pid], knobs: int, *, choose_weight: bool = False):
        self._gate, self._rule, self._choose_weight = gate, rule, choose_weight
        intervals = _GRID_INTERVALS[knobs]
        self._step = 1 / intervals
        self._grid = list(itertools.product(np.linspace(0, 1, intervals + 1).tolist(), repeat=knobs))
        self._budget = _SIMULATIONS_IN_AUTO if is_one_of_many(gate) else _SIMULATIONS
        self._bounds: dict[Knobs, Rank] = {}
        self._verdicts: dict[Knobs, Verdict] = {}

    def best(self) -> tuple[Knobs, Verdict]:
        by_bound = sorted(self._grid, key=self._bound)
        start = next((at for at in by_bound if self._is_stable(at)), by_bound[0])
        if self._gate.goal.max_sensitivity is not None:
            start = self._descend_on_bounds(start)
        verdict = self._judge(start)
        excess, least_cost = self._bound(start)
        if verdict.excess > excess + 1e-6 or verdict.cost > _NEAR_ENOUGH * least_cost:
            self._descend_on_verdicts([at for at in by_bound if self._bound(at) < verdict.rank])
        return self._leader()

    def _leader(self) -> tuple[Knobs, Verdict]:
        return min(self._verdicts.items(), key=lambda entry: entry[1].rank)

    def _is_stable(self, at: Knobs) -> bool:
        return math.isfinite(self._bound(at)[0]) and self._gate.loops.stable(self._rule(at))

    def _least_cost(self, at: Knobs) -> float:
        pid = self._rule(at)
        return abs(pid.ti / pid.kc)

    def _bound(self, at: Knobs) -> Rank:
        """No verdict ranks better: the load IAE is at least ti / kc, and the time entries only add."""
        if at not in self._bounds:
            self._bounds[at] = math.inf, math.inf
            try:
                pid = self._gate.stored(self._rule(at))
            except DoesNotFitError:
                return self._bounds[at]
            if pid.usable:
                excess = max(float(self._gate.frequency_excesses(pid).max()), 0.0)
                self._bounds[at] = excess, abs(pid.ti / pid.kc)
        return self._bounds[at]

    def _judge(self, at: Knobs) -> Verdict:
        if at not in self._verdicts:
            gate, pid = self._gate, self._rule(at)
            verdict = gate.judge(gate.with_best_weight(gate.weighted(pid)) if self._choose_weight else pid)
            self._verdicts[at] = verdict
            self._budget -= verdict.stable
        return self._verdicts[at]

    def _descend_on_bounds(self, start: Knobs) -> Knobs:
        best, step = min(start, self._along_the_edge(start), key=self._bound), self._step / 2
        while step >= _FINEST_STEP:
            for at in sorted(_around(best, step), key=self._least_cost):
                if (0.0, self._least_cost(at)) >= self._bound(best):
                    break
                best = min(best, at, key=self._bound)
            step /= 2
        return best if best == start or self._is_stable(best) else start

    def _along_the_edge(self, start: Knobs) -> Knobs:
        """With two knobs the goal's edge slants, and steps on a grid stall against it."""
        if len(start) == 1:
            return start

        def knobs(x: Floats) -> Knobs:
            return tuple(np.clip(x, 0, 1).tolist())

        def room(x: Floats) -> Floats:
            return -_CLEARANCE - self._gate.frequency_excesses(self._rule(knobs(x)))

        def cost(x: Floats) -> float:
            return math.log(self._least_cost(knobs(x))) / 10  # scaled, so that the first step is short

        settings: dict[str, Any] = {
            "method": "SLSQP",
            "constraints": {"type": "ineq", "fun": room},
            "options": {"maxiter": 20, "ftol": 1e-5, "eps": 1e-5},
        }
        found = minimize(cost, np.array(start), bounds=[(0, 1)] * len(start), **settings)
        return knobs(found.x) if np.isfinite(found.x).all() else start

    def _descend_on_verdicts(self, seeds: list[Knobs]) -> None:
        stride = math.ceil(len(seeds) / max(self._budget // 2, 1)) or 1
        self._try(seeds[stride // 2 :: stride])
        step = self._step
        while step >= _FINEST_STEP and self._budget > 0:
            centre = self._leader()[0]
            self._try(sorted(_around(centre, step), key=self._bound))
            if self._leader()[0] == centre:
                step /= 2

    def _try(self, places: Iterable[Knobs]) -> None:
        for at in places:
            if self._budget > 0 and self._bound(at) < self._leader()[1].rank:
                self._judge(at)


def _around(centre: Knobs, step: float) -> list[Knobs]:
    axes = [(knob - step, knob, knob + step) for knob in centre]
    return [at for at in itertools.product(*axes) if at != centre and 0 <= min(at) <= max(at) <= 1]
