"""The responses, margins and poles that given gains have on a plant expression."""

from dataclasses import dataclass, field
from pathlib import Path

from hil.config.given_gains import TypedGains, TypedStructure, checked_duration
from hil.config.toml_file import validated
from hil.errors import InputError
from hil.model.expression import parse_plant
from hil.model.intervals import IntervalPlant
from hil.model.law import ClosedLoop, Law
from hil.model.pid import Pid
from hil.model.simulation import Simulation, simulate_loop
from hil.results.simulation import MemberResult, SimulationResult
from hil.workflows.inputs import Form, Intervals

_PLOT_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Simulate:
    plant: str
    pid: Pid
    vary: Intervals = field(default_factory=dict)
    form: Form = field(default_factory=dict)
    duration: float | None = None
    plot: Path | None = None

    def run(self) -> SimulationResult:
        plant = IntervalPlant(self.plant, self.vary)
        require_plot_path(self.plot)
        result = SimulationResult(pid=TypedGains.checked(self.pid))
        add_simulations(result, plant, self._law(), checked_duration(self.duration), self.plot)
        return result

    def curves(self) -> Simulation:
        """With the responses themselves, for a plant with no intervals."""
        law = self._law()
        return simulate_loop(ClosedLoop(parse_plant(self.plant), law), checked_duration(self.duration))

    def _law(self) -> Law:
        return validated(TypedStructure, self.form).law(TypedGains.checked(self.pid))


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
