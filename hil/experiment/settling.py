"""Brings a plant to rest by its model, far sooner than it would settle by itself."""

import math

import numpy as np
from scipy.optimize import lsq_linear

from hil.experiment.calm import Calm
from hil.guard import Guard
from hil.model.prediction import Predictor

# In periods.
_MOVES = np.array([0.0, 0.2, 0.4, 0.6])  # when each of the planned outputs begins; the last one stays
_HORIZON, _REPLANNING, _LONGEST = 1.5, 0.1, 3.0  # the first counts from when the moves arrive
_RESTRAINT = 0.3  # swings of error that are worth as much as one move by the test's amplitude
_NEAR = 0.25  # of the swing: a PID that takes over from there moves by a small part of the step
_POINTS = 24


class Settling:
    """In manual. It plans a few moves that end at the target, makes the first, and plans again."""

    def __init__(self, guard: Guard, target: float) -> None:
        self._guard, self.target, self._began = guard, target, guard.now
        self._output = self.holding = guard.rest  # the second keeps the plant at the target
        self._next_plan, self._is_calm = -math.inf, False

    async def carry_on(self) -> None:
        """One sample's worth."""
        guard = self._guard
        if guard.predictor and guard.now >= self._next_plan:
            self._plan(guard.predictor)
        await guard.move("out", self._output)

    async def finish(self) -> None:
        """Until it is calm, or as calm as its disturbances let it be."""
        while not self._is_calm:
            await self.carry_on()
            await self._guard.sample()

    def _plan(self, predictor: Predictor) -> None:
        guard, period, model = self._guard, predictor.period, predictor.best
        times = guard.now + model.delay + period * np.linspace(0, _HORIZON, _POINTS)
        starts, rest = guard.now + period * _MOVES, guard.rest
        error = self.target - predictor.course(times, (starts[:1], np.array([rest])))
        effects = np.array([predictor.effect(times, starts, pulse) for pulse in np.eye(starts.size)]).T
        weights = np.linspace(0, 1, _POINTS) / model.swing  # the end counts most
        uneven = _RESTRAINT / model.amplitude * (np.eye(starts.size) - np.eye(starts.size)[-1])
        rows, wanted = np.vstack([effects * weights[:, None], uneven]), np.append(error * weights, 0 * starts)
        outputs = rest + lsq_linear(rows, wanted, np.array(guard.out_window) - rest, "bvls").x
        self._output, self.holding = float(outputs[0]), float(outputs[-1])
        self._next_plan = guard.now + _REPLANNING * period
        is_calm = Calm(guard, period / 2).will_hold(_NEAR * model.swing, self.target, self.holding)
        self._is_calm = is_calm or guard.now > self._began + _LONGEST * period
