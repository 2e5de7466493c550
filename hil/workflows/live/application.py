"""Writes a design's gains and tries them, with the device's law checked before the write and in the trial."""

import math
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from drivers.device import AUTO, Signal, Values, differing, gains_in
from hil.config.gains import pid_in
from hil.errors import AbortedError, InputError, RolledBackError
from hil.experiment.analysis import compute
from hil.experiment.law import LawQuestion, check_law, record_of
from hil.experiment.trials.hosted import HostedTrial
from hil.experiment.trials.prediction import Prediction, predict
from hil.experiment.trials.trial import Trial, UntriedError
from hil.guard import Guard, RestartError, way_back
from hil.results.words import clock_time
from hil.store.run import StoredDesign, StoredLaw
from hil.workflows.design_task import DesignTask
from hil.workflows.live.job import Job

_ROUNDING_ALLOWANCE = 1.05  # on the goal's peak sensitivity, for gains that the device has rounded
_SPARE_PERIODS = 3.0  # beside the trial itself: for settling first, and for a probe


class Application:
    trial: Trial

    def __init__(self, job: Job) -> None:
        self._job, self._run = job, job.run
        self._written_at: float | None = None
        self._tried_until = math.inf
        self._order: list[Signal] = []

    @asynccontextmanager
    async def guard(self, phase: str) -> AsyncIterator[Guard]:
        """The run's own. Gains are not to blame for what the block has made of them, and this says so."""
        self._guard = self._job.guard(phase)
        try:
            async with self._guard:
                yield self._guard
        except RolledBackError as error:
            raise await self._with_its_true_cause(error) from error.__cause__

    def question_about_found_gains(self) -> LawQuestion:
        run, loop = self._run, self._job.bench.loop
        return LawQuestion(record_of(self._job.trace, loop), loop, run.found, run.family(), known=run.law)

    async def require_no_contradiction(self, *, exact_only: bool = False) -> None:
        """Of the gains that were found. With `exact_only`, for the few readings before the experiment."""
        law = await compute(self._guard, check_law, self.question_about_found_gains(), exact_only)
        if law.status == "contradicted" or not exact_only:
            self.accept(law)

    @property
    def law(self) -> StoredLaw | None:
        return self._run.law

    def accept(self, law: StoredLaw) -> None:
        self._run.law = law
        if law.status == "contradicted":
            raise InputError(f"No gains were written. {law.message}")

    def prepare(self, design: StoredDesign, expected: Prediction) -> Trial:
        device = self._guard.loop.device
        kind, noise = Trial if device.has_pid else HostedTrial, design.new.predicted["output_noise"]
        self._design, self.trial = (
            design,
            kind(self._guard, expected, pid_in(device, design.registers), noise),
        )
        return self.trial

    def lack_of_time(self, before: float, after: float) -> str:
        """Advice, if the trial might not end within limits.duration. The run needs so many seconds more."""
        guard, trial = self._guard, self.trial
        trial.reserve = after
        end = (
            guard.now + before + trial.duration + _SPARE_PERIODS * trial.period + after + way_back(guard.loop)
        )
        return f"it needs about {clock_time(end - guard.deadline)} more" if end > guard.deadline else ""

    @asynccontextmanager
    async def away_from_home(self, go_home: Callable[[], Awaitable[None]] | None) -> AsyncIterator[None]:
        """Gains that are refused or fail there are no reason to hand the loop back with a leap."""
        try:
            yield
        except (InputError, RolledBackError) as error:
            self._tried_until = self._guard.now
            if go_home is not None and not isinstance(error, UntriedError):
                try:
                    await self._withdraw()
                    await go_home()
                except (AbortedError, InputError, RolledBackError) as failure:
                    if isinstance(failure, RestartError):  # otherwise restoring is all that is left
                        raise
            raise

    async def _withdraw(self) -> None:
        """Takes the new gains off the plant."""
        guard = self._guard
        if guard.loop.experiment.excite == "setpoint" and guard.found["mode"] == AUTO:
            await guard.write_gains(gains_in(guard.found), self._order[::-1] or None)
        else:
            await guard.to_manual()
            await guard.move("out", guard.rest)

    async def try_gains(self, place: float | None) -> None:
        """About the set-point `place`, or where the loop was found. The first call writes them."""
        guard, run, trial = self._guard, self._run, self.trial
        run.trial = trial.log
        if not guard.loop.device.has_pid:  # it has nowhere to hold the gains: they stay with the run
            await trial.run(place)
            return
        trial.require_a_telling_move()
        if self._written_at is None:
            self._order = await guard.write_gains(self._design.registers, trial.expected.gain_order)
            await self._take_as_held()
            self._written_at = guard.now
        run.law = await trial.run(place, lambda: self._question_about_new_gains(guard.bench.clock.now()))

    async def keep(self) -> None:
        run = self._run
        if run.law and run.law.setpoint == "weighted":
            run.warnings.append(
                "The block weights its set-point otherwise than device.pid.setpoint_weight says. The gains "
                "are as robust as predicted, but overshoot and settling will differ."
            )
        if self._guard.loop.device.has_pid:
            await self._job.keep(self._guard, "apply", self._design.registers, self._order)
        run.warnings += dict.fromkeys(self.trial.warnings)
        run.status = "applied"

    async def _take_as_held(self) -> None:
        """A device may round gains more coarsely than their registers. They are then judged again."""
        guard, trial, run, design, loop = self._guard, self.trial, self._run, self._design, self._guard.loop
        held: Values = gains_in(guard.reading.values)
        if not (rounded := differing({s: held[s] for s in design.registers}, design.registers)):
            return
        family, task = run.family(), DesignTask.for_loop(loop, run.found)
        tuning = await compute(guard, task.judged, family, design.goal, pid_in(loop.device, held))
        told = ", ".join(f"{signal} to {value:g}" for signal, value in rounded.items())
        advice = "give each register's `resolution` in the loop file"
        peak, planned = (each.predicted["max_sensitivity"] for each in (tuning, design.new))
        if not peak <= _ROUNDING_ALLOWANCE * max(planned, design.goal.get("max_sensitivity") or planned):
            raise UntriedError(f"the device rounded {told}, which gives a peak of {peak:.3g}; {advice}")
        run.warnings.append(f"The device rounded {told}; {advice}.")
        self._design = run.design = design.model_copy(
            update={"new": tuning.model_copy(update={"misses": []}), "registers": design.registers | rounded}
        )
        run.warnings += [f"With the rounded gains, {miss}." for miss in tuning.misses]
        trial.pid = tuning.gains
        trial.expected = await compute(guard, predict, family, loop, run.found, held)

    def _question_about_new_gains(self, until: float) -> LawQuestion:
        run, loop = self._run, self._job.bench.loop
        record = record_of(self._job.trace, loop, self._written_at or 0.0)
        registers = {**run.found, **self._design.registers}
        record = record.only(record.times <= until)
        return LawQuestion(record, loop, registers, run.family(), run.found, run.law)

    async def _with_its_true_cause(self, error: RolledBackError) -> RolledBackError:
        job, guard, log = self._job, self._guard, self._run.trial
        was_tried = self._written_at is not None and log and log.times
        if not was_tried or guard.handover is None or job.bench.stop.reason:
            return error
        law = await job.compute(check_law, self._question_about_new_gains(min(guard.now, self._tried_until)))
        if law.status != "contradicted":
            return error
        self._run.law = law
        return RolledBackError(
            f"The new gains were not tried as designed. {law.message} {guard.handover.words}"
        )
