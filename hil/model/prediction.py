"""What the measurement should do next, and how sure that is.

With no model it can only follow the measurement's own trend. With models it follows the trend of what they
leave unexplained, so a plant that has changed, or a load that has come, still shows in every forecast.
"""

import math
import statistics
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil.model.arrays import Floats
from hil.model.estimator import STEPS_A_PERIOD, Answer, Estimator, Moves
from hil.model.family import Member
from hil.model.process import Process

NOISE_BAND = 3.0  # standard deviations of a reading: how far the level of a plant at rest seems to move
PIPE_FACTOR = 1.5  # the measurement may yet move this many times what it moved in the last dead time
MODEL_MARGIN = 1.2  # on a move that a model foresees
_LATELY = 1 / 3  # of a horizon
_MEDIAN = 5  # readings
_RENEWAL = 1 / 2  # periods; an expectation was made between one and two such times ago
_MEMORY = 2.0  # periods over which models are compared
_MISFIT = 0.2  # of the way that a model expects, by which the measurement may differ with no surprise
_CREDIBLE = 0.3  # the most doubt of a model that is better than none
_LOST = 10.0  # swings of its test: a model that is so far off has been left behind, as on the way from cold
_OVERDUE = 1.5  # update times, after which a repeated value is a new one
_KEPT = 4096  # steps
_NO_MOVES = np.zeros(0), np.zeros(0)


class Model(NamedTuple):
    process: Process
    amplitude: float  # of the output, in the experiment that found it
    period: float  # of the waves that show the plant best
    doubt: float  # the relative standard deviation of the response to them

    @property
    def is_credible(self) -> bool:
        return self.doubt < _CREDIBLE

    @staticmethod
    def of(process: Process, member: Member, outputs: Floats, span: float, scan_time: float) -> "Model":
        """`outputs` and `span` are those of its record, which cannot have shown a longer period."""
        amplitude = float(np.ptp(outputs)) / 2
        period = min(process.period(amplitude, scan_time), span)
        return Model(process, amplitude, period, member.sigma_at(2 * math.pi / period))


class Expectation(NamedTuple):
    """For the latest readings. It was made at least half a period earlier, but knows the outputs since."""

    time: float
    measured: float
    lowest: float  # of the models
    highest: float
    sigma: float  # of noise and disturbances

    @property
    def beyond(self) -> float:
        """How far the measurement lies outside the models, less what chance explains."""
        return max(self.measured - self.highest, self.lowest - self.measured) - NOISE_BAND * self.sigma


class Strength(NamedTuple):
    """The plant's gain over that of each model, with its standard error."""

    shares: tuple[tuple[float, float], ...]
    real: float  # as in an Answer: noise on the output makes any plant seem weaker by this factor

    def over_the_strongest(self, errors: float) -> float:
        """With so many standard errors added."""
        return min(share + errors * error for share, error in self.shares)

    def over_the_weakest(self, errors: float) -> float:
        most = max(share + errors * error for share, error in self.shares)
        return most / self.real if self.real else math.inf


def trend(now: float, lately: float, before: float, noise: float) -> float:
    """How far a level may yet move, from its values now, a third of a horizon ago and a whole one ago."""
    moved = now - before
    if abs(moved) <= NOISE_BAND * noise:
        return 0.0
    # One that is slowing down goes no further than its present rate would take it.
    at_this_rate = (math.copysign(1, moved) * (now - lately) + NOISE_BAND * noise) / _LATELY
    return math.copysign(PIPE_FACTOR * min(abs(moved), max(at_this_rate, 0.0)), moved)


def trend_times(now: float, horizon: float) -> tuple[float, float, float]:
    """At which `trend` wants its values."""
    return now, now - _LATELY * horizon, now - horizon


