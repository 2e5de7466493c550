"""Tries new gains with a small move, and compares the plant with its models and the block with its law."""

import math
import statistics
from collections.abc import Awaitable, Callable

import numpy as np

from drivers.device import AUTO, MANUAL
from hil.errors import InputError, RolledBackError
from hil.experiment.analysis import compute, expect_as_measured
from hil.experiment.calm import Calm
from hil.experiment.excitation import SetpointExcitation
from hil.experiment.law import LawQuestion, check_law
from hil.experiment.trials.band import Band
from hil.experiment.trials.plan import TrialPlan, plan_trial
from hil.experiment.trials.prediction import Prediction, StepResponse
from hil.guard import NOISE_BAND, Guard, JumpError, LimitError
from hil.model.pid import Pid
from hil.store.run import StoredLaw, StoredPoint, StoredTrial

_OUTPUT_PEAK = 4.5  # standard deviations that the output's noise may reach in a whole trial
_WIDE_READINGS = 3  # in a row, since the device's PID passes a spike on for a moment
_LONGEST_WAIT, _SHORTEST_LEG, _LONGEST_LEG = 10.0, 3.0, 12.0  # ultimate periods; three show an oscillation
_LEG = 1.2  # settling times, so that the loop is at rest before it is stepped back
_MOST_GAIN = 1.25  # times the strongest model's; that turns a peak of 1.6 into about 1.9
CALM_SHARE = 0.1  # of the move: a loop that wanders less is calm
_ARRIVAL = 0.7  # of its step, which the set-point must show within half a period
_SAMPLES_BEFORE_THE_STEP = 3  # so that its kick neither hides a bump nor looks like one


class UntriedError(RolledBackError):
    """The gains were written, but something else ended the trial before it had begun."""


class _SlowSetpointError(Exception):
    """The block ramps, filters or limits its set-point, so a step of it tries nothing."""

    def __init__(self, otherwise: RolledBackError | None = None) -> None:
        """If that is only suspected, `otherwise` is the verdict for a block that turns out not to."""
        self.otherwise = otherwise


