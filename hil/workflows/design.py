"""Design with no experiment: for a plant expression, or again from a run. A run's own design is here too."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.device import Signal, Values
from hil.config.gains import NO_GAINS, Rounding, pid_in, structure_of
from hil.config.given_gains import TypedStructure
from hil.config.loop_file import Loop
from hil.config.toml_file import validated
from hil.design.choice import choose
from hil.design.gate import Gate
from hil.design.given_plant import choose_for, goal_without_experiment
from hil.design.goal import Goal
from hil.design.methods.harmonic import PAPER_LEVEL
from hil.errors import InputError
from hil.model.family import Circle, Family, Member, mean_crossover
from hil.model.intervals import IntervalPlant
from hil.model.pid import Pid, Structure
from hil.results.design import nearest_goal
from hil.results.run import RunResult
from hil.results.simulation import SimulationResult
from hil.store.history import History
from hil.store.home import Home
from hil.store.run import Run, StoredDesign, StoredTuning
from hil.store.runs import load_run, new_run_id, run_folder, save_run
from hil.workflows.inputs import Form, GoalEntries, Intervals, changed_goal, open_loop, with_goal
from hil.workflows.live.workers import compute_here
from hil.workflows.simulate import add_simulations, require_plot_path


class DesignTask(NamedTuple):
    """What to design for, in the order in which `choose` takes it."""

    structure: Structure
    goal: Goal
    rounding: Rounding | None = None
    sample_time: float | None = None

    @staticmethod
    def of(entries: GoalEntries, form: Form, loop_file: Path | None) -> "DesignTask":
        """Where no device is connected."""
        if loop_file is None:
            goal = goal_without_experiment(changed_goal(Goal(), entries), entries)
            return DesignTask(validated(TypedStructure, form).structure, goal)
        if form:
            raise InputError("--loop already says how the device runs its PID; leave out the flags that do")
        loop = open_loop(loop_file)
        typed = {*entries, *loop.goal.model_fields_set}
        goal = goal_without_experiment(with_goal(loop, entries).full_goal, typed)
        return DesignTask(structure_of(loop, NO_GAINS), goal, Rounding(loop.device), loop.sample_time)

    def solve(self, family: Family) -> tuple[StoredDesign, list[str]]:
        """The design, and notes for the user. Raises InfeasibleError if no method applies."""
        choice = choose(family, *self)
        return StoredDesign.of(choice, self.goal, self.rounding), list(choice.proposal.notes)

    @property
    def warnings(self) -> list[str]:
        return self.rounding.unread_scales if self.rounding else []


def judged(family: Family, structure: Structure, goal: Goal | Mapping[str, Any], pid: Pid) -> StoredTuning:
    """Of gains as they are, unrounded."""
    with np.errstate(all="ignore"):
        return StoredTuning.of(Gate(family, structure, Goal.model_validate(goal)).judge_as_is(pid))


def design_for_device(family: Family, loop: Loop, found: Values) -> tuple[StoredDesign, list[str]]:
    """Beside what its old gains do, if it has any."""
    task = DesignTask(structure_of(loop, found), loop.full_goal, Rounding(loop.device), loop.sample_time)
    design, notes = task.solve(family)
    if loop.device.has_pid:
        design.old = judged(family, task.structure, task.goal, pid_in(loop.device, found))
    return design, notes


@dataclass(frozen=True)
class DesignForPlant:
    plant: str
    vary: Intervals = field(default_factory=dict)
    goal: GoalEntries = field(default_factory=dict)
    form: Form = field(default_factory=dict)
    loop_file: Path | None = None  # for its device and its goal
    plot: Path | None = None
    simulate: bool = True

    def run(self) -> SimulationResult:
        plant = IntervalPlant(self.plant, self.vary)
        require_plot_path(self.plot)
        task = DesignTask.of(self.goal, self.form, self.loop_file)
        choice = compute_here(choose_for, plant, *task)
        design = StoredDesign.of(choice, task.goal, task.rounding)
        result = SimulationResult(warnings=[*choice.proposal.notes, *task.warnings])
        family = [Member(each) for each in plant.corners().values()]
        if all(member.plant.ultimate for member in family):
            crossover = mean_crossover(family)
            level = design.details.get("level", PAPER_LEVEL)
            result.add_circle(crossover, Circle.of(family, level * crossover))
        if self.simulate and (own := choice.proposal.compensator):
            add_simulations(result, plant, own.law.delayed(own.sample_time / 2), None, self.plot)
        elif self.simulate and choice.verdict.pid.usable:
            add_simulations(result, plant, task.structure.law(choice.verdict.pid), None, self.plot)
        result.add_design(design)
        return result


@dataclass(frozen=True)
class DesignFromRun:
    """It stores a new proposal, which `hil apply` takes like any other."""

    source: str
    goal: GoalEntries = field(default_factory=dict)

    def run(self, home: Home) -> RunResult:
        source = load_run(run_folder(home, self.source))
        loop = with_goal(source.read_loop(), self.goal)
        if not source.points:
            raise InputError(
                f"run {source.id} measured no operating point, so nothing can be designed from it"
            )
        if shortfall := source.shortfall(loop.experiment.point_count):
            shortfall.append("These gains hold only for what was measured. Tune again when you can.")
        found, scales = _last_known_state(home, source), source.known_scales(loop.device)
        design, notes = compute_here(design_for_device, source.family(), loop.at_scales(scales), found)
        run = Run.begun(new_run_id(), "design", loop, source.loop_key, source.emulated)
        run.reuse(source)
        run.found, run.scales, run.design, run.law = found, scales, design, source.law
        run.status, run.warnings = "proposed", list(dict.fromkeys(source.warnings + notes + shortfall))
        if not design.meets_goal:
            run.status, run.reason = "infeasible", nearest_goal(design)
        save_run(home, run)
        return RunResult.of(run)


def _last_known_state(home: Home, source: Run) -> dict[Signal, float]:
    """What the run found, with the gains that hil has written since. An emulated plant keeps none."""
    state = dict(source.found)
    for entry in [] if source.emulated else History(home.of_loop(source.loop_key)).entries():
        if entry.action in ("apply", "rollback") and entry.time >= source.started:
            state |= entry.after
    return state