class _Track:
    """One model, set against the readings."""

    def __init__(self, model: Model, moves: Moves, time: float, pv: float) -> None:
        self.model, self.estimator = model, Estimator(*model[:3], moves, time, pv)
        first = self.estimator.steps[-1]
        self.times: list[float] = []
        self.unexplained: list[float] = []  # the measurement, less all that the model has moved it by
        self.explained = self.misfit = self.travel = 0.0
        self.weight = self.squares = 0.0  # sums over its recent errors, each weighted by how sure it was
        self._runs = [(first.state, first.spread, 0.0)] * 2  # free ones, the older first: with their travel
        self._renewed = first.time

    def observe(self, time: float, pv: float, readings: int, output_noise: float) -> None:
        estimator = self.estimator
        last = estimator.steps[-1]
        for step in estimator.observe(time, pv, readings, output_noise):
            if last.time - self._renewed >= _RENEWAL * estimator.period:
                self._runs, self._renewed = [self._runs[1], (last.state, last.spread, 0.0)], last.time
            change = estimator.reading(estimator.predicted(step, *last[-2:])[0]) - estimator.reading(
                last.state
            )
            self._runs = [(*estimator.predicted(step, *run[:2]), run[2] + abs(change)) for run in self._runs]
            self.explained, last = self.explained + change, step
        state, spread, self.travel = self._runs[0]
        self.expected = estimator.reading(state)
        self.sigma = math.sqrt(estimator.variance(spread) + last.value_variance)
        fading = math.exp(-(time - self.times[-1]) / (_MEMORY * estimator.period)) if self.times else 0.0
        self.misfit = fading * self.misfit + math.log(self.sigma**2 + (pv - self.expected) ** 2)
        self.weight = fading * self.weight + self.sigma**-2
        self.squares = fading * self.squares + ((pv - self.expected) / self.sigma) ** 2
        self.times.append(time)
        self.unexplained.append(pv - self.explained)
        if len(self.times) > _KEPT:
            del self.times[: _KEPT // 2], self.unexplained[: _KEPT // 2]

    def unexplained_at(self, moment: float) -> float:
        end = min(bisect_left(self.times, moment) + 1, len(self.times))
        return statistics.median(self.unexplained[max(end - _MEDIAN, 0) : end])


class Predictor:
    """Several models stand for a plant that may be any of them, or lie between them."""

    def __init__(self, models: Sequence[Model], moves: Moves) -> None:
        self.models, self._moves = models, moves
        self.period = statistics.fmean(model.period for model in models)
        self._step = min(model.period for model in models) / STEPS_A_PERIOD
        self.surprised_at = -math.inf  # when the measurement last did what no model expected
        self._tracks: list[_Track] = []
        self._waiting: list[tuple[float, float]] = []
        self._last = self._fed = (-math.inf, math.nan)
        self._hold = _OVERDUE * max(each.process.sensor.update_time for each in models)

    def observe(self, time: float, pv: float, output_noise: float = 0.0) -> None:
        """One reading. `output_noise` is how far the output that was read may be off its mean."""
        if pv == self._last[1] and time - self._last[0] < self._hold:
            return
        self._last = time, pv
        if not self._tracks:
            self._tracks = [_Track(model, self._moves, time, pv) for model in self.models]
            self._fed = self._last
            return
        self._waiting.append(self._last)
        if time - self._fed[0] < self._step / 2:
            return
        mean = tuple(map(statistics.fmean, zip(*self._waiting, strict=True)))
        for track in self._tracks:
            track.observe(mean[0], mean[1], len(self._waiting), output_noise)
        self._fed, self._waiting, self._measured = self._last, [], mean[1]
        if self.expectation.beyond > _MISFIT * self._best.travel:
            self.surprised_at = time

    @property
    def is_ready(self) -> bool:
        """It has seen enough to know the plant's state."""
        times = self._tracks[0].times if self._tracks else []
        return len(times) > _MEDIAN and times[-1] - times[0] > _RENEWAL * self.period

    @property
    def is_credible(self) -> bool:
        """Its forecast is better than the measurement's own trend."""
        is_lost = self.expectation.beyond > _LOST * self.best.swing
        return all(model.is_credible for model in self.models) and not is_lost

    @property
    def _best(self) -> _Track:
        return min(self._tracks, key=lambda track: track.misfit)

    @property
    def best(self) -> Estimator:
        """Of the model that has lately fitted best."""
        return self._best.estimator

    @property
    def expectation(self) -> Expectation:
        expected, best = [track.expected for track in self._tracks], self._best
        return Expectation(best.times[-1], self._measured, min(expected), max(expected), best.sigma)

    @property
    def recent_error(self) -> float:
        """The root mean square by which its latest expectations were off."""
        return math.sqrt(self._best.squares / self._best.weight)

    def course(self, times: Floats, moves: tuple[Floats, Floats] = _NO_MOVES) -> Floats:
        """The measurement at later `times`, if the output makes these moves and then stays."""
        return self.best.course(times, moves)

    def effect(self, times: Floats, moments: Floats, changes: Floats) -> Floats:
        """What it adds to that if the output is held higher by `changes`, each from its moment."""
        return self.best.effect(times, moments, changes)

    @property
    def unrest(self) -> float:
        """How far noise and the known disturbances take the measurement, while a loop has yet to act."""
        process, period = self.best.process, self.best.period
        known, friction = process.disturbance, process.actuator.dead_band / 2
        load = (
            (NOISE_BAND * known.wander * math.sqrt(period) / 2 + friction)
            * self.best.swing
            / self.best.amplitude
        )
        return NOISE_BAND * known.noise + load + sum(cycle.amplitude for cycle in known.cycles)

    def reach(self, now: float, horizon: float, noise: float) -> tuple[float, float]:
        """The lowest and the highest that the measurement may be within `horizon`, if the output stays."""
        track = self._best
        changes = self.course(np.linspace(track.times[-1], now + horizon, 2 * _MEDIAN))
        changes = MODEL_MARGIN * (changes - changes[0])
        left, lately, before = map(track.unexplained_at, trend_times(track.times[-1], horizon))
        noise = max(noise, track.estimator.process.disturbance.noise)
        values = (
            left
            + track.explained
            + changes
            + trend(left, lately, before, noise) * np.linspace(0, 1, changes.size)
        )
        return float(values.min()), float(values.max())

    def answer(self, since: float, *, afresh: bool, lateness: float = 0.0) -> Answer:
        """As `Estimator.answer`, but what was due is only the least that the best model leaves possible."""
        answer = self.best.answer(since, afresh=afresh, lateness=lateness)
        least = max(1 - 2 * self._best.model.doubt, 1e-9)
        return replace(answer, share=answer.share / least, error=answer.error / least, due=answer.due * least)

    def strength(self, since: float) -> Strength:
        """Of the answer to the moves that were due to arrive after `since`."""
        answers = [(track.estimator.answer(since, afresh=False), track.model.doubt) for track in self._tracks]
        shares = tuple((a.share, math.hypot(a.error, a.share * doubt)) for a, doubt in answers)
        return Strength(shares, min(answer.real for answer, _ in answers))
