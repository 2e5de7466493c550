"""Where the measurement should be during a trial, and how far it strays from there.

The plant is held to its model, for the outputs that the block really gave. That holds whatever the block
makes of its set-point, and wherever the plant was as the trial began. The loop as a whole must then come to
its set-point about as soon as it was designed to.
"""

import math

import numpy as np

from hil.experiment.trials.prediction import StepResponse
from hil.guard import Guard
from hil.model.prediction import NOISE_BAND
from hil.store.run import StoredTrial

_FAR, _NOTICEABLE = 0.3, 0.1  # shares of the move, beyond what is predicted
_VERY_FAR = 1.0  # times the band's own slack, beyond it
_FAR_READINGS = 3  # in a row, which no spike lasts
MOST_SWINGS = 3  # from one side of the set-point to the other


class Band:
    def __init__(self, guard: Guard, size: float, unrest: float, error: float, log: StoredTrial) -> None:
        """`size` is how far the measurement should move, and `unrest` how far disturbances take it.

        `error` is the predictor's before the trial. It shows a wandering load that a short record took for
        a drift or a step, which no model carries on.
        """
        self._error = min(error, _FAR * size)  # a trial must still be able to fail
        self._guard, self._size, self._unrest, self._log = guard, size, unrest, log
        self._legs: list[tuple[float, float, StepResponse]] = []  # the time and the size of each step
        self._sides: list[int] = []
        self._far_for, self.is_very_far = 0, False
        self._target = self.lowest = self.highest = guard.sensor.level
        self.astray_at = -math.inf  # when the loop was last further from its set-point than designed

    def add_step(self, size: float, course: StepResponse, target: float) -> None:
        """Of the set-point or the load, after which the measurement should go to `target`."""
        self._legs.append((self._guard.now, size, course))
        self._target, self._sides = target, []

    @property
    def is_far(self) -> bool:
        return self._far_for >= _FAR_READINGS

    @property
    def oscillates(self) -> bool:
        return len(self._sides) > MOST_SWINGS

    def compare(self) -> None:
        """With the latest reading."""
        self._compare_the_plant()
        guard, error = self._guard, self._guard.sensor.level - self._target
        lag = (guard.sensor.lag_samples + 1) * guard.loop.sample_time + guard.scan_time
        designed = sum(
            abs(size) * float(np.interp(guard.now - moment - lag, course.times, course.envelope))
            for moment, size, course in self._legs
        )
        chance = NOISE_BAND * guard.sensor.sigma + self._unrest
        if abs(error) > designed + chance + _NOTICEABLE * self._size:
            side, self.astray_at = 1 if error > 0 else -1, guard.now
            self._sides += [side] * (self._sides[-1:] != [side])

    def _compare_the_plant(self) -> None:
        guard, log = self._guard, self._log
        if guard.predictor is None or [(expected := guard.predictor.expectation).time] == log.times[-1:]:
            return
        slack = NOISE_BAND * math.hypot(expected.sigma, self._error) + _FAR * self._size
        self.lowest, self.highest = expected.lowest - slack, expected.highest + slack
        log.times.append(expected.time)
        log.setpoint.append(guard.setpoint)
        log.measured.append(expected.measured)
        log.lowest.append(self.lowest)
        log.highest.append(self.highest)
        guard.bench.observer.band(self.lowest, self.highest)
        beyond = max(self.lowest - expected.measured, expected.measured - self.highest)
        self._far_for = self._far_for + 1 if beyond > 0 else 0
        self.is_very_far = self.is_far and beyond > _VERY_FAR * slack
