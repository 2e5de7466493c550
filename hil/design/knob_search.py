"""Finds where to set a rule's one or two knobs, so that its gains do best at the gate."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize

from hil.design.gate import DoesNotFitError, Gate
from hil.design.verdict import Rank, Verdict
from hil.model.arrays import Floats
from hil.model.loop import load_area
from hil.model.pid import Pid

Knobs = tuple[float, ...]  # each from 0 to 1

_GRID_INTERVALS = {1: 16, 2: 8}  # by the number of knobs
_FINEST_STEP = 2.0**-10
_SIMULATIONS, _SIMULATIONS_IN_AUTO = 90, 2
_CLEARANCE = 0.003  # of excess, left for the rounding of the gains
_NEAR_ENOUGH = 1.01  # a cost this close to its lower bound leaves nothing to find


def is_auto(gate: Gate) -> bool:
    """Under `auto` every method runs on every tune, and `optimal` does the thorough search."""
    return gate.goal.method == "auto"


def leading_members(gate: Gate) -> list[int]:
    """The members worth designing for: first the one that stands the least gain."""
    gains = [abs(plant.at(plant.phase_crossover)) for plant in gate.loops.plants]
    order = sorted(range(len(gains)), key=lambda k: -gains[k])
    if is_auto(gate):
        return order[:1]
    return list(dict.fromkeys([order[0], order[len(order) // 2], order[-1]]))


class KnobSearch:
    """First on frequency responses alone, which is cheap and often enough, and then by simulation."""

    def __init__(self, gate: Gate, rule: Callable[[Knobs], Pid], knobs: int, *, choose_weight: bool = False):
        self._gate, self._rule, self._choose_weight = gate, rule, choose_weight
        intervals = _GRID_INTERVALS[knobs]
        self._step = 1 / intervals
        self._grid = list(itertools.product(np.linspace(0, 1, intervals + 1).tolist(), repeat=knobs))
        self._budget = _SIMULATIONS_IN_AUTO if is_auto(gate) else _SIMULATIONS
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
        return abs(load_area(self._rule(at)))

    def _bound(self, at: Knobs) -> Rank:
        if at not in self._bounds:
            self._bounds[at] = math.inf, math.inf
            with suppress(DoesNotFitError):
                if (pid := self._gate.stored(self._rule(at))).usable:
                    self._bounds[at] = self._gate.bound(pid)
        return self._bounds[at]

    def _judge(self, at: Knobs) -> Verdict:
        if at not in self._verdicts:
            self._verdicts[at] = self._gate.judge(self._rule(at), choose_weight=self._choose_weight)
            self._budget -= self._verdicts[at].stable
        return self._verdicts[at]

    def _descend_on_bounds(self, start: Knobs) -> Knobs:
        best, step = min(start, self._along_the_edge(start), key=self._bound), self._step / 2
        while step >= _FINEST_STEP:
            for at in sorted(around(best, step), key=self._least_cost):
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

        found = minimise(cost, room, start, [(0, 1)] * len(start), iterations=20, tolerance=1e-5)
        return knobs(found) if np.isfinite(found).all() else start

    def _descend_on_verdicts(self, seeds: list[Knobs]) -> None:
        stride = math.ceil(len(seeds) / max(self._budget // 2, 1)) or 1
        self._try(seeds[stride // 2 :: stride])
        step = self._step
        while step >= _FINEST_STEP and self._budget > 0:
            centre = self._leader()[0]
            self._try(sorted(around(centre, step), key=self._bound))
            if self._leader()[0] == centre:
                step /= 2

    def _try(self, places: Iterable[Knobs]) -> None:
        for at in places:
            if self._budget > 0 and self._bound(at) < self._leader()[1].rank:
                self._judge(at)


def around(centre: Knobs, step: float) -> list[Knobs]:
    axes = [(knob - step, knob, knob + step) for knob in centre]
    return [at for at in itertools.product(*axes) if at != centre and 0 <= min(at) <= max(at) <= 1]


def minimise(
    cost: Callable[[Floats], float],
    slacks: Callable[[Floats], Floats],
    start: Sequence[float],
    bounds: Sequence[tuple[float, float]],
    iterations: int = 25,
    tolerance: float = 1e-4,
) -> Floats:
    """Where `cost` is least, with no slack below zero."""
    settings: dict[str, Any] = {
        "method": "SLSQP",
        "constraints": {"type": "ineq", "fun": slacks},
        "options": {"maxiter": iterations, "ftol": tolerance, "eps": 1e-5},
    }
    return np.asarray(minimize(cost, np.array(start), bounds=bounds, **settings).x)
