"""Design and simulation from Python. `hil` exports what is public."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from hil.errors import InfeasibleError
from hil.workflows.design import DesignForPlant
from hil.workflows.design_task import Target
from hil.workflows.inputs import Margins, Pid, Response, Simulation
from hil.workflows.python_control import as_expression, to_control
from hil.workflows.simulate import curves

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
    style: Literal["gentle", "balanced", "fast"] | None = None,
    controller: Literal["pi", "pd", "pid"] | None = None,
    max_sensitivity: float | None = None,
    overshoot: float | None = None,
    settling_time: float | None = None,
    derivative_filter: float = 10.0,
    scan_time: float = 0.0,
    setpoint_weight: float | None = None,
) -> Design:
    """Gains that meet the goal throughout the intervals of `vary`, as `hil design` finds them.

    `delay` adds dead time to the plant, and `setpoint_weight` fixes b: 1 is a PID that has no weight.
    Raises InputError, or InfeasibleError with the nearest goal.
    """
    entries = {"max_sensitivity": max_sensitivity, "overshoot": overshoot, "settling_time": settling_time}
    keys = {key: str(value).strip("()") for key, value in (settings or {}).items()}
    goal = _given(**entries, style=style, controller=controller) | {"method": method, "set": keys}
    form = {"derivative_filter": derivative_filter, "scan_time": scan_time}
    target = Target(form | _given(setpoint_weight=setpoint_weight))
    found = DesignForPlant(as_expression(plant, delay), vary or {}, goal, target, in_full=False).run()
    if found.pid is None or found.method is None:
        raise InfeasibleError(found.shortfall)
    compensator = found.compensator.model_dump() if found.compensator else None
    return Design(found.method, found.pid, found.predicted, found.details, tuple(found.warnings), compensator)


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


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
    return curves(as_expression(plant, delay), pid, form, duration)
