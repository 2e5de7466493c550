"""One run: check, relay and sine at each point, design, and, if asked, write, trial, keep or revert."""

from hil.errors import InfeasibleError
from hil.experiment import analysis
from hil.experiment.applying import Application, question_about_found_gains, require_no_contradiction
from hil.experiment.bench import Bench
from hil.experiment.install import require_writable
from hil.experiment.itinerary import Itinerary
from hil.experiment.job import Job
from hil.experiment.law import check_law
from hil.experiment.point import Point
from hil.experiment.proposal import require_applicable
from hil.store.run import Run, StoredDesign
from hil.summary import nearest_goal


async def tune(bench: Bench, *, apply: bool = False) -> Run:
    async with Job(bench, "tune") as job:
        if apply:
            require_writable(bench.loop)
        await _experiment(job, apply)
        design = await _design(job)
        job.run.status = "proposed"
        if apply and design.new.misses:
            job.run.warnings.append("No gains were applied, since only the compensator meets the goal.")
        elif apply:
            await _write_and_try(job, design)
    return job.run


async def apply(bench: Bench, proposal: Run) -> Run:
    async with Job(bench, "apply") as job:
        job.reuse(proposal)
        design = require_applicable(proposal, bench.loop, bench.emulated)
        job.run.law = proposal.law
        await _write_and_try(job, design)
    return job.run


async def _experiment(job: Job, apply: bool) -> None:
    points: list[Point] = []
    loop = job.bench.loop
    await job.ask_for_first_condition()
    try:
        async with job.guard("checking") as guard:
            job.run.found = dict(guard.found)
            if loop.device.has_pid and (
                apply or loop.experiment.excite == "setpoint"
            ):  # both rely on the law
                await require_no_contradiction(job, guard, exact_only=True)
            await Itinerary(guard, points.append).run()
            job.run.out_limits = guard.device_out_limits
    finally:
        job.run.points = [point.stored() for point in points]
    for point in points:
        job.run.warnings += await job.compute(analysis.warnings_about, point.fit)
    if loop.device.has_pid:
        job.run.law = await job.compute(check_law, question_about_found_gains(job))


async def _design(job: Job) -> StoredDesign:
    job.bench.observer.phase("designing", 0.9)
    design, notes = await job.compute(analysis.propose, job.run.family(), job.bench.loop, job.run.found)
    if not job.bench.loop.device.has_pid:
        design.old = None
    job.run.design = design
    job.run.warnings += notes
    if not design.meets_goal:
        raise InfeasibleError(nearest_goal(design))
    return design


async def _write_and_try(job: Job, design: StoredDesign) -> None:
    await Application(job, design).run()
    job.run.status = "applied"
