"""Holds given gains to a goal, and finds where each entry is at its worst."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from drivers.device import Signal
from hil.design.gate import DoesNotFitError, Gate
from hil.design.goal import Goal
from hil.design.verdict import MEASURES, Judgement
from hil.experiment.gains import Rounding, structure_of
from hil.loopfile import Loop
from hil.model.family import Family
from hil.model.pid import Pid, Structure
from hil.summary import plain

_NOTABLE_ROUNDING = 0.02  # of a gain


@dataclass(frozen=True)
class Point:
    name: str
    predicted: dict[str, float]
    fault: str | None = None  # which fails every entry


@dataclass(frozen=True)
class Verification:
    pid: Pid  # as the device would store it
    limits: dict[str, float]  # the goal's entries
    points: list[Point]
    registers: dict[Signal, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def miss(self, point: Point, entry: str) -> str | None:
        value, limit = point.predicted[entry], self.limits[entry]
        if point.fault or value <= limit:
            return point.fault
        digits = next((count for count in range(4, 17) if float(f"{value:.{count}g}") > limit), 17)
        return f"{entry} is {value:.{digits}g}, above the goal's {limit:g}"

    def worst(self, entry: str) -> Point:
        return max(self.points, key=lambda point: (bool(point.fault), point.predicted[entry]))

    @property
    def misses(self) -> list[str]:
        """One for each entry, at its worst point."""
        told = []
        for entry in self.limits:
            point = self.worst(entry)
            if miss := self.miss(point, entry):
                is_everywhere = all(self.miss(each, entry) == miss for each in self.points)
                told.append(miss if is_everywhere else f"at {point.name}, {miss}")
        return list(dict.fromkeys(told))

    def summary(self) -> dict[str, Any]:
        result: dict[str, Any] = {"status": "ok"}
        if self.misses:
            result = {"status": "infeasible", "reason": f"The goal is not met: {'; '.join(self.misses)}."}
        result |= {"pid": asdict(self.pid)} | ({"registers": self.registers} if self.registers else {})
        result["predicted"] = predicted = {name: self.worst(name).predicted[name] for name in MEASURES}
        result["entries"] = {
            entry: {
                "limit": limit,
                "worst": predicted[entry],
                "at": self.worst(entry).name,
                "met": not self.miss(self.worst(entry), entry),
            }
            for entry, limit in self.limits.items()
        }
        result["points"] = [
            {
                "name": point.name,
                "predicted": point.predicted,
                "misses": list(dict.fromkeys(filter(None, (self.miss(point, e) for e in self.limits)))),
            }
            for point in self.points
        ]
        return dict(plain(result | {"warnings": self.warnings}))


def _limits(goal: Goal) -> dict[str, float]:
    return {name: limit for name in MEASURES if (limit := getattr(goal, name, None)) is not None}


def _points(family: Family, structure: Structure, goal: Goal, pid: Pid) -> list[Point]:
    with np.errstate(all="ignore"):
        alone = [Gate([member], structure, goal).judge_as_is(pid) for member in family]
        together = alone[0] if len(family) == 1 else Gate(family, structure, goal).judge_as_is(pid)
    points = [
        Point(member.name, verdict.predicted, None if verdict.stable else verdict.misses[0])
        for member, verdict in zip(family, alone, strict=True)
    ]
    if together.stable:
        # A design is judged on the whole family's grids of time and frequency. A member's own grids give
        # slightly other figures, which must not fail gains that were designed to the edge of the goal.
        for name, whole in together.predicted.items():
            worst = max(point.predicted[name] for point in points)
            for figures in (point.predicted for point in points):
                figures[name] = whole if figures[name] == worst else min(figures[name], whole)
    return points


def verify_exactly(family: Family, structure: Structure, goal: Goal, pid: Pid) -> Verification:
    """With no device to round the gains."""
    return Verification(pid, _limits(goal), _points(family, structure, goal, pid))


def verify_in_device(family: Family, loop: Loop, pid: Pid) -> Verification:
    """As the loop's device would store the gains and run them."""
    goal, rounding = loop.full_goal, Rounding(loop.device)
    try:
        registers, stored = rounding.registers(pid), rounding(pid)
    except DoesNotFitError as error:
        fault = f"the gains do not fit the device: {error}"
        return Verification(pid, _limits(goal), [Point(m.name, Judgement().predicted, fault) for m in family])
    warnings = [
        f"The device runs {name} = {held:.4g} in place of {given:.4g}, and that is what was judged."
        for (name, given), held in zip(asdict(pid).items(), asdict(stored).values(), strict=True)
        if not math.isclose(given, held, rel_tol=_NOTABLE_ROUNDING, abs_tol=1e-12)
    ]
    points = _points(family, structure_of(loop, registers), goal, stored)
    return Verification(stored, _limits(goal), points, registers, warnings)
