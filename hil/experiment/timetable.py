"""How long a run should yet take. It is first guessed from the plant's period, and then from the run."""

from collections.abc import Sequence

from hil.guard import Guard

# Periods, as runs on the emulator take them.
_POINT, _ARRIVAL, _TRIAL, _HAND_BACK = 5.0, 4.0, 4.5, 0.7
_RATE = 3.0  # a measurement travels so many times the swing that the step causes, in a period
_LEAST_LEFT = 0.5  # of what is under way


class Timetable:
    def __init__(self, guard: Guard, with_trial: bool) -> None:
        self._guard, self._with_trial = guard, with_trial
        self._points: list[float] = []  # how long each took
        self._slowness = 1.0  # of the last move between points, over its estimate

    def _period(self) -> float:
        return self._guard.predictor.period if self._guard.predictor else 0.0

    def travel_time(self, distance: float) -> float:
        """For the measurement to go so far, and be calm there."""
        predictor = self._guard.predictor
        if predictor is None:
            return 0.0
        swing = self._guard.loop.limits.step * predictor.best.swing / predictor.best.amplitude
        return self._slowness * (_ARRIVAL + abs(distance) / (_RATE * swing)) * predictor.period

    def note_point(self, seconds: float) -> None:
        self._points.append(seconds)

    def note_travel(self, seconds: float, estimate: float) -> None:
        self._slowness *= seconds / estimate if estimate else 1.0

    def tell(self, distances: Sequence[float], points: int, spent: float = 0.0, more: float = 0.0) -> None:
        """Of what is left. Of its first point, `spent` seconds are done, and `more` are sure to come."""
        if not (period := self._period()):
            return
        point = sum(self._points) / len(self._points) if self._points else _POINT * period
        testing = max(point - spent, more, _LEAST_LEFT * period) + (points - 1) * point if points else 0.0
        ending = (_TRIAL if self._with_trial else _HAND_BACK) * period
        self.tell_left(testing + sum(map(self.travel_time, distances)) + ending)

    def tell_left(self, seconds: float) -> None:
        guard = self._guard
        guard.bench.observer.estimate(min(seconds, guard.deadline - guard.now))