class Trial:
    def __init__(
        self, guard: Guard, expected: Prediction, points: list[StoredPoint], pid: Pid, output_noise: float
    ) -> None:
        """`output_noise` is the standard deviation that is predicted for the new gains, `pid`."""
        self.guard, self.expected, self.sensor, self.pid = guard, expected, guard.sensor, pid
        self.points, self.log = points, StoredTrial()
        self.warnings: list[str] = []
        self._wander, self._output_noise = 0.0, _OUTPUT_PEAK * output_noise
        self._wide_for = 0
        self._overdue_since = math.inf
        self._law_question: Callable[[], LawQuestion] | None = None
        self._law: StoredLaw | None = None
        self._answered_at, self._is_stepping, self._can_load = -math.inf, True, False
        expect_as_measured(guard, points)

    def plan(self) -> TrialPlan:
        """For the loop as it is now."""
        return plan_trial(self.guard, self.expected, self.pid, self._output_noise)

    async def wait_for_calm(self) -> None:
        """Under the old gains. What wander remains widens the band."""
        guard, period, size = self.guard, self.expected.period, self.plan().size
        calm, is_automatic = Calm(guard, period), guard.found["mode"] == AUTO
        while True:
            await guard.sample()
            self._wander = max(calm.wander(), calm.wander(guard.found["sp"]) if is_automatic else 0.0, 0.0)
            is_calm, waited = self._wander < CALM_SHARE * size, guard.now - guard.started
            if waited > period and (is_calm or waited > _LONGEST_WAIT * period):
                break
        if is_automatic:
            outputs = guard.trace.moves_since(guard.now - period)[1]
            guard.rest_at(statistics.median(outputs.tolist()), settled=True, resume_here=is_calm)

    def require_a_telling_move(self) -> None:
        plan = self.plan()
        if plan.setpoint_step is None and plan.load_step is None:
            raise InputError(plan.why_not)

    async def run(self, law_question: Callable[[], LawQuestion] | None = None) -> StoredLaw | None:
        """The new gains must be in place. Raises RolledBackError if they misbehave.

        `law_question` gives the readings of the trial so far, for a check of the device's law. The last
        answer is returned.
        """
        guard, self._law_question = self.guard, law_question
        try:
            home = await self._take_up(self.pid)
        except (LimitError, JumpError) as error:
            guard.require_response("stopping")
            raise UntriedError(f"the new gains were not tried, because first {error}") from None
        try:
            await self._try(home)
        except (LimitError, JumpError) as error:
            guard.require_response("trial failing")
            raise RolledBackError(f"in the trial of the new gains {error}") from None
        guard.require_response("trial passed")
        if self._law is None or self._answered_at < guard.now:
            await self._check_the_law()
        return self._law

    async def _try(self, home: float) -> None:
        plan = self.plan()
        if plan.setpoint_step is None and plan.load_step is not None and self._law_question:
            return await self._try_a_load(home, plan.load_step)
        began, self._can_load = self.guard.now, plan.load_step is not None and bool(self._law_question)
        try:
            await self._try_a_setpoint_step(home, plan.setpoint_step or plan.size)
        except _SlowSetpointError as slow:
            # The block takes as long to bring its set-point back as it has had to move it.
            self._band.allows_any_rate, self._can_load = True, False
            await self._watch(self.guard.now - began + self.expected.period, lambda: self._follow(home))
            if slow.otherwise and not await self._has_a_slow_setpoint():
                raise slow.otherwise from None
            await self._try_a_load(home, plan.load_step or 0.0)
        return None

    async def _take_up(self, pid: Pid) -> float:
        """Puts the gains to work, and returns the set-point at which the loop rests."""
        guard = self.guard
        home = await guard.to_automatic(guard.rest)
        for _ in range(_SAMPLES_BEFORE_THE_STEP):
            await guard.sample()
        if guard.found["mode"] == MANUAL:  # a coarse register may not hold the level itself
            self._wander += max(abs(home - self.sensor.level) - NOISE_BAND * self.sensor.sigma, 0.0)
        self._excitation, self._setpoint = SetpointExcitation(guard, pid), guard.reading["sp"]
        return home

    async def _try_a_setpoint_step(self, home: float, step: float) -> None:
        guard, course = self.guard, self.expected.setpoint
        self._band = Band(guard, course, home, abs(step), self._wander, self.log)
        due = guard.now + self.expected.period / 2 + guard.write_delay

        async def go_out() -> None:
            await self._follow(home + step)
            is_short = (self._setpoint - home) / step < _ARRIVAL and not guard.loop.limits.out_rate
            if is_short and guard.now > due and not self._band.allows_any_rate:
                self._give_up_the_setpoint()

        await self._watch(self._leg(course), go_out)
        await self._watch(self._leg(course), lambda: self._follow(home))
        await self._blames_the_setpoint()  # a ramp can hide a plant that has grown stronger

    async def _try_a_load(self, home: float, load: float) -> None:
        """A PID that resumes from the wrong output meets just what a step of the load would give it."""
        guard, course = self.guard, self.expected.load
        size = abs(load) * float(np.abs(course.pv).max())
        self._band = Band(guard, course, home, size, self._wander, self.log)
        self._is_stepping = False
        await guard.to_manual()
        began = guard.now
        await guard.to_automatic(guard.rest + load, home)
        times, outputs = guard.trace.moves_since(began)
        self._band.add_step(float(times[np.argmax((outputs - guard.rest) / load > 1 / 2)]), load)
        await self._watch(self._leg(course), guard.sample)

    def _leg(self, course: StepResponse) -> float:
        period = self.expected.period
        return float(np.clip(_LEG * course.settling_time, _SHORTEST_LEG * period, _LONGEST_LEG * period))

    async def _follow(self, target: float) -> None:
        """For one sample. The band follows the set-point that the device shows, which it may have altered."""
        guard, before = self.guard, self.guard.now
        await self._excitation.move(target)
        shown = (await guard.sample())["sp"]
        if shown != self._setpoint:
            self._band.add_step(before, shown - self._setpoint)
            self._setpoint = shown

    async def _watch(self, seconds: float, one_sample: Callable[[], Awaitable[object]]) -> None:
        guard = self.guard
        end = guard.now + seconds
        while guard.now < end:
            await one_sample()
            self._compare()
            if self._band.is_far:
                await self._account_for_straying()
        if (gain := self._band.least_gain()) > _MOST_GAIN and not await self._blames_the_setpoint():
            raise RolledBackError(
                f"in the trial the plant answered at least {gain:.2g} times as strongly as in the "
                "experiment, which leaves the new gains too little margin; tune again"
            )

    def _compare(self) -> None:
        guard, out = self.guard, self.guard.reading["out"]
        self._band.compare()
        if self._band.oscillates:
            raise RolledBackError("the loop oscillated in the trial of the new gains")
        too_wide = abs(out - guard.rest) > guard.loop.limits.step + self._output_noise
        self._wide_for = self._wide_for + 1 if too_wide else 0
        if self._wide_for >= _WIDE_READINGS:
            guard.require_response("trial failing")
            guard.require_response("stopping")
            raise RolledBackError(f"in the trial the new gains drove the output to {out:.4g}")

    async def _account_for_straying(self) -> None:
        """Returns if the trial may go on."""
        guard, band = self.guard, self._band
        is_due = guard.now > self._answered_at + self.expected.period / 2 or not self._awaits_a_sign_of_life()
        if is_due and await self._blames_the_setpoint():
            return
        if band.is_far and not self._awaits_a_sign_of_life():
            guard.require_response("stopping")
            strayed = RolledBackError(
                f"in the trial of the new gains the measurement was {self.sensor.level:.4g}, far from the "
                f"predicted {band.lowest:.4g} to {band.highest:.4g}; the plant may have changed, "
                "so tune again"
            )
            # The readings may be too few yet to show a ramp. Those of the way back will add to them.
            may_be_ramped = self._can_load and band.has_only_lagged and guard.has_answered
            raise _SlowSetpointError(strayed) if may_be_ramped else strayed

    async def _check_the_law(self) -> None:
        """On the readings of the trial so far. Raises RolledBackError if the block does not run it."""
        if self._law_question is None:
            return

        async def compare() -> None:
            self._compare()

        self._law = law = await compute(self.guard, check_law, self._law_question(), meanwhile=compare)
        self._answered_at = self.guard.now
        if law.status == "contradicted":
            raise RolledBackError(law.message)

    async def _has_a_slow_setpoint(self) -> bool:
        await self._check_the_law()
        return bool(self._law and self._law.setpoint)

    async def _blames_the_setpoint(self) -> bool:
        is_slow = await self._has_a_slow_setpoint()
        if is_to_blame := is_slow and self._is_stepping and not self._band.allows_any_rate:
            self._give_up_the_setpoint()
        return is_to_blame

    def _give_up_the_setpoint(self) -> None:
        if self._can_load:
            raise _SlowSetpointError
        self._band.allows_any_rate = True
        self.warnings.append(
            "The block does not take a step of the set-point at once, so the trial hardly stirred the loop. "
            "Watch it at the next upset."
        )

    def _awaits_a_sign_of_life(self) -> bool:
        """A plant that has not stirred is no fault of the gains, and automatic would wind up on it."""
        guard = self.guard
        guard.require_response("trial failing")
        self._overdue_since = min(self._overdue_since, guard.now)
        return not guard.has_answered and guard.now - self._overdue_since < self.expected.period
