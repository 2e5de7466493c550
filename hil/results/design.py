"""A design, and the nearest goal where its own is missed."""

import math
from typing import Annotated, Any, TypeAlias

from pydantic import BaseModel, BeforeValidator, Field

from drivers.device import Signal
from hil.model.family import Circle
from hil.model.pid import Pid
from hil.results.base import Result
from hil.store.formats import Figure
from hil.store.run import StoredCompensator, StoredDesign, StoredTuning

Tuning: TypeAlias = StoredTuning
Compensator: TypeAlias = StoredCompensator
_GOAL_ENTRIES = ("max_sensitivity", "overshoot", "settling_time", "output_noise")


def _without_nulls(gains: Any) -> Any:
    return {k: math.inf if v is None else v for k, v in gains.items()} if isinstance(gains, dict) else gains


Gains = Annotated[Pid, BeforeValidator(_without_nulls)]


class DispersionCircle(BaseModel):
    frequency: float
    centre: tuple[float, float]
    radius: float


class OldGains(BaseModel):
    pid: Gains
    predicted: dict[str, Figure]


class DesignResult(Result):
    ultimate_frequency: float | None = None
    circle: DispersionCircle | None = None
    method: str | None = None
    pid: Gains | None = None  # only if it meets the goal
    registers: dict[Signal, float] = {}  # the same gains, in the device's own form and units
    predicted: dict[str, Figure] = {}
    nearest_goal: dict[str, float] | None = None
    nearest_pid: Gains | None = None
    compensator: StoredCompensator | None = None
    old: OldGains | None = None
    compared: dict[str, StoredTuning] = {}
    skipped: dict[str, str] = {}
    details: dict[str, Any] = {}
    schedule: list[dict[str, Any]] = []
    warnings: list[str] = []
    shortfall: str = Field(default="", exclude=True)  # in words, if no PID meets the goal

    def add_circle(self, ultimate_frequency: float, circle: Circle) -> None:
        centre = circle.centre.real, circle.centre.imag
        self.ultimate_frequency = ultimate_frequency
        self.circle = DispersionCircle(frequency=circle.frequency, centre=centre, radius=circle.radius)

    def add_design(self, design: StoredDesign) -> None:
        self.method, self.predicted, self.details = design.method, design.new.predicted, design.details
        self.compared, self.skipped, self.schedule = design.compared, design.skipped, design.schedule
        if design.new.misses:
            self.shortfall = nearest_goal(design)
        else:
            self.pid = design.new.gains
            if design.registers:
                self.registers = design.registers
        if not design.meets_goal:
            self.status, self.reason = "infeasible", self.shortfall
            self.nearest_goal, self.nearest_pid = _reachable_goal(design), design.new.gains
        if design.compensator is not None:
            self.compensator = design.compensator
            if design.meets_goal and design.new.misses:
                self.predicted = design.compensator.predicted
        if design.old is not None:
            self.old = OldGains(pid=design.old.gains, predicted=design.old.predicted)


def _goal_entries(design: StoredDesign) -> dict[str, float]:
    return {name: design.goal[name] for name in _GOAL_ENTRIES if design.goal.get(name) is not None}


def _nearest(design: StoredDesign) -> StoredTuning | StoredCompensator:
    def shortfall(each: StoredTuning | StoredCompensator) -> tuple[bool, float]:
        shares = (each.predicted[name] / (limit or 1.0) for name, limit in _goal_entries(design).items())
        return math.isinf(each.predicted["max_sensitivity"]), max(shares, default=0.0)

    compensator = design.compensator
    return compensator if compensator and shortfall(compensator) < shortfall(design.new) else design.new


def _reachable_goal(design: StoredDesign) -> dict[str, float] | None:
    """The goal's entries, each loosened just enough for the best design to meet it."""
    reached, entries = _nearest(design).predicted, _goal_entries(design)
    if not math.isfinite(reached["max_sensitivity"]):
        return None
    return {k: limit if reached[k] <= limit else _rounded_up(reached[k]) for k, limit in entries.items()}


def _rounded_up(value: float) -> float:
    """To three digits, with a little to spare."""
    return float(f"{value * 1.008:.3g}")


def nearest_goal(design: StoredDesign) -> str:
    misses = " and ".join(design.new.misses)
    text = f"The goal is not met: with the best gains of the method {design.method}, {misses}."
    if design.compensator and design.compensator.misses:
        text += f" With the compensator itself, {' and '.join(design.compensator.misses)}."
    elif design.compensator:
        return f"{text} The compensator itself meets it, but is no PID; `hil design` gives it."
    if reachable := _reachable_goal(design):
        entries = ", ".join(f"{name} = {limit:g}" for name, limit in reachable.items())
        text += f" The nearest goal that can be met is {entries}."
    return text
