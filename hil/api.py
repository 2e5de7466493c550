"""Design and simulation from Python. `hil` exports what is public."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from hil.errors import InfeasibleError
from hil.workflows.design import DesignForPlant
from hil.workflows.inputs import Margins, Pid, Response, Simulation
from hil.workflows.python_control import as_expression, to_control
from hil.workflows.simulate import Simulate

if TYPE_CHECKING:
    from control import LTI

__all__ = ["Design", "Margins", "Pid", "Response", "Simulation", "design_pid", "simulate", "to_control"]
PlantLike: TypeAlias = "str | LTI"


@dataclass(frozen=True)
class Design:
    method: str
    pid: Pid
    predicted: Mapping[str, float]  # the worst case, under the goal's names, and load_iae
    details: Mapping[str, Any]  # the method's own figures
    warnings: tuple[str, ...]
    compensator: Mapping[str, Any] | None = None  # from the method of that name, as in the JSON


def design_pid(
    plant: PlantLike,
    *,
    delay: float = 0.0,
    vary: Mapping[str, tuple[float, float]] | None = None,
    method: str = "auto",
    settings: Mapping[str, float | complex | str] | None = None,
    controller: Literal["pi", "pd", "pid"] = "pid",
    max_sensitivity: float | None = None,
    overshoot: float | None = None,
    settling_time: float | None = None,
    derivative_filter: float = 10.0,
    scan_time: float = 0.0,
) -> Design:
    """Gains that meet the goal throughout the intervals of `vary`, as `hil design` finds them.

    `delay` adds dead time to the plant. Raises InputError, or InfeasibleError with the nearest goal.
    """
    entries = {"max_sensitivity": max_sensitivity, "overshoot": overshoot, "settling_time": settling_time}
    keys = {key: str(value).strip("()") for key, value in (settings or {}).items()}
    goal: dict[str, Any] = {name: value for name, value in entries.items() if value is not None}
    goal |= {"method": method, "controller": controller, "set": keys}
    form = {"derivative_filter": derivative_filter, "scan_time": scan_time}
    found = DesignForPlant(as_expression(plant, delay), vary or {}, goal, form, simulate=False).run()
    if found.pid is None or found.method is None:
        raise InfeasibleError(found.shortfall)
    compensator = found.compensator.model_dump() if found.compensator else None
    return Design(found.method, found.pid, found.predicted, found.details, tuple(found.warnings), compensator)


def simulate(
    plant: PlantLike,
    pid: Pid,
    *,
    delay: float = 0.0,
    duration: float | None = None,
    derivative_filter: float = 10.0,
    setpoint_filter: float = 0.0,
    scan_time: float = 0.0,
) -> Simulation:
    """Unit steps of the set-point and of a load, with margins and poles. Dead time is exact.

    `setpoint_filter` is the time constant of a lag on the set-point. Raises InputError.
    """
    form = {"derivative_filter": derivative_filter, "scan_time": scan_time}
    form["setpoint_filter"] = setpoint_filter
    return Simulate(as_expression(plant, delay), pid, form=form, duration=duration).curves()
