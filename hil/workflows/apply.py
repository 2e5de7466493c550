"""Applies the gains that an earlier run has proposed."""

from dataclasses import dataclass, replace
from functools import partial

from drivers.device import MANUAL
from hil.config.loop_file import Loop
from hil.errors import InputError
from hil.experiment.analysis import expect_as_measured
from hil.experiment.excitation import OutputExcitation
from hil.experiment.operating_points import go_home, is_among
from hil.experiment.timetable import Timetable
from hil.experiment.transition import Transition
from hil.experiment.trials.prediction import predict
from hil.experiment.trials.trial import Trial
from hil.guard import Bench, Guard, require_writable
from hil.results.run import RunResult
from hil.store.run import Run, StoredDesign, StoredPoint
from hil.workflows.live import consent
from hil.workflows.live.application import Application
from hil.workflows.live.installation import Installation, Plan
from hil.workflows.live.job import Job
from hil.workflows.live.proposal import require_own_design, require_same_gains, with_form_of
from hil.workflows.live.review import review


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
        trial = consent.of_trial(loop, recorded_at=proposal.points[0].pv if proposal.trend_file else None)
        intentions = consent.of_writing(loop) + trial + consent.of_probe(loop)
        plan = installation.plan_run(loop, lambda bench: apply(bench, proposal), intentions, computes=True)
        return replace(
            plan, consent=f"{review(proposal, design, with_form_of(proposal, loop))}\n{plan.consent}"
        )


async def apply(bench: Bench, proposal: Run) -> Run:
    async with Job(bench, "apply") as job:
        job.reuse(proposal)
        design = _require_applicable(proposal, bench.loop, bench.emulated)
        job.run.law = proposal.law
        expected = await job.compute(predict, job.run.family(), bench.loop, job.run.found, design.registers)
        application = Application(job)
        async with application.guard("trial") as guard:
            require_same_gains(proposal.found, guard.found)
            guard.expect(out_limits=proposal.out_limits)
            expect_as_measured(guard, proposal.points)
            await _try_as_found(application, guard, application.prepare(design, expected), proposal.points)
    return job.run


async def _try_as_found(
    application: Application, guard: Guard, trial: Trial, points: list[StoredPoint]
) -> None:
    """A loop that is not running is first taken to where it was tested."""
    loop = guard.loop
    if not loop.device.has_pid:
        await application.try_gains(
            min((point.pv for point in points), key=lambda pv: abs(pv - guard.sensor.level))
        )
        return await application.keep()
    await trial.wait_for_calm()
    await application.require_no_contradiction()
    home_pv = guard.sensor.level
    nearest = min(points, key=lambda point: abs(point.pv - home_pv))
    must_travel = guard.found["mode"] == MANUAL and not is_among(guard, home_pv, points)
    timetable = Timetable(guard, with_trial=True)
    way = timetable.travel_time(nearest.pv - home_pv) * must_travel
    if lack := application.lack_of_time(way, way):
        raise InputError(f"limits.duration: it is too short for the trial, so no gains were written; {lack}")
    timetable.tell_left(trial.duration + 2 * way)
    if not must_travel:
        await application.try_gains(None)
        return await application.keep()
    transition = await Transition.planned(guard, OutputExcitation(guard), nearest.member(), None)
    await transition.to_pv(nearest.pv)
    return_home = partial(go_home, guard, nearest, home_pv, None)
    async with application.away_from_home(return_home):
        await application.try_gains(None)
    await return_home()
    return await application.keep()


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
