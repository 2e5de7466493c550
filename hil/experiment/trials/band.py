"""The band in which the models put the measurement during a trial, and how far it strays from it."""

import math

import numpy as np

from hil.experiment.trials.prediction import STRONGER, StepResponse
from hil.guard import NOISE_BAND, Guard
from hil.identify.record import correlation_length
from hil.model.arrays import Floats
from hil.store.run import StoredTrial

_FAR, _NOTICEABLE = 0.3, 0.08  # shares of the move, beyond the band that the models predict
_FAR_READINGS, _FEWEST_READINGS = 3, 10  # in a row, which no spike lasts; and for an estimate of the gain
_SURE, _BAND_SIGMAS = 3.0, 2.0  # standard errors: of that estimate, and of the models
_WANDER = 1.5  # times what the loop has just wandered by itself, since it may do more
_TINY = 1e-300  # keeps a divisor off zero
MOST_SWINGS = 3  # from one side of the band to the other


class Band:
    def __init__(
        self, guard: Guard, course: StepResponse, home: float, size: float, wander: float, log: StoredTrial
    ) -> None:
        """`size` is how far the measurement should move, and `wander` how far it moved by itself."""
        self._guard, self._course, self._log = guard, course, log
        self._home, self._size, self._wander = home, size, wander
        self._steps: list[tuple[float, float]] = []  # time and size of each
        self._sides: list[int] = []
        self._far_for, self._first = 0, len(log.times)
        self.lowest = self.highest = home
        self._has_only_lagged = True
        self.allows_any_rate = False  # for a set-point that the block ramps, at a rate that is not known

    def add_step(self, moment: float, size: float) -> None:
        self._steps.append((moment, size))

    @property
    def is_far(self) -> bool:
        return self._far_for >= _FAR_READINGS

    @property
    def has_only_lagged(self) -> bool:
        """Whenever it left the band, the measurement was still on its way to the latest step."""
        return self._has_only_lagged and bool(self._sides)

    @property
    def oscillates(self) -> bool:
        return len(self._sides) > MOST_SWINGS

    def compare(self) -> None:
        """With the latest reading."""
        guard, log, level = self._guard, self._log, self._guard.sensor.level
        self.lowest, self.highest = lowest, highest = self._edges()
        slack = NOISE_BAND * guard.sensor.sigma + _WANDER * self._wander
        log.times.append(guard.now)
        log.setpoint.append(guard.setpoint)
        log.measured.append(guard.reading["pv"])
        log.lowest.append(lowest - slack - _FAR * self._size)
        log.highest.append(highest + slack + _FAR * self._size)

        beyond = max(level - highest, lowest - level) - slack
        side = 1 if level > highest else -1
        if beyond > _NOTICEABLE * self._size:
            self._sides += [side] * (self._sides[-1:] != [side])
            visited = self._home + self._visited
            is_on_its_way = visited.min() - slack < level < visited.max() + slack
            self._has_only_lagged &= is_on_its_way and bool(self._steps) and side * self._steps[-1][1] < 0
        self._far_for = self._far_for + 1 if beyond > _FAR * self._size else 0

    def least_gain(self) -> float:
        """The plant has been at least this many times as strong as its strongest model.

        Noise can hide too high a gain from the band, but not from all the readings together.
        """
        times, course = np.array(self._log.times[self._first :]), self._course
        if self.allows_any_rate or not (self._steps and course.stronger) or times.size < _FEWEST_READINGS:
            return 0.0
        near, *far = (self._least_share(times, added) for added in course.stronger)
        # The response is not linear in the gain, so for a large factor it only counts which it is nearer to.
        halfway = (math.sqrt(gain) for gain, share in zip(STRONGER[1:], far, strict=False) if share > 1 / 2)
        return max([1 + (STRONGER[0] - 1) * near, *halfway])

    def _least_share(self, times: Floats, added: Floats) -> float:
        """How much of `added`, on top of the strongest model's course, the readings surely show."""
        course, measured = self._course, np.array(self._log.measured[self._first :])
        trend, shares = np.linalg.qr(np.vander(times - times[0], 2))[0], []
        # The model's dead time includes the wait for a scan, which the block's own moves do not have.
        for early in (0.0, self._guard.scan_time):
            rows = np.array([measured, 0 * measured])
            for moment, size in self._steps:
                rows[0] -= size * np.interp(times - moment + early, course.times, course.strongest)
                rows[1] += size * np.interp(times - moment + early, course.times, added)
            seen, due = rows - rows @ trend @ trend.T
            share = seen @ due / (due @ due + _TINY)
            left = seen - share * due
            # A slow disturbance does not average out: only its independent stretches count.
            error = left.std() * math.sqrt(correlation_length(left) / (due @ due + _TINY))
            shares.append(share - _SURE * error)
        return float(min(shares))

    @property
    def _visited(self) -> Floats:
        """Where the steps have led, from home."""
        return np.cumsum([0.0, *(size for _, size in self._steps)])

    def _edges(self) -> tuple[float, float]:
        """Allowing for the lag of the measurement's median and of the link."""
        guard, course = self._guard, self._course
        lag = (guard.sensor.lag_samples + 1) * guard.loop.sample_time + guard.scan_time
        moments, sizes = np.array(self._steps or [(0.0, 0.0)]).T
        ages = np.maximum(guard.now - moments - np.array([[0.0], [lag]]), 0.0)
        index = np.minimum(np.rint(ages / course.times[1]).astype(int), course.times.size - 1)
        middle, sigma = course.pv[:, index] @ sizes, _BAND_SIGMAS * course.sigma[:, index] @ np.abs(sizes)
        lowest, highest = float((middle - sigma).min()), float((middle + sigma).max())
        if self.allows_any_rate:
            lowest, highest = min(lowest, self._visited.min()), max(highest, self._visited.max())
        return self._home + lowest, self._home + highest
