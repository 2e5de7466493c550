"""Writes a design's gains and tries them, with the device's law checked before the write and in the trial."""

from concurrent.futures import Future

from drivers.device import Values
from hil.errors import InputError, RolledBackError
from hil.experiment import analysis
from hil.experiment.gains import pid_in
from hil.experiment.guard import Guard
from hil.experiment.hosted_trial import HostedTrial
from hil.experiment.install import install
from hil.experiment.job import Job
from hil.experiment.law import LawQuestion, check_law
from hil.experiment.ledger import differing, gains_in
from hil.experiment.proposal import require_same_gains
from hil.experiment.trial import Trial, UntriedError
from hil.store.run import StoredDesign, StoredLaw

_ROUNDING_ALLOWANCE = 1.05  # on the goal's peak sensitivity, for gains that the device has rounded


def question_about_found_gains(job: Job) -> LawQuestion:
    run, loop = job.run, job.bench.loop
    return LawQuestion(job.trace.controller_record(loop), loop, run.found, run.family(), known=run.law)


async def require_no_contradiction(job: Job, guard: Guard, *, exact_only: bool = False) -> None:
    """Of the gains that were found. With `exact_only`, for the few readings before the experiment."""
    law = await guard.result_of(
        job.bench.worker.submit(check_law, question_about_found_gains(job), exact_only)
    )
    if law.status == "contradicted" or not exact_only:
        job.run.law = law
    if law.status == "contradicted":
        raise InputError(f"No gains were written. {law.message}")


class Application:
    def __init__(self, job: Job, design: StoredDesign) -> None:
        self._job, self._run, self._design = job, job.run, design
        self._written_at: float | None = None

    async def run(self) -> None:
        job, run, design = self._job, self._run, self._design
        loop = job.bench.loop
        expected = await job.compute(analysis.expect, run.family(), loop, run.found, design.registers)
        kind, pid = Trial if loop.device.has_pid else HostedTrial, pid_in(loop.device, design.registers)
        guard = job.guard("trial")
        try:
            async with guard:
                require_same_gains(run.found, guard)
                if run.out_limits:
                    guard.expect_out_limits(run.out_limits)
                trial = kind(guard, expected, run.points, pid, design.new.predicted["output_noise"])
                run.trial = trial.log
                # A device with no PID has nowhere to hold the gains: they stay with the run.
                await (self._write_and_try(guard, trial) if loop.device.has_pid else trial.run())
        except RolledBackError as error:
            raise await self._with_its_true_cause(error, guard) from error.__cause__
        run.warnings += trial.warnings

    async def _write_and_try(self, guard: Guard, trial: Trial) -> None:
        job, run = self._job, self._run
        await trial.wait_for_calm()
        await require_no_contradiction(job, guard)
        trial.require_a_telling_move()
        order = await install(guard, self._design.registers, trial.expected.gain_order)
        await self._take_as_held(guard, trial)
        self._written_at = guard.now
        run.law = law = await trial.run(self._ask_about_new_gains)
        if law and law.setpoint == "weighted":
            run.warnings.append(
                "The block weights its set-point otherwise than device.pid.setpoint_weight says. The gains "
                "are as robust as predicted, but overshoot and settling will differ."
            )
        await job.keep(guard, "apply", self._design.registers, order)

    async def _take_as_held(self, guard: Guard, trial: Trial) -> None:
        """A device may round gains more coarsely than their registers. They are then judged again."""
        run, design, loop = self._run, self._design, guard.loop
        held: Values = gains_in(guard.reading.values)
        if not (rounded := differing({s: held[s] for s in design.registers}, design.registers)):
            return
        submit, family = guard.bench.worker.submit, run.family()
        tuning = await guard.result_of(submit(analysis.judge_as_held, family, loop, run.found, design, held))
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
        trial.expected = await guard.result_of(submit(analysis.expect, family, loop, run.found, held))

    def _question_about_new_gains(self, until: float) -> LawQuestion:
        run, loop = self._run, self._job.bench.loop
        record = self._job.trace.controller_record(loop, self._written_at or 0.0)
        registers = {**run.found, **self._design.registers}
        return LawQuestion(
            record.only(record.times <= until), loop, registers, run.family(), run.found, run.law
        )

    def _ask_about_new_gains(self) -> Future[StoredLaw]:
        bench = self._job.bench
        return bench.worker.submit(check_law, self._question_about_new_gains(bench.clock.now()))

    async def _with_its_true_cause(self, error: RolledBackError, guard: Guard) -> RolledBackError:
        """Gains are not to blame for what the block has made of them."""
        job, log = self._job, self._run.trial
        if (
            self._written_at is None
            or guard.handover is None
            or not (log and log.times)
            or job.bench.stop.reason
        ):
            return error
        law = await job.compute(check_law, self._question_about_new_gains(guard.now))
        if law.status != "contradicted":
            return error
        self._run.law = law
        return RolledBackError(
            f"The new gains were not tried as designed. {law.message} {guard.handover.words}"
        )
