"""The responses, margins and poles that given gains have on a plant expression."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from hil.config.given_gains import OwnGains, TypedGains, TypedStructure, checked_duration
from hil.config.toml_file import validated
from hil.design.goal import Goal
from hil.errors import InputError
from hil.model.expression import parse_plant
from hil.model.intervals import IntervalPlant
from hil.model.law import ClosedLoop, Law
from hil.model.pid import Pid, Structure
from hil.model.simulation import Simulation, simulate_loop
from hil.results.simulation import MemberResult, SimulationResult
from hil.workflows.design_task import DesignTask, Target
from hil.workflows.inputs import Form, Intervals

_PLOT_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Simulate:
    plant: str
    gains: Mapping[str, float]  # kc, ti and td, or a profile's own p, i and d; and the weights
    vary: Intervals = field(default_factory=dict)
    target: Target = field(default_factory=Target)
    duration: float | None = None
    plot: Path | None = None

    def run(self) -> SimulationResult:
        plant = IntervalPlant(self.plant, self.vary)
        require_plot_path(self.plot)
        structure, device = self.target.device(next(iter(plant.corners().values())).sign)
        own = OwnGains(self.gains, device)
        result = SimulationResult(pid=own.pid)
        if device:
            result.registers = own.registers or DesignTask(structure, Goal(), device).registers(own.pid)
            result.warnings = own.warnings
            result.add_units(device, ("", ""))
        law = _law(structure, own.pid, self.target.form)
        add_simulations(result, plant, law, checked_duration(self.duration), self.plot)
        return result


def curves(plant: str, pid: Pid, form: Form, duration: float | None) -> Simulation:
    """The responses themselves, for a plant with no intervals."""
    law = _law(validated(TypedStructure, form).structure, TypedGains.checked(pid), form)
    return simulate_loop(ClosedLoop(parse_plant(plant), law), checked_duration(duration))


def _law(structure: Structure, pid: Pid, form: Form) -> Law:
    return replace(structure.law(pid), setpoint_lag=form.get("setpoint_filter", 0.0))


def require_plot_path(path: Path | None) -> None:
    if path and path.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot {path}: the name must end in {', '.join(_PLOT_FORMATS)}")
    if path and not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}")


def add_simulations(
    result: SimulationResult, plant: IntervalPlant, law: Law, duration: float | None, plot: Path | None
) -> None:
    corners, members, drawn = plant.corners(), [], {}
    for name, member in plant.throughout().items():
        simulation = simulate_loop(loop := ClosedLoop(member, law), duration)
        members.append(MemberResult.of(name, simulation))
        if plot is not None and name in corners:
            drawn[name] = loop, simulation
    result.add_members(members)
    if plot is not None:
        from hil.report.simulation import save_plot

        save_plot(plot, drawn)
        result.plot = str(plot.resolve())
