"""Tries new gains with a small move, and compares the plant with its models and the block with its law."""

import math
import statistics
from bisect import bisect_left
from collections.abc import Awaitable, Callable
from concurrent.futures import Future

import numpy as np

from drivers.device import AUTO, MANUAL
from hil.errors import InputError, RolledBackError
from hil.experiment.analysis import Course, Expectation
from hil.experiment.band import Band
from hil.experiment.guard import Guard, JumpError
from hil.experiment.lever import SetpointLever
from hil.experiment.limits import LimitError
from hil.experiment.transfer import to_automatic, to_manual
from hil.experiment.trial_plan import TrialPlan, plan_trial
from hil.model.pid import Pid
from hil.store.run import StoredLaw, StoredPoint, StoredTrial

_NOISE_PEAK = 4.5  # standard deviations
_LONGEST_WAIT, _SHORTEST_LEG, _LONGEST_LEG = 10.0, 3.0, 12.0  # ultimate periods
_MOST_GAIN = 1.25  # times the strongest model's; that turns a peak of 1.6 into about 1.9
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
        self, guard: Guard, expected: Expectation, points: list[StoredPoint], pid: Pid, output_noise: float
    ) -> None:
        """`output_noise` is the standard deviation that is predicted for the new gains, `pid`."""
        self.guard, self.expected, self.sensor, self.pid = guard, expected, guard.sensor, pid
        self.points, self.log = points, StoredTrial()
        self.warnings: list[str] = []
        self._unrest, self._output_noise = 0.0, _NOISE_PEAK * output_noise
        self._wide_for = 0
        self._overdue_since = math.inf
        self._ask_about_law: Callable[[], Future[StoredLaw]] | None = None
        self._law: StoredLaw | None = None
        self._answered_at, self._is_stepping, self._can_load = -math.inf, True, False
        guard.dead_time = expected.dead_time
        weakest = min(points, key=lambda point: math.hypot(point.sine["re"], point.sine["im"]))
        guard.expect(weakest.member(), weakest.record().out)
        self.sensor.least_blur = min(point.model.noise for point in points)

    @property
    def plan(self) -> TrialPlan:
        return plan_trial(self.guard, self.expected, self.pid, self._output_noise)

    async def wait_for_calm(self) -> None:
        """Under the old gains. What unrest remains widens the band."""
        guard, sensor, period = self.guard, self.sensor, self.expected.period
        size = self.plan.size
        while True:
            await guard.sample()
            first = bisect_left(sensor.times, guard.now - period)
            levels = sensor.levels[max(first, 4) :] + [guard.found["sp"]] * (guard.found["mode"] == AUTO)
            self._unrest = max(max(levels) - min(levels) - 3 * sensor.blur, 0.0)
            waited = guard.now - guard.started
            calm = self._unrest < 0.1 * size
            if waited > period and (calm or waited > _LONGEST_WAIT * period):
                break
        if guard.found["mode"] == AUTO:
            outputs = guard.trace.moves_since(guard.now - period)[1]
            guard.rest = guard.link.inside("out", statistics.median(outputs.tolist()), *guard.loop.limits.out)
            if calm:
                guard.link.state.found["out"] = guard.rest

    def require_a_telling_move(self) -> None:
        plan = self.plan
        if plan.setpoint_step is None and plan.load_step is None:
            raise InputError(plan.why_not)

    async def run(self, ask_about_law: Callable[[], Future[StoredLaw]] | None = None) -> StoredLaw | None:
        """The new gains must be in place. Raises RolledBackError if they misbehave.

        `ask_about_law` starts a check of the device's law on the readings of the trial so far. The last
        answer is returned.
        """
        guard, self._ask_about_law = self.guard, ask_about_law
        try:
            home = await self._take_up(self.pid)
        except (LimitError, JumpError) as error:
            guard.rule_out_a_dead_plant()
            raise UntriedError(f"the new gains were not tried, because first {error}") from None
        try:
            await self._try(home)
        except (LimitError, JumpError) as error:
            guard.response.require_an_answer(to_any_move=True)
            raise RolledBackError(f"in the trial of the new gains {error}") from None
        guard.response.require_an_answer(to_any_move=False)
        if self._law is None or self._answered_at < guard.now:
            await self._has_a_slow_setpoint()
        return self._law

    async def _try(self, home: float) -> None:
        plan = self.plan
        if plan.setpoint_step is None and plan.load_step is not None and self._ask_about_law:
            return await self._try_a_load(home, plan.load_step)
        began, self._can_load = self.guard.now, plan.load_step is not None and bool(self._ask_about_law)
        try:
            await self._try_a_setpoint_step(home, plan.setpoint_step or plan.size)
        except _SlowSetpointError as slow:
            # The block takes as long to bring its set-point back as it has had to move it.
            self._band.allows_any_pace, self._can_load = True, False
            await self._watch(self.guard.now - began + self.expected.period, lambda: self._follow(home))
            if slow.otherwise and not await self._has_a_slow_setpoint():
                raise slow.otherwise from None
            await self._try_a_load(home, plan.load_step or 0.0)
        return None

    async def _take_up(self, pid: Pid) -> float:
        """Puts the gains to work, and returns the set-point at which the loop rests."""
        guard = self.guard
        if guard.reading["mode"] == MANUAL:
            if guard.found["mode"] == MANUAL and not guard.link.state.setpoint_tracks:
                await guard.put({"sp": self.sensor.level})
            await to_automatic(guard, guard.rest)
        home = guard.found["sp"] if guard.found["mode"] == AUTO else guard.reading["sp"]
        await guard.put({"sp": home})  # one that tracks has moved while the gains were written
        for _ in range(_SAMPLES_BEFORE_THE_STEP):
            await guard.sample()
        if guard.found["mode"] == MANUAL:  # a coarse register may not hold the level itself
            self._unrest += max(abs(home - self.sensor.level) - 3 * self.sensor.blur, 0.0)
        self._lever, self._setpoint = SetpointLever(guard, pid), guard.reading["sp"]
        return home

    async def _try_a_setpoint_step(self, home: float, step: float) -> None:
        guard, course = self.guard, self.expected.setpoint
        self._band = Band(guard, course, home, abs(step), self._unrest, self.log)
        due = guard.now + self.expected.period / 2 + guard.link.scan.patience

        async def go_out() -> None:
            await self._follow(home + step)
            is_short = (self._setpoint - home) / step < _ARRIVAL and not guard.loop.limits.out_rate
            if is_short and guard.now > due and not self._band.allows_any_pace:
                self._give_up_the_setpoint()

        await self._watch(self._leg(course), go_out)
        await self._watch(self._leg(course), lambda: self._follow(home))
        await self._blames_the_setpoint()  # a ramp can hide a plant that has grown stronger

    async def _try_a_load(self, home: float, load: float) -> None:
        """A PID that resumes from the wrong output meets just what a step of the load would give it."""
        guard, course = self.guard, self.expected.load
        size = abs(load) * float(np.abs(course.pv).max())
        self._band = Band(guard, course, home, size, self._unrest, self.log)
        self._is_stepping = False
        await to_manual(guard)
        began = guard.now
        await to_automatic(guard, guard.rest + load)
        await guard.put({"sp": home})
        times, outputs = guard.trace.moves_since(began)
        self._band.add_step(float(times[np.argmax((outputs - guard.rest) / load > 0.5)]), load)
        await self._watch(self._leg(course), guard.sample)

    def _leg(self, course: Course) -> float:
        period = self.expected.period
        return float(np.clip(1.2 * course.settling_time, _SHORTEST_LEG * period, _LONGEST_LEG * period))

    async def _follow(self, target: float) -> None:
        """For one sample. The band follows the set-point that the device shows, which it may have altered."""
        guard, before = self.guard, self.guard.now
        await self._lever.move(target)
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
        guard = self.guard
        self._band.compare()
        if self._band.oscillates:
            raise RolledBackError("the loop oscillated in the trial of the new gains")
        too_wide = abs(guard.reading["out"] - guard.rest) > guard.loop.limits.step + self._output_noise
        self._wide_for = self._wide_for + 1 if too_wide else 0
        if self._wide_for >= 3:  # the device's PID passes a spike on, for a moment
            guard.response.require_an_answer(to_any_move=True)
            guard.rule_out_a_dead_plant()
            raise RolledBackError(
                f"in the trial the new gains drove the output to {guard.reading['out']:.4g}"
            )

    async def _account_for_straying(self) -> None:
        """Returns if the trial may go on."""
        guard, band = self.guard, self._band
        is_due = guard.now > self._answered_at + self.expected.period / 2 or not self._awaits_a_sign_of_life()
        if is_due and await self._blames_the_setpoint():
            return
        if band.is_far and not self._awaits_a_sign_of_life():
            guard.rule_out_a_dead_plant()
            strayed = RolledBackError(
                f"in the trial of the new gains the measurement was {self.sensor.level:.4g}, far from the "
                f"predicted {band.lowest:.4g} to {band.highest:.4g}; the plant may have changed, "
                "so tune again"
            )
            # The readings may be too few yet to show a ramp. Those of the way back will add to them.
            may_be_ramped = self._can_load and band.has_only_lagged and guard.response.has_answered
            raise _SlowSetpointError(strayed) if may_be_ramped else strayed

    async def _has_a_slow_setpoint(self) -> bool:
        """Asks whether the block runs its law, and raises RolledBackError if it does not."""
        if self._ask_about_law is None:
            return False

        async def meanwhile() -> None:
            self._compare()

        self._law = law = await self.guard.result_of(self._ask_about_law(), meanwhile)
        self._answered_at = self.guard.now
        if law.status == "contradicted":
            raise RolledBackError(law.message)
        return bool(law.setpoint)

    async def _blames_the_setpoint(self) -> bool:
        is_to_blame = (
            await self._has_a_slow_setpoint() and self._is_stepping and not self._band.allows_any_pace
        )
        if is_to_blame:
            self._give_up_the_setpoint()
        return is_to_blame

    def _give_up_the_setpoint(self) -> None:
        if self._can_load:
            raise _SlowSetpointError
        self._band.allows_any_pace = True
        self.warnings.append(
            "The block does not take a step of the set-point at once, so the trial hardly stirred the loop. "
            "Watch it at the next upset."
        )

    def _awaits_a_sign_of_life(self) -> bool:
        """A plant that has not stirred is no fault of the gains, and automatic would wind up on it."""
        guard = self.guard
        guard.response.require_an_answer(to_any_move=True)
        self._overdue_since = min(self._overdue_since, guard.now)
        return not guard.response.has_answered and guard.now - self._overdue_since < self.expected.period
