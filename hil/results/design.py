"""A design, and the nearest goal where its own is missed."""

import math
from typing import Annotated, Any, TypeAlias

from pydantic import BaseModel, BeforeValidator, Field

from drivers.config import DeviceConfig
from drivers.device import Signal
from hil.design.goal import ENTRIES
from hil.design.styles import ceiling_words
from hil.model.family import Circle
from hil.model.pid import Pid
from hil.results.base import Result
from hil.results.comparison import register_names, trade_off
from hil.results.words import rounded
from hil.store.formats import Figure
from hil.store.run import StoredCompensator, StoredDesign, StoredTuning

Tuning: TypeAlias = StoredTuning
Compensator: TypeAlias = StoredCompensator
_ENTRY_WORDS = {
    "max_sensitivity": "a peak sensitivity of {}",
    "overshoot": "an overshoot of {} %",
    "output_noise": "output noise of {}",
}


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
    nominal: dict[str, Figure] = {}
    registers: dict[Signal, Figure] = {}

    def as_tuning(self) -> StoredTuning:
        return StoredTuning(**dict(self) | {"pid": vars(self.pid)}, misses=[])


class DesignResult(Result):
    ultimate_frequency: float | None = None
    circle: DispersionCircle | None = None
    method: str | None = None
    pid: Gains | None = None  # only if it meets the goal
    registers: dict[Signal, float] = {}  # the same gains, in the device's own form and units
    predicted: dict[str, Figure] = {}
    nominal: dict[str, Figure] = {}
    summary: str | None = None  # what gets better and what gets worse
    style: str | None = None
    styles: dict[str, StoredTuning] = {}
    best_pi: StoredTuning | None = None
    units: dict[str, str] = {}  # of pv and out, where they are known
    register_names: dict[Signal, str] = {}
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

    @property
    def point_count(self) -> int:
        return 1

    def add_circle(self, ultimate_frequency: float, circle: Circle) -> None:
        centre = circle.centre.real, circle.centre.imag
        self.ultimate_frequency = ultimate_frequency
        self.circle = DispersionCircle(frequency=circle.frequency, centre=centre, radius=circle.radius)

    def add_design(self, design: StoredDesign) -> None:
        """After the units."""
        self.method, self.predicted, self.details = design.method, design.new.predicted, design.details
        self.compared = design.compared | {design.method: design.new}
        self.skipped, self.schedule = design.skipped, design.schedule
        self.nominal, self.style = design.new.nominal, design.goal.get("style")
        self.styles, self.best_pi = design.styles, design.best_pi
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
            self.old = OldGains(**dict(design.old))
        if self.nominal:
            old = self.old.nominal if self.old and self.old.pid.usable else None
            name = "the nearest gains" if design.new.misses else "the new gains"
            name += " for a PID" * bool(design.compensator)  # the compensator's own figures stand apart
            self.summary = trade_off(old, self.nominal, self.units.get("out", ""), name)

    def add_units(self, device: DeviceConfig | None, units: tuple[str, str]) -> None:
        self.units = {signal: unit for signal, unit in zip(("pv", "out"), units, strict=True) if unit}
        if device and device.has_pid:
            self.register_names = register_names(device, units[0])

    def as_design(self) -> StoredDesign | None:
        """As far as a comparison needs it. A remote result has nothing else."""
        if self.method is None:
            return None
        old = self.old.as_tuning() if self.old else None
        new, goal = self.compared[self.method], {"style": self.style}
        return StoredDesign(
            method=self.method, goal=goal, new=new, old=old, styles=self.styles, best_pi=self.best_pi
        )


def _goal_entries(design: StoredDesign) -> dict[str, float]:
    return {name: design.goal[name] for name in ENTRIES if design.goal.get(name) is not None}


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
    loosened = {k: _rounded_up(reached[k]) for k, limit in entries.items() if reached[k] > limit}
    return {k: limit for k, limit in entries.items() if k not in design.wishes} | loosened


def _rounded_up(value: float) -> float:
    """To three digits, with a little to spare."""
    return float(f"{value * 1.008:.3g}")


def unmet_wishes(design: StoredDesign) -> list[str]:
    """A warning, if the gains meet what is required and yet fall short of their style."""
    if not design.meets_goal:
        return []
    reached = (design.compensator if design.compensator and design.new.misses else design.new).predicted
    missed = [
        f"{_ENTRY_WORDS[key].format(rounded(reached[key]))} where it allows {rounded(wish)} ({key})"
        for key, wish in design.wishes.items()
        if reached[key] > wish
    ]
    if not missed:
        return []
    by_rule = f" with the method {design.method}" * (design.goal["method"] not in ("auto", "optimal"))
    typed = " beside the goal's other entries" * bool(_goal_entries(design).keys() - design.wishes.keys())
    return [
        f"The style {design.goal['style']} cannot be met on this plant{by_rule}{typed}. The nearest gains "
        f"have, at worst, {' and '.join(missed)}."
    ]


def nearest_goal(design: StoredDesign) -> str:
    misses = " and ".join(design.new.misses)
    text = f"The goal is not met: with the best gains of the method {design.method}, {misses}."
    ceiling = design.goal.get("max_sensitivity") or math.inf
    if "max_sensitivity" in design.wishes and design.new.predicted["max_sensitivity"] > ceiling:
        text += f" {ceiling_words(design.goal['style'], ceiling)}"
    if design.compensator and design.compensator.misses:
        text += f" With the compensator itself, {' and '.join(design.compensator.misses)}."
    elif design.compensator:
        return f"{text} The compensator itself meets it, but is no PID; `hil design` gives it."
    if reachable := _reachable_goal(design):
        entries = ", ".join(f"{name} = {limit:g}" for name, limit in reachable.items())
        text += f" The nearest goal that can be met is {entries}."
    return text
