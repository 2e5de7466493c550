"""`hil design` and `hil simulate` on a plant that is given as an expression."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hil.cli.design_task import design_task
from hil.cli.options import assignments
from hil.cli.output import Output
from hil.cli.render import design_text, gains_text, simulation_text
from hil.design.exact import choose_for
from hil.design.methods.harmonic import PAPER_LEVEL
from hil.errors import InputError
from hil.experiment.workers import InlineWorker
from hil.model.family import Circle, Member, family_pace
from hil.model.intervals import IntervalPlant
from hil.model.law import ClosedLoop, Law
from hil.model.pid import Pid
from hil.model.simulation import simulate_loop
from hil.simulation_summary import member_summary, worst_summary
from hil.store.run import StoredDesign
from hil.summary import circle_summary, design_summary, nearest_goal, plain
from hil.tomlfile import validated
from hil.typed import TypedGains, TypedStructure, checked_duration


def interval_plant(expression: str, vary: list[str] | None) -> IntervalPlant:
    intervals = {}
    for name, text in assignments("--vary", vary).items():
        try:
            low, high = map(float, text.split(":")) if ":" in text else (float(text),) * 2
        except ValueError:
            raise InputError(f"--vary {name}={text}: write it as NAME=LOW:HIGH, with two numbers") from None
        intervals[name] = low, high
    return IntervalPlant(expression, intervals)


def _require_plot_path(plot: Path | None) -> None:
    if plot is not None:
        from hil.report.simulation import require_plot_path

        require_plot_path(plot)


def _simulated(plant: IntervalPlant, law: Law, duration: float | None, plot: Path | None) -> dict[str, Any]:
    corners, simulations, drawn = plant.corners(), {}, {}
    for name, member in plant.throughout().items():
        loop = ClosedLoop(member, law)
        simulation = simulate_loop(loop, duration)
        simulations[name] = member_summary(simulation)
        if plot is not None and name in corners:
            drawn[name] = loop, simulation
    if plot is None:
        return worst_summary(simulations)
    from hil.report.simulation import save_plot

    save_plot(plot, drawn)
    return worst_summary(simulations) | {"plot": str(plot.resolve())}


def design(
    output: Output,
    plant: IntervalPlant,
    typed: Mapping[str, Any],
    form: Mapping[str, float],
    device_file: Path | None,
    plot: Path | None,
) -> None:
    _require_plot_path(plot)
    structure, goal, rounding, sample_time = design_task(typed, form, device_file)
    choice = InlineWorker().submit(choose_for, plant, structure, goal, rounding, sample_time).result()
    stored, verdict = StoredDesign.of(choice, goal.model_dump(mode="json")), choice.verdict
    if rounding and verdict.stable:
        stored.registers = rounding.registers(verdict.pid)
    result: dict[str, Any] = {"status": "ok"}
    if not stored.meets_goal:
        result = {"status": "infeasible", "reason": nearest_goal(stored)}
    family = [Member(each) for each in plant.corners().values()]
    if all(member.plant.ultimate for member in family):
        pace, level = family_pace(family), stored.details.get("level", PAPER_LEVEL)
        result |= {"ultimate_frequency": pace} | circle_summary(Circle.of(family, level * pace))
    if judged := choice.proposal.compensator:
        result |= _simulated(plant, judged.law.delayed(judged.sample_time / 2), None, plot)
    elif verdict.pid.usable:
        result |= _simulated(plant, structure.law(verdict.pid), None, plot)
    result = plain(result | design_summary(stored) | {"warnings": list(choice.proposal.notes)})
    output.finish(result, lambda: "\n\n".join(design_text(result) + simulation_text(result)))


def simulate(
    output: Output,
    plant: IntervalPlant,
    pid: Pid,
    form: Mapping[str, float],
    duration: float | None,
    plot: Path | None,
) -> None:
    _require_plot_path(plot)
    pid = TypedGains.checked(pid)
    found = _simulated(plant, validated(TypedStructure, form).law(pid), checked_duration(duration), plot)
    result = plain({"status": "ok", "pid": vars(pid)} | found)
    output.finish(
        result, lambda: "\n\n".join([f"Gains: {gains_text(result['pid'])}", *simulation_text(result)])
    )
