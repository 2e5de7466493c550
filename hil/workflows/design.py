"""Design with no experiment: for a plant expression, or again from a run. A run's own design is here too."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from drivers.device import Signal, Values, gains_in
from hil.config.gains import pid_in
from hil.config.loop_file import Loop
from hil.design.given_plant import choose_for
from hil.design.methods.harmonic import PAPER_LEVEL
from hil.errors import InfeasibleError, InputError
from hil.model.family import Circle, Family, Member, mean_crossover
from hil.model.intervals import IntervalPlant
from hil.results.design import nearest_goal
from hil.results.run import RunResult
from hil.results.simulation import SimulationResult
from hil.store.history import History
from hil.store.home import Home
from hil.store.run import Run, StoredDesign
from hil.store.runs import load_run, measured_folder, new_run_id, save_run
from hil.workflows.design_task import DesignTask, Target
from hil.workflows.inputs import GoalEntries, Intervals, with_goal
from hil.workflows.live.workers import compute_here
from hil.workflows.simulate import add_simulations, require_plot_path
from hil.workflows.typed_gains import typed_design


def design_for_device(family: Family, loop: Loop, found: Values) -> tuple[StoredDesign, list[str]]:
    """Beside what its old gains do, if it has any."""
    task = DesignTask.for_loop(loop, found)
    design, notes = task.solve(family)
    return _beside_the_old(task, design, family, found), notes


def _beside_the_old(task: DesignTask, design: StoredDesign, family: Family, found: Values) -> StoredDesign:
    if not (task.device and task.device.has_pid):
        return design
    old = task.judged(family, design.goal, pid_in(task.device, found))
    return design.model_copy(update={"old": old.model_copy(update={"registers": gains_in(found)})})


def compared(design: StoredDesign, family: Family, loop: Loop, found: Values) -> StoredDesign:
    """With the styles beside it. That takes a while, so it is done once the plant is handed back."""
    task = DesignTask.for_loop(loop, found)
    if not design.new.nominal:  # an earlier release has stored it
        design = design.model_copy(update={"new": task.shown(design.new, family)})
        design = _beside_the_old(task, design, family, found)
    return task.with_alternatives(design, family)


@dataclass(frozen=True)
class DesignForPlant:
    plant: str
    vary: Intervals = field(default_factory=dict)
    goal: GoalEntries = field(default_factory=dict)
    target: Target = field(default_factory=Target)
    plot: Path | None = None
    in_full: bool = True  # with the responses and the styles

    def run(self) -> SimulationResult:
        plant = IntervalPlant(self.plant, self.vary)
        require_plot_path(self.plot)
        family = [Member(each) for each in plant.corners().values()]
        task = DesignTask.of(self.goal, self.target, family[0].plant.sign)
        choice = compute_here(choose_for, plant, task.structure, task.goal, task.realise, task.sample_time)
        design, notes = compute_here(task.stored, choice, family)
        result = SimulationResult(warnings=[*notes, *task.warnings])
        if all(member.plant.ultimate for member in family):
            crossover = mean_crossover(family)
            level = design.details.get("level", PAPER_LEVEL)
            result.add_circle(crossover, Circle.of(family, level * crossover))
        if self.in_full:
            design = compute_here(task.with_alternatives, design, family)
            if own := choice.proposal.compensator:
                add_simulations(result, plant, own.law.delayed(own.sample_time / 2), None, self.plot)
            elif choice.verdict.pid.usable:
                add_simulations(result, plant, task.structure.law(choice.verdict.pid), None, self.plot)
        result.add_units(task.device, task.units)
        result.add_design(design)
        return result


@dataclass(frozen=True)
class DesignFromRun:
    """It stores a new proposal, which `hil apply` takes like any other."""

    source: str
    goal: GoalEntries = field(default_factory=dict)
    gains: Mapping[str, float] | None = None  # a user's own, in the device's form and units, to be judged
    present: Values | None = None  # the device's gains, where this computer's history cannot know them
    run_id: str | None = None  # of the new proposal

    def run(self, home: Home) -> RunResult:
        source = measured_run(home, self.source)
        loop = with_goal(source.read_loop(), self.goal)
        if shortfall := source.shortfall(loop.experiment.point_count):
            shortfall.append("These gains hold only for what was measured. Tune again when you can.")
        found, scales = last_known_state(home, source, self.present), source.known_scales(loop.device)
        question = source.family(), loop.at_scales(scales), found
        design, notes = compute_here(design_for_device, *question)
        design = compute_here(compared, design, *question)
        if self.gains is not None:
            typed = compute_here(typed_design, self.gains, *question, source.design)
            if typed.new.misses:
                raise InfeasibleError(f"the typed gains miss the goal: {' and '.join(typed.new.misses)}")
            beside = {"old": design.old, "styles": design.styles, "best_pi": design.best_pi}
            design, notes = typed.model_copy(update=beside), typed.notes
        run = Run.begun(self.run_id or new_run_id(), "design", loop, source.loop_key, source.emulated)
        run.reuse(source)
        run.loop_file = source.loop_file
        run.found, run.scales, run.law = found, scales, source.law
        return store_proposal(home, run, design, source.lasting_warnings + notes + shortfall)


def store_proposal(home: Home, run: Run, design: StoredDesign, warnings: list[str]) -> RunResult:
    """Ends a run that has made no test of its own."""
    run.design, run.status, run.warnings = design, "proposed", list(dict.fromkeys(warnings))
    if not design.meets_goal:
        run.status, run.reason = "infeasible", nearest_goal(design)
    save_run(home, run)
    return RunResult.of(run)


def measured_run(home: Home, name: str) -> Run:
    source = load_run(measured_folder(home, name))
    if not source.points:
        raise InputError(f"run {source.id} measured no operating point, so nothing can be designed from it")
    return source


def last_known_state(home: Home, source: Run, present: Values | None = None) -> dict[Signal, float]:
    """What the run found, with the gains that hil has written since. An emulated plant keeps none."""
    state = dict(source.found)
    for entry in [] if source.emulated else History(home.of_loop(source.loop_key)).entries():
        if entry.action in ("apply", "rollback") and entry.time >= source.started:
            state |= entry.after
    return state | dict(present or {})
