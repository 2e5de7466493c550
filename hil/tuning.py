"""One run: check, relay and sine at each point, design, and, if asked, write, trial, keep or revert."""

from hil.errors import InfeasibleError
from hil.experiment import analysis
from hil.experiment.bench import Bench
from hil.experiment.gains import pid_in
from hil.experiment.hosted_trial import HostedTrial
from hil.experiment.install import install
from hil.experiment.itinerary import Itinerary
from hil.experiment.job import Job
from hil.experiment.point import Point
from hil.experiment.proposal import require_applicable, require_same_gains
from hil.experiment.trial import Trial
from hil.store.run import Run, StoredDesign
from hil.summary import nearest_goal


async def tune(bench: Bench, *, apply: bool = False) -> Run:
    async with Job(bench, "tune") as job:
        await _experiment(job)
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
        await _write_and_try(job, require_applicable(proposal, bench.loop, bench.emulated))
    return job.run


async def _experiment(job: Job) -> None:
    points: list[Point] = []
    await job.ask_for_first_condition()
    try:
        async with job.guard("checking") as guard:
            job.run.found = dict(guard.found)
            await Itinerary(guard, points.append).run()
    finally:
        job.run.points = [point.stored() for point in points]
    for point in points:
        job.run.warnings += await job.compute(analysis.warnings_about, point.fit)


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
    run, loop = job.run, job.bench.loop
    expected = await job.compute(analysis.expect, run.family(), loop, run.found, design.registers)
    async with job.guard("trial") as guard:
        require_same_gains(run.found, guard)
        kind, pid = Trial if loop.device.has_pid else HostedTrial, pid_in(loop.device, design.registers)
        trial = kind(guard, expected, run.points, design.new.predicted["output_noise"])
        run.trial = trial.log
        if loop.device.has_pid:
            await trial.wait_for_calm()
            order = await install(guard, design.registers, expected.gain_order)
            await trial.run(pid)
            await job.keep(guard, "apply", design.registers, order)
        else:
            await trial.run(pid)  # there is nowhere to write the gains: they stay with the run
    run.status = "applied"
