"""Tries new gains with a small move, and compares the plant with its models and the block with its law."""

import statistics
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from drivers.device import AUTO
from hil.errors import InputError, RolledBackError
from hil.experiment.analysis import Action, compute
from hil.experiment.calm import Calm
from hil.experiment.excitation import SetpointExcitation
from hil.experiment.law import GAIN, INTEGRAL, LATCH, LawQuestion
from hil.experiment.trials.band import Band
from hil.experiment.trials.plan import MOST_ROUNDS, TrialPlan, plan_trial
from hil.experiment.trials.prediction import Prediction, StepResponse
from hil.experiment.trials.strength import judge
from hil.guard import Guard, JumpError, LimitError, way_back
from hil.model.pid import Pid
from hil.model.prediction import Strength
from hil.store.run import StoredLaw, StoredTrial

_OUTPUT_PEAK = 4.5  # standard deviations that the output's noise may reach in a whole trial
_WIDE_READINGS = 3  # in a row, since the device's PID passes a spike on for a moment
# In periods.
_LONGEST_WAIT = 10.0  # for calm under the old gains
_SHORTEST_LEG, _LONGEST_LEG, _AFTER_ARRIVAL = 1.25, 12.0, 0.5  # a loop that swings then prolongs the last leg
_STEADY = 1.0  # for which the loop must have done as designed, before the trial may end
_LONGEST_STRAY = 1.0  # by then the predictor has caught up with a load
_MOST_GAIN, _LEAST_GAIN = 1.25, 0.5  # over the models'; the first turns a peak of 1.6 into about 1.9
_DOUBLED = 2.0  # which a trial must rule out
_SURE, _LIKELY = 3.0, 2.0  # standard errors of that gain; the second once the last round is over
CALM_SHARE = 0.1  # of the move: a loop that wanders less is calm
_ARRIVAL = 0.7  # of its step, which the set-point must show by the end of a leg
_SAMPLES_BEFORE_THE_STEP = 3  # so that its kick neither hides a bump nor looks like one


class UntriedError(RolledBackError):
    """The gains were written, but something else ended the trial before it had begun."""


class _Stray(NamedTuple):
    """The measurement has left its band."""

    time: float
    words: str


