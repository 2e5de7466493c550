"""Design and simulation from Python. `hil` exports what is public."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from hil.design.exact import choose_for, goal_at_desk
from hil.design.goal import Goal
from hil.errors import InfeasibleError, InputError
from hil.model.expression import parse_plant
from hil.model.intervals import IntervalPlant
from hil.model.law import ClosedLoop
from hil.model.pid import Pid
from hil.model.python_control import expression_of, transfer_function
from hil.model.simulation import Simulation, simulate_loop
from hil.store.run import StoredDesign
from hil.summary import nearest_goal
from hil.tomlfile import validated
from hil.typed import TypedGains, TypedStructure, checked_duration

if TYPE_CHECKING:
    from control import LTI, TransferFunction

PlantLike: TypeAlias = "str | LTI"


@dataclass(frozen=True)
class Design:
    method: str
    pid: Pid
    predicted: Mapping[str, float]  # the worst case, under the goal's names, and load_iae
    details: Mapping[str, Any]  # the method's own figures
    warnings: tuple[str, ...]
    compensator: Mapping[str, Any] | None = None  # from the method of that name, as in the JSON


def _expression(plant: PlantLike, delay: float) -> str:
    text = plant if isinstance(plant, str) else expression_of(plant)
    if not (isinstance(delay, int | float) and 0 <= delay < math.inf):
        raise InputError("delay: it must be a number of seconds, zero or more")
    return f"({text})*exp(-{float(delay)!r}*s)" if delay else text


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
    typed = {name: value for name, value in entries.items() if value is not None}
    keys = {key: str(value).strip("()") for key, value in (settings or {}).items()}
    goal = goal_at_desk(
        validated(Goal, typed | {"method": method, "controller": controller, "set": keys}), typed
    )
    structure = validated(TypedStructure, {"derivative_filter": derivative_filter, "scan_time": scan_time})
    choice = choose_for(IntervalPlant(_expression(plant, delay), vary or {}), structure.structure, goal)
    verdict, proposal = choice.verdict, choice.proposal
    stored = StoredDesign.of(choice, goal.model_dump())
    if not verdict.passed:
        raise InfeasibleError(nearest_goal(stored))
    compensator = stored.compensator.model_dump() if stored.compensator else None
    return Design(
        choice.method, verdict.pid, verdict.predicted, proposal.details, proposal.notes, compensator
    )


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
    given = {
        "derivative_filter": derivative_filter,
        "setpoint_filter": setpoint_filter,
        "scan_time": scan_time,
    }
    law = validated(TypedStructure, given).law(TypedGains.checked(pid))
    return simulate_loop(ClosedLoop(parse_plant(_expression(plant, delay)), law), checked_duration(duration))


def to_control(
    system: Pid | str,
    *,
    path: Literal["feedback", "setpoint"] = "feedback",
    derivative_filter: float = 10.0,
    pade_order: int | None = None,
) -> "TransferFunction":
    """A plant expression, or one path of a PID, where u = setpoint r - feedback y. Needs python-control."""
    if isinstance(system, str):
        plant = parse_plant(system)
        return transfer_function(plant.numerator, plant.denominator, pade_order)
    law = validated(TypedStructure, {"derivative_filter": derivative_filter}).law(TypedGains.checked(system))
    if path not in ("feedback", "setpoint"):
        raise InputError('path: it must be "feedback" or "setpoint"')
    return transfer_function(law.back if path == "feedback" else law.ahead, law.below, None)
