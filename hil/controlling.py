"""Holds a loop at a set-point with a run's controller, from this computer, and hands it back."""

import math
from dataclasses import dataclass, replace
from functools import partial

from drivers.device import AUTO
from hil.errors import InputError
from hil.experiment import analysis
from hil.experiment.bench import Bench
from hil.experiment.gains import structure_of
from hil.experiment.guard import Guard
from hil.experiment.job import Job
from hil.experiment.moves import write_budget
from hil.experiment.pilot import AtRest, Pilot
from hil.experiment.proposal import require_own_design
from hil.experiment.scan import time_to_hand_back
from hil.loopfile import Loop
from hil.model.discrete import EquationController, PidController
from hil.model.family import family_pace
from hil.store.run import Run, StoredControl

_SPARE_SAMPLES = 3
_SPARE_TIME = 1.0  # seconds, for a computer that is late


@dataclass(frozen=True)
class ControlPlan:
    proposal: Run
    name: str  # "compensator" or "pid"
    at_rest: AtRest
    setpoint: float | None  # None: as the loop is found
    duration: float
    warnings: tuple[str, ...]


def plan_control(
    proposal: Run, loop: Loop, emulated: bool, setpoint: float | None = None, duration: float | None = None
) -> ControlPlan:
    """Raises InputError for whatever can be refused without the device."""
    design = require_own_design(proposal, loop, emulated)
    if loop.experiment.excite == "setpoint":
        raise InputError('experiment.excite: "setpoint" keeps the loop in automatic, and this needs manual')
    if setpoint is not None:
        _require_inside(loop, setpoint, "--setpoint")
    duration = _checked_duration(loop, duration)
    if design.compensator and not design.compensator.misses:
        system = design.compensator.difference_equations
        if system is None or system.sample_time != loop.sample_time:
            raise InputError(f"sample_time has changed in the loop file since run {proposal.id}; tune again")
        return ControlPlan(
            proposal, "compensator", partial(EquationController, system), setpoint, duration, ()
        )
    pid = design.new.gains
    structure = replace(structure_of(loop, proposal.found), scan_time=loop.sample_time, pv_filter=0.0)
    warnings = analysis.doubts_about_sampling(proposal, pid, structure)
    return ControlPlan(proposal, "pid", partial(PidController, pid, structure), setpoint, duration, warnings)


def _require_inside(loop: Loop, setpoint: float, source: str) -> None:
    if not loop.limits.pv_room(setpoint) > 0:
        raise InputError(f"{source}: {setpoint:g} is not inside limits.pv, {list(loop.limits.pv)}")


def _checked_duration(loop: Loop, duration: float | None) -> float:
    longest, cause = loop.limits.duration, "which is limits.duration"
    worn_out = (write_budget(loop) - 2) * loop.sample_time  # one write is for the start, and one for rounding
    if not loop.device.is_volatile("out") and worn_out < longest:
        longest = worn_out
        cause = "since the output is written at each sample and device.registers.out is not marked volatile"
    if duration is not None and not 0 < duration <= longest:
        raise InputError(f"--duration: it must be above 0 and at most {longest:g} s, {cause}")
    return duration or longest


async def control(bench: Bench, plan: ControlPlan) -> Run:
    async with Job(bench, "control") as job:
        run = job.run
        job.reuse(plan.proposal)
        run.warnings += plan.warnings
        async with job.guard("checking") as guard:
            run.found = dict(guard.found)
            run.control = log = StoredControl(controller=plan.name, setpoint=_setpoint(guard, plan))
            _tell_what_to_expect(guard, run)
            pilot = await Pilot.engage(guard, plan.at_rest, 2 * math.pi / family_pace(run.family()))
            began = guard.now
            bench.observer.phase("controlling", 0.0)
            while guard.now < min(began + plan.duration, _last_moment(guard)):
                await pilot.steer(log.setpoint)
                log.iae += abs(log.setpoint - guard.reading["pv"]) * (guard.now - began - log.duration)
                log.duration, log.final_error = guard.now - began, log.setpoint - guard.sensor.level
            guard.rule_out_a_dead_plant()
        run.status = "ok"
    return job.run


def _setpoint(guard: Guard, plan: ControlPlan) -> float:
    if plan.setpoint is not None:
        return plan.setpoint
    # In manual the device's set-point may be stale.
    setpoint = guard.found["sp"] if guard.found["mode"] == AUTO else guard.sensor.level
    _require_inside(guard.loop, setpoint, "the loop's set-point")
    return setpoint


def _tell_what_to_expect(guard: Guard, run: Run) -> None:
    guard.dead_time = max(map(analysis.apparent_dead_time, run.family()))
    weakest = min(run.points, key=lambda point: abs(complex(point.sine["re"], point.sine["im"])))
    guard.expect(weakest.member(), weakest.record().out)
    guard.sensor.least_blur = min(point.model.noise for point in run.points)


def _last_moment(guard: Guard) -> float:
    """That still leaves time to hand the loop back within `limits.duration`."""
    limits = guard.loop.limits
    ramp = max(abs(guard.output - guard.found["out"]), limits.step) / (limits.out_rate or math.inf)
    spare = _SPARE_SAMPLES * guard.loop.sample_time + _SPARE_TIME
    return guard.deadline - ramp - time_to_hand_back(guard.loop) - spare