class Trial:
    def __init__(self, guard: Guard, expected: Prediction, pid: Pid, output_noise: float) -> None:
        """`output_noise` is the standard deviation that is predicted for the new gains, `pid`.

        The guard must have been told of the models.
        """
        self.guard, self.expected, self.sensor, self.pid = guard, expected, guard.sensor, pid
        self.log = StoredTrial()
        self.warnings: list[str] = []
        self._wander, self._output_noise = 0.0, _OUTPUT_PEAK * output_noise
        self.reserve = 0.0  # seconds that the run will need after it
        self._wide_for = 0
        self._stray: _Stray | None = None  # the first
        self._law_question: Callable[[], LawQuestion] | None = None
        self._law: StoredLaw | None = None
        self._strength: Strength | None = None
        self._is_lawful = True

    @property
    def period(self) -> float:
        return max(self.expected.period, self.guard.predictor.period if self.guard.predictor else 0.0)

    @property
    def duration(self) -> float:
        """If all goes well."""
        return 2 * self._leg(self.expected.setpoint) + _AFTER_ARRIVAL * self.period

    def plan(self) -> TrialPlan:
        """For the loop as it is now."""
        return plan_trial(self.guard, self.expected, self.pid, self._output_noise)

    async def wait_for_calm(self, least: float = 1.0, meanwhile: Action | None = None) -> None:
        """Under the old gains, for at least so many periods. What wander remains is allowed for."""
        guard, size = self.guard, self.plan().size
        calm, is_automatic = Calm(guard, least * self.period), guard.reading["mode"] == AUTO
        while True:
            if meanwhile is not None:
                await meanwhile()
            await guard.sample()
            self._wander = max(calm.wander(), calm.wander(guard.setpoint) if is_automatic else 0.0, 0.0)
            is_calm, waited = self._wander < CALM_SHARE * size, (guard.now - calm.began) / self.period
            if waited > least and guard.predictor and (is_calm or waited > _LONGEST_WAIT):
                break
        if is_automatic:
            outputs = guard.trace.moves_since(guard.now - least * self.period)[1]
            is_at_home = is_calm and guard.setpoint == guard.found["sp"]
            guard.rest_at(statistics.median(outputs.tolist()), settled=True, resume_here=is_at_home)

    def require_a_telling_move(self) -> None:
        plan = self.plan()
        if plan.setpoint_step is None and plan.load_step is None:
            raise InputError(plan.why_not)

    async def run(
        self, place: float | None, law_question: Callable[[], LawQuestion] | None = None
    ) -> StoredLaw | None:
        """The new gains must be in place. Raises RolledBackError if they misbehave.

        `place` is the set-point about which they are tried; by default, where the loop rests as it was found.
        `law_question` gives the readings of the trial so far, for a check of the device's law. The last
        answer is returned.
        """
        guard, self._law_question = self.guard, law_question
        try:
            home = await self._take_up(place)
        except (LimitError, JumpError) as error:
            raise UntriedError(f"the new gains were not tried, because first {error}") from None
        try:
            await self._try(home)
        except LimitError as error:
            raise RolledBackError(f"in the trial of the new gains {error}") from None
        except JumpError as error:
            raise await self._failure(f"in the trial of the new gains {error}") from None
        if guard.ignores_setpoint:
            raise RolledBackError("the block did not answer the set-point, so the new gains were not tried")
        if doubt := await guard.require_response():
            raise RolledBackError(f"the trial of the new gains could not be judged{doubt}")
        return self._law

    async def _take_up(self, place: float | None) -> float:
        """Puts the gains to work, and returns the set-point at which the loop rests."""
        guard = self.guard
        home = await guard.to_automatic(guard.rest, place)
        for _ in range(_SAMPLES_BEFORE_THE_STEP):
            await guard.sample()
        self._excitation = SetpointExcitation(guard)
        return home

    async def _try(self, home: float) -> None:
        """Once, or again while the readings leave the plant's strength or the block's law in doubt."""
        guard, plan = self.guard, self.plan()
        load = plan.load_step if self._law_question else None
        step = plan.setpoint_step or (plan.size if load is None else None)
        self._began = guard.now
        self._error = guard.predictor.recent_error if guard.predictor else 0.0
        for repeats in range(MOST_ROUNDS):
            round_began = guard.now
            if step is not None and not await self._try_a_setpoint_step(home, step):
                if load is None:
                    self.warnings.append(
                        "The block does not take a step of the set-point at once, so the trial hardly "
                        "stirred the loop. Watch it at the next upset."
                    )
                    break
                step, self._began = None, guard.now
            if step is None:
                await self._try_a_load(home, load or 0.0)
            doubts = {GAIN, INTEGRAL, LATCH} & set(self._law.doubts) if self._law and not repeats else set()
            is_in_doubt = doubts or self._may_be_too_strong or self._stray_since(round_began)
            if not is_in_doubt or guard.now + self.duration > self._last_moment:
                break
        if stray := self._stray_since(round_began):
            raise await self._failure(stray.words)
        if self._strength:
            await self._require_strength(self._strength, _LIKELY)

    def _stray_since(self, moment: float) -> _Stray | None:
        return self._stray if self._stray and self._stray.time >= moment else None

    @property
    def _last_moment(self) -> float:
        """That leaves time for a probe, the way home and the hand-back."""
        return self.guard.deadline - way_back(self.guard.loop) - 2 * self.period - self.reserve

    @property
    def _may_be_too_strong(self) -> bool:
        if self._strength is None:
            return False
        most = self._strength.over_the_strongest
        return most(_SURE) > _DOUBLED or most(-1.0) > _MOST_GAIN

    def _new_band(self, home: float, size: float) -> Band:
        guard, predictor = self.guard, self.guard.predictor
        # A valve that sticks hunts, and a sensor that steps does, under any gains.
        hunting = predictor.best.process.actuator.dead_band * self.expected.load.peak if predictor else 0.0
        band = Band(guard, size, self.expected.unrest + hunting + self._wander, self._error, self.log)
        band.add_step(self.sensor.level - home, self.expected.setpoint, home)
        return band

    async def _try_a_setpoint_step(self, home: float, step: float) -> bool:
        """Whether the block took it as a step. One that ramps or limits its set-point tries nothing."""
        guard, course = self.guard, self.expected.setpoint
        self._band = self._new_band(home, abs(step))
        self._band.add_step(step, course, home + step)
        await self._watch(self._leg(course), lambda: self._follow(home + step))
        is_short = (guard.setpoint - home) / step < _ARRIVAL and not guard.loop.limits.out_rate
        self._band.add_step(-step, course, home)
        await self._watch_until_steady(self._leg(course), lambda: self._follow(home))
        return self._is_lawful and not (is_short or (self._law and self._law.setpoint == "ramped"))

    async def _try_a_load(self, home: float, load: float) -> None:
        """A PID that resumes from the wrong output meets just what a step of the load would give it."""
        guard, course = self.guard, self.expected.load
        self._band = self._new_band(home, abs(load) * course.peak)
        await guard.to_manual()
        await guard.to_automatic(guard.rest + load, home)
        self._band.add_step(load, course, home)
        await self._watch_until_steady(max(self._leg(course), 2 * _SHORTEST_LEG * self.period), guard.sample)

    def _leg(self, course: StepResponse) -> float:
        periods = course.arrival / self.period + _AFTER_ARRIVAL
        return min(max(periods, _SHORTEST_LEG), _LONGEST_LEG) * self.period

    async def _follow(self, target: float) -> None:
        """For one sample."""
        await self._excitation.move(target)
        await self.guard.sample()

    async def _watch(self, seconds: float, one_sample: Callable[[], Awaitable[object]]) -> None:
        guard = self.guard
        end = guard.now + seconds
        while guard.now < end:
            await one_sample()
            await self._compare()
        if guard.predictor:
            await self._require_strength(guard.predictor.strength(self._began), _SURE)

    async def _require_strength(self, strength: Strength, errors: float) -> None:
        if (least := strength.over_the_strongest(-errors)) > _MOST_GAIN:
            raise RolledBackError(
                f"in the trial the plant answered at least {least:.2g} times as strongly as in the "
                "experiment, which leaves the new gains too little margin; tune again"
            )
        if strength.over_the_weakest(_SURE) < _LEAST_GAIN:
            raise await self._failure(
                "in the trial the plant answered less than half as strongly as in the experiment; tune again"
            )

    async def _watch_until_steady(self, seconds: float, one_sample: Callable[[], Awaitable[object]]) -> None:
        """The last leg. It goes on while the loop is further from its set-point than designed."""
        guard = self.guard
        last = min(guard.now + _LONGEST_LEG * self.period, self._last_moment)
        await self._watch(seconds, one_sample)
        await self._judge()
        while guard.now < (end := min(self._band.astray_at + _STEADY * self.period, last)):
            await self._watch(end - guard.now, one_sample)
        if guard.is_answer_fading:
            await self._watch(min(_STEADY * self.period, last - guard.now), one_sample)

    async def _compare(self) -> None:
        guard, band, out = self.guard, self._band, self.guard.reading["out"]
        band.compare()
        if band.oscillates:
            raise RolledBackError("the loop oscillated in the trial of the new gains")
        too_wide = abs(out - guard.rest) > guard.loop.limits.step + self._output_noise
        self._wide_for = self._wide_for + 1 if too_wide else 0
        if self._wide_for >= _WIDE_READINGS:
            raise await self._failure(f"in the trial the new gains drove the output to {out:.4g}")
        if band.is_far:
            words = (
                f"in the trial of the new gains the measurement was {self.sensor.level:.4g}, far from the "
                f"predicted {band.lowest:.4g} to {band.highest:.4g}; the plant may have changed, "
                "so tune again"
            )
            # A load may do this once. A plant that has changed does it again in the next round.
            self._stray = self._stray or _Stray(guard.now, words)
            if band.is_very_far or guard.now - self._stray.time > _LONGEST_STRAY * self.period:
                raise await self._failure(words)

    async def _failure(self, words: str) -> RolledBackError:
        """A dead plant is no fault of the gains, and the old ones would wind up on it."""
        return RolledBackError(words + await self.guard.require_response(suspected=True))

    async def _judge(self) -> None:
        """The readings of the trial so far. Raises RolledBackError if the block or the plant is amiss."""
        guard, predictor = self.guard, self.guard.predictor
        if self._law_question is None or predictor is None:
            return
        question = self._law_question(), predictor.models, guard.trace.moves_since(guard.started), self._began
        judged = await compute(guard, judge, *question, watch=self._compare)
        self._law, self._strength, self._is_lawful = judged.law, judged.strength, judged.is_lawful
        if judged.law.status == "contradicted":
            raise RolledBackError(judged.law.message)
        await self._require_strength(judged.strength, _SURE)
