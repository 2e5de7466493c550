"""What a user's own gains would do on a plant that a run has measured, beside the run's proposal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from hil.config.gains import NO_GAINS, Rounding, pid_in
from hil.config.given_gains import OwnGains, checked_duration
from hil.design.gate import DoesNotFitError, Gate
from hil.design.goal import ENTRIES
from hil.design.styles import spelled_out, wishes_of
from hil.errors import InputError
from hil.model.law import ClosedLoop
from hil.model.pid import Pid
from hil.model.simulation import simulate_loop
from hil.results.comparison import trade_off
from hil.results.design import OldGains
from hil.results.simulation import MemberResult, WhatIfResult
from hil.store.home import Home
from hil.store.run import Run
from hil.store.runs import load_run, measured_folder
from hil.workflows.design_task import DesignTask, Target
from hil.workflows.live.workers import compute_here
from hil.workflows.simulate import require_plot_path


@dataclass(frozen=True)
class WhatIf:
    """It stores nothing, and so gives `hil apply` nothing to take."""

    source: str
    gains: Mapping[str, float]  # kc, ti and td, or the device's own p, i and d; and the weights
    target: Target = field(default_factory=Target)  # a profile, in place of the run's own device
    duration: float | None = None
    plot: Path | None = None

    def run(self, home: Home) -> WhatIfResult:
        require_plot_path(self.plot)
        run = load_run(measured_folder(home, self.source))
        if not run.points:
            raise InputError(f"run {run.id} measured no operating point, so it has no plant to try gains on")
        return compute_here(self._tried, run)

    def _task(self, run: Run) -> DesignTask:
        loop = run.read_loop()
        own = DesignTask.for_loop(loop.at_scales(run.known_scales(loop.device)), run.found)
        if not self.target.profile:
            if self.target.form:
                raise InputError("the run already says how its PID is run; leave out the flags that do")
            return own
        structure, device = self.target.device(run.family()[0].plant.sign)
        scan_time = structure.scan_time or own.structure.scan_time
        structure = replace(structure, scan_time=scan_time, out_range=own.structure.out_range)
        return replace(own, structure=structure, device=device)

    def _tried(self, run: Run) -> WhatIfResult:
        task, family = self._task(run), run.family()
        has_old = not self.target.profile and task.device and task.device.has_pid
        own = OwnGains(self.gains, task.device, run.found if has_old else NO_GAINS)
        goal = spelled_out(task.goal, wishes_of(task.goal, family, task.structure))
        yours = task.judged(family, goal, own.pid)
        result = WhatIfResult(run=run.id, pid=own.pid, warnings=own.warnings + task.warnings)
        loops = {each.name: ClosedLoop(each.plant, task.structure.law(own.pid)) for each in family}
        found = {name: simulate_loop(loop, checked_duration(self.duration)) for name, loop in loops.items()}
        result.add_members([MemberResult.of(name, each) for name, each in found.items()])
        result.yours = yours.model_copy(update={"registers": own.registers or yours.registers})
        result.registers, result.nominal, result.predicted = (
            result.yours.registers,
            yours.nominal,
            yours.predicted,
        )
        if has_old and task.device:
            result.old = OldGains(**dict(task.judged(family, goal, pid_in(task.device, run.found))))
        proposed = _as_run_by(task, run)
        if proposed:
            result.proposal = task.judged(family, goal, proposed)
        result.warnings += _not_for_the_device(task, family[0].plant.sign, own.pid, proposed)
        result.limits = {key: limit for key in ENTRIES if (limit := getattr(goal, key)) is not None}
        result.add_units(task.device, task.units)
        result.misses, rival = yours.misses, result.proposal.nominal if result.proposal else None
        result.summary = trade_off(rival, yours.nominal, task.units[1], "your gains", "the proposed ones")
        if self.plot:
            from hil.report.simulation import save_plot

            drawn = {name: (loop, found[name]) for name, loop in loops.items()}
            laws = {
                each.name: ClosedLoop(each.plant, task.structure.law(proposed)) for each in family if proposed
            }
            under = {name: (loop, simulate_loop(loop, self.duration)) for name, loop in laws.items()}
            save_plot(self.plot, drawn, under, task.units)
            result.plot = str(self.plot.resolve())
        return result


def _not_for_the_device(task: DesignTask, sign: int, own: Pid, proposed: Pid | None) -> list[str]:
    """Warnings."""
    if own.kc * sign < 0:
        right = "above" if sign > 0 else "below"
        return [f"--kc has the wrong sign, so your gains drive the plant away. It must be {right} 0 here."]
    warnings = []
    for name, pid in {"Your": own, "The proposed": proposed}.items():
        try:
            if pid and task.device:
                Rounding(task.device).registers(pid)
        except DoesNotFitError as error:
            warnings.append(f"{name} gains do not fit this device ({error}), so they are in ideal form.")
    return warnings


def _as_run_by(task: DesignTask, run: Run) -> Pid | None:
    """The run's proposal, with the weights of this device."""
    if run.design is None or math.isinf(run.design.new.predicted["max_sensitivity"]):
        return None
    return Gate(run.family(), task.structure, task.goal).weighted(run.design.new.gains)
