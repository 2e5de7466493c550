"""Keeps the predictor abreast of the readings."""

from bisect import bisect_left
from collections.abc import Sequence

from hil.config.loop_file import Loop
from hil.guard.trace import Trace
from hil.guard.watches.sensor import FEW_A_PERIOD, Measurement
from hil.model.estimator import STEPS_A_PERIOD
from hil.model.prediction import Model, Predictor, trend, trend_times

_REPLAYED = 3.0  # periods of earlier readings, from which a new model learns the plant's state
_MOST_AT_ONCE = 400  # readings times models, so that sampling stays on time while they are replayed


def pipe_time(loop: Loop, sensor: Measurement, dead_time: float) -> float:
    """How long the measurement would keep its course if the run stopped now."""
    return dead_time + (sensor.lag_samples + 1) * loop.sample_time


def reach_by_trend(sensor: Measurement, now: float, horizon: float) -> tuple[float, float]:
    level, lately, before = map(sensor.level_at, trend_times(now, horizon))
    ahead = level + trend(level, lately, before, sensor.sigma)
    return min(level, ahead), max(level, ahead)


class CourseWatch:
    def __init__(self, sensor: Measurement, trace: Trace, loop: Loop) -> None:
        self._sensor, self._trace, self._loop = sensor, trace, loop
        self._predictor: Predictor | None = None
        self._known_from = self._next = 0  # readings
        self._stride = 0  # of a replay that is under way, which takes only every so many readings
        self._noise_gains: list[float] = []  # at each reading

    @property
    def predictor(self) -> Predictor | None:
        """None until there is a model, and it has seen enough."""
        return self._predictor if self._predictor and self._predictor.is_ready and self._stride == 0 else None

    @property
    def models(self) -> Sequence[Model]:
        return self._predictor.models if self._predictor else ()

    def expect(self, models: Sequence[Model]) -> None:
        times = self._sensor.times
        self._predictor = Predictor(models, self._trace.moves_since)
        self._next = max(bisect_left(times, times[-1] - _REPLAYED * self._predictor.period), self._known_from)
        self._stride = max(int(self._predictor.period / STEPS_A_PERIOD / self._loop.sample_time), 1)
        self._catch_up(self._predictor)

    def forget(self) -> None:
        """The plant is being changed, so the readings until now say nothing about it."""
        self._known_from = len(self._sensor.times) - 1
        if self._predictor:
            self.expect(self._predictor.models)

    def follow(self, noise_gain: float) -> None:
        """At each reading. A PID that scans between readings passes noise on unseen, by `noise_gain`."""
        self._noise_gains += [noise_gain] * (len(self._sensor.times) - len(self._noise_gains))
        if self._predictor:
            self._catch_up(self._predictor)

    def _catch_up(self, predictor: Predictor) -> None:
        sensor, sigma = self._sensor, self._sensor.sigma
        # A spike shows as one only at the next reading. After the first, the running median stands in.
        # Not for a quick plant, whose whole answer a median would hide.
        is_smoothed = sensor.is_spiky and predictor.period > FEW_A_PERIOD * self._loop.sample_time
        later, values = (sensor.lag_samples, sensor.levels) if is_smoothed else (0, sensor.values)
        end = min(len(sensor.times), len(self._noise_gains)) - max(later, 1)
        stride = self._stride or 1
        stop = min(end, self._next + stride * (_MOST_AT_ONCE // len(predictor.models)))
        for k in range(self._next, stop, stride):
            predictor.observe(sensor.times[k], values[k + later], self._noise_gains[k] * sigma)
        self._next, self._stride = max(self._next, stop), stride * (stop < end)

    def reach(self, dead_time: float) -> tuple[float, float]:
        """The lowest and the highest that the measurement may get to, if the run stopped now."""
        sensor, now = self._sensor, self._sensor.times[-1]
        horizon = pipe_time(self._loop, sensor, dead_time)
        if self.predictor is None or not self.predictor.is_credible:
            return reach_by_trend(sensor, now, horizon)
        lowest, highest = self.predictor.reach(now, horizon, sensor.sigma)
        return min(lowest, sensor.level), max(highest, sensor.level)
