"""The test of whether a loop is calm."""

from bisect import bisect_left

import numpy as np

from hil.guard import Guard
from hil.model.prediction import NOISE_BAND


class Calm:
    """A loop is calm once its level has stayed within a tolerance, beyond noise, for a whole window.

    With a model, a forecast can stand for a part of that wait.
    """

    def __init__(
        self, guard: Guard, window: float, began: float | None = None, may_swing: bool = False
    ) -> None:
        """`window` is in seconds. The wait begins now, unless it `began` at another time.

        Under a fixed output it `may_swing`: a swing is then a load's, and no waiting would end it.
        """
        self._guard, self._sensor, self._window, self._may_swing = guard, guard.sensor, window, may_swing
        self.began = guard.now if began is None else began

    @property
    def first(self) -> int:
        """The first reading in the window."""
        return bisect_left(self._sensor.times, self._guard.now - self._window)

    @property
    def _chance(self) -> float:
        """How far noise and the known disturbances take the level."""
        noise, predictor = NOISE_BAND * self._sensor.sigma, self._guard.predictor
        return max(noise, predictor.unrest) if predictor else noise

    def wander(self, target: float | None = None) -> float:
        """How far the level has been from `target`, or with none from itself, less what chance explains."""
        sensor, start = self._sensor, self._guard.now - self._window
        levels = (sensor.level_at(start), sensor.level) if self._may_swing else sensor.levels_from(self.first)
        low, high = min(levels), max(levels)
        return (high - low if target is None else max(high - target, target - low)) - self._chance

    def holds(self, tolerance: float, target: float | None = None) -> bool:
        return self._guard.now - self.began >= self._window and self.wander(target) <= tolerance

    def will_hold(self, tolerance: float, target: float, output: float) -> bool:
        """For the window that begins now, if the output goes to this value and stays."""
        guard = self._guard
        if guard.predictor is None:
            return self.holds(tolerance, target)
        times = guard.now + np.linspace(0, self._window + guard.predictor.best.delay)
        course = guard.predictor.course(times, (times[:1], np.array([output])))
        return bool(np.abs(course - target).max() - self._chance / 2 <= tolerance)
