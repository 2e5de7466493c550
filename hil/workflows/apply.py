"""Writes a design's gains and tries them, with the device's law checked before the write and in the trial."""

from dataclasses import dataclass

from drivers.device import Values, differing, gains_in
from hil.config.gains import pid_in, structure_of
from hil.config.loop_file import Loop
from hil.errors import InputError, RolledBackError
from hil.experiment.analysis import compute
from hil.experiment.law import LawQuestion, check_law, record_of
from hil.experiment.trials.hosted import HostedTrial
from hil.experiment.trials.prediction import predict
from hil.experiment.trials.trial import Trial, UntriedError
from hil.guard import Bench, Guard, require_writable
from hil.results.run import RunResult
from hil.store.run import Run, StoredDesign
from hil.workflows.design import judged
from hil.workflows.live import consent
from hil.workflows.live.installation import Installation, Plan
from hil.workflows.live.job import Job
from hil.workflows.live.proposal import require_own_design, require_same_gains

_ROUNDING_ALLOWANCE = 1.05  # on the goal's peak sensitivity, for gains that the device has rounded


@dataclass(frozen=True)
class Apply:
    run: str | None = None  # by default the latest proposal
    ceiling: float | None = None  # on max_sensitivity

    def plan(self, installation: Installation) -> Plan[RunResult]:
        installation.require_idle()
        loop, proposal = installation.loop, installation.proposal(self.run)
        design = _require_applicable(proposal, loop, installation.emulated)
        # A run made at the terminal had no ceiling. One that met a goal under the ceiling is under it.
        peak = design.new.predicted["max_sensitivity"]
        if self.ceiling and not min(peak, design.goal.get("max_sensitivity") or peak) <= self.ceiling:
            raise InputError(
                f"run {proposal.id} has a max_sensitivity of {peak:.3g}, past the ceiling of {self.ceiling:g}"
            )
        intentions = consent.of_writing(loop, design.registers) + consent.of_trial(loop)
        return installation.plan_run(loop, lambda bench: apply(bench, proposal), intentions, computes=True)


async def apply(bench: Bench, proposal: Run) -> Run:
    async with Job(bench, "apply") as job:
        job.reuse(proposal)
        design = _require_applicable(proposal, bench.loop, bench.emulated)
        job.run.law = proposal.law
        await Application(job, design).run()
    return job.run


def _require_applicable(proposal: Run, loop: Loop, emulated: bool) -> StoredDesign:
    design = require_own_design(proposal, loop, emulated)
    require_writable(loop)
    if proposal.law and proposal.law.status == "contradicted":
        raise InputError(f"run {proposal.id} cannot be applied. {proposal.law.message} Then tune again")
    if design.new.misses:
        raise InputError(
            f"in run {proposal.id} only the compensator meets the goal, and a PID cannot run it; "
            "`hil control` runs it from this computer"
        )
    return design


def question_about_found_gains(job: Job) -> LawQuestion:
    run, loop = job.run, job.bench.loop
    return LawQuestion(record_of(job.trace, loop), loop, run.found, run.family(), known=run.law)


async def require_no_contradiction(job: Job, guard: Guard, *, exact_only: bool = False) -> None:
    """Of the gains that were found. With `exact_only`, for the few readings before the experiment."""
    law = await compute(guard, check_law, question_about_found_gains(job), exact_only)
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
        expected = await job.compute(predict, run.family(), loop, run.found, design.registers)
        kind, pid = Trial if loop.device.has_pid else HostedTrial, pid_in(loop.device, design.registers)
        guard = job.guard("trial")
        try:
            async with guard:
                require_same_gains(run.found, guard.found)
                guard.expect(out_limits=run.out_limits)
                trial = kind(guard, expected, run.points, pid, design.new.predicted["output_noise"])
                run.trial = trial.log
                # A device with no PID has nowhere to hold the gains: they stay with the run.
                await (self._write_and_try(guard, trial) if loop.device.has_pid else trial.run())
        except RolledBackError as error:
            raise await self._with_its_true_cause(error, guard) from error.__cause__
        run.warnings += trial.warnings
        run.status = "applied"

    async def _write_and_try(self, guard: Guard, trial: Trial) -> None:
        job, run = self._job, self._run
        await trial.wait_for_calm()
        await require_no_contradiction(job, guard)
        trial.require_a_telling_move()
        order = await guard.write_gains(self._design.registers, trial.expected.gain_order)
        await self._take_as_held(guard, trial)
        self._written_at = guard.now
        run.law = law = await trial.run(lambda: self._question_about_new_gains(job.bench.clock.now()))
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
        family, structure = run.family(), structure_of(loop, run.found)
        tuning = await compute(guard, judged, family, structure, design.goal, pid_in(loop.device, held))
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

    async def _with_its_true_cause(self, error: RolledBackError, guard: Guard) -> RolledBackError:
        """Gains are not to blame for what the block has made of them."""
        job, log = self._job, self._run.trial
        was_tried = self._written_at is not None and log and log.times
        if not was_tried or guard.handover is None or job.bench.stop.reason:
            return error
        law = await job.compute(check_law, self._question_about_new_gains(guard.now))
        if law.status != "contradicted":
            return error
        self._run.law = law
        return RolledBackError(
            f"The new gains were not tried as designed. {law.message} {guard.handover.words}"
        )
