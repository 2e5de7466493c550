"""One run: check, relay and sine at each point, design, and, if asked, write, trial, keep or revert."""

from dataclasses import dataclass, field
from functools import partial

from hil.errors import InfeasibleError, InputError
from hil.experiment.law import check_law
from hil.experiment.operating_points import OperatingPoints
from hil.experiment.point import Point
from hil.guard import Bench, require_writable
from hil.identify.valve import valve_warning
from hil.results.design import nearest_goal
from hil.results.run import RunResult
from hil.store.run import Run, StoredDesign
from hil.workflows.apply import Application, question_about_found_gains, require_no_contradiction
from hil.workflows.design import design_for_device
from hil.workflows.inputs import GoalEntries, with_goal
from hil.workflows.live import consent
from hil.workflows.live.installation import Installation, Plan
from hil.workflows.live.job import Job


@dataclass(frozen=True)
class Tune:
    goal: GoalEntries = field(default_factory=dict)
    apply: bool = False
    ceiling: float | None = None  # on max_sensitivity

    def plan(self, installation: Installation) -> Plan[RunResult]:
        loop = with_goal(installation.loop, self.goal)
        installation.require_idle()
        if self.ceiling and not (loop.goal.max_sensitivity and loop.goal.max_sensitivity <= self.ceiling):
            raise InputError(
                f"goal.max_sensitivity: it must be a number up to the ceiling of {self.ceiling:g}"
            )
        intentions = consent.of_experiment(loop)
        if self.apply:
            require_writable(loop)
            intentions += consent.of_writing(loop) + consent.of_trial(loop)
        return installation.plan_run(loop, partial(tune, apply=self.apply), intentions, computes=True)


async def tune(bench: Bench, *, apply: bool = False) -> Run:
    async with Job(bench, "tune") as job:
        await _experiment(job, apply)
        design = await _design(job)
        job.run.status = "proposed"
        if apply and design.new.misses:
            job.run.warnings.append("No gains were applied, since only the compensator meets the goal.")
        elif apply:
            await Application(job, design).run()
    return job.run


async def _experiment(job: Job, apply: bool) -> None:
    loop, points = job.bench.loop, list[Point]()
    relies_on_the_law = loop.device.has_pid and (apply or loop.experiment.excite == "setpoint")
    await job.ask_for_first_condition()
    try:
        async with job.guard("checking") as guard:
            job.note_as_found(guard)
            if relies_on_the_law:
                await require_no_contradiction(job, guard, exact_only=True)
            await OperatingPoints(guard, points.append).run()
            job.run.out_limits = guard.device_out_limits
    finally:
        job.run.points = [point.stored() for point in points]
    for point in points:
        if warning := await job.compute(valve_warning, point.fit):
            job.run.warnings.append(f"At {point.fit.member.name}: {warning}")
    if loop.device.has_pid:
        job.run.law = await job.compute(check_law, question_about_found_gains(job))


async def _design(job: Job) -> StoredDesign:
    job.bench.observer.phase("designing", 0.9)
    design, notes = await job.compute(design_for_device, job.run.family(), job.bench.loop, job.run.found)
    job.run.design = design
    job.run.warnings += notes
    if not design.meets_goal:
        raise InfeasibleError(nearest_goal(design))
    return design
