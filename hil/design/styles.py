"""The three styles, and the entries that each gives a goal."""

import math
from dataclasses import dataclass
from typing import Any

from hil.design.goal import ENTRIES, USUAL_NOISE_SHARE, USUAL_SENSITIVITY, Goal, StyleName
from hil.model.family import Family
from hil.model.pid import Structure


@dataclass(frozen=True)
class Style:
    max_sensitivity: float
    overshoots: tuple[float, float] | None  # percent; the second is for an integrating plant
    noise_share: float  # of the output's range
    derivative_cut: float | None  # the share of the load error that a derivative must save; None for a PI

    def entries(self, out_range: float, *, integrating: bool) -> dict[str, float]:
        overshoot = {"overshoot": self.overshoots[integrating]} if self.overshoots else {}
        noise = self.noise_share * out_range
        return {"max_sensitivity": self.max_sensitivity, **overshoot, "output_noise": noise}


STYLES: dict[StyleName, Style] = {
    "gentle": Style(1.3, (5.0, 15.0), 0.001, None),
    "balanced": Style(1.5, (10.0, 20.0), 0.003, 0.2),
    "fast": Style(USUAL_SENSITIVITY, None, USUAL_NOISE_SHARE, 0.0),
}


def wishes_of(goal: Goal, family: Family, structure: Structure) -> dict[str, float]:
    """The entries of its style that the goal does not override."""
    if goal.style is None:
        return {}
    integrating = any(member.plant.integrators > 0 for member in family)
    entries = STYLES[goal.style].entries(structure.out_range, integrating=integrating)
    return {key: limit for key, limit in entries.items() if goal.leaves_to_style(key)}


def sensitivity_asked(goal: Goal) -> float | None:
    if goal.style and goal.leaves_to_style("max_sensitivity"):
        return STYLES[goal.style].max_sensitivity
    return goal.max_sensitivity


def derivative_cut(goal: Goal) -> float | None:
    """That of its style, unless the goal names a controller."""
    return STYLES[goal.style].derivative_cut if goal.style and goal.leaves_to_style("controller") else 0.0


def spelled_out(goal: Goal, wishes: dict[str, float]) -> Goal:
    """With every entry given, so that nothing is left to a style."""
    keys: dict[str, Any] = {key: getattr(goal, key) for key in ("controller", *ENTRIES)}
    if derivative_cut(goal) is None:
        keys["controller"] = "pi"
    return goal.model_copy(update=keys | wishes)


def asks_the_same(one: Goal, other: Goal, family: Family, structure: Structure) -> bool:
    """Whatever their methods."""

    def asked(goal: Goal) -> tuple[object, ...]:
        full = spelled_out(goal, wishes_of(goal, family, structure))
        return derivative_cut(goal), *(getattr(full, key) for key in ("controller", *ENTRIES))

    return asked(one) == asked(other)


def stricter_than(style: StyleName, entries: dict[str, Any], out_range: float) -> dict[str, Any]:
    """Those that stay when a style is chosen over them: it replaces each that it meets on any plant."""
    own = STYLES[style].entries(out_range, integrating=True)

    def is_met(key: str, value: Any) -> bool:
        if key == "controller":
            return bool(value == "pid")
        return key in ENTRIES and (value is None or own.get(key, math.inf) <= value)

    return {key: value for key, value in entries.items() if not is_met(key, value)}


def ceiling_words(style: StyleName, ceiling: float) -> str:
    """Why gains are held to a peak sensitivity that nobody typed."""
    wish = STYLES[style].max_sensitivity
    return (
        f"The style {style} aims at a peak sensitivity of {wish:g}, and accepts none above {ceiling:g}. "
        "To set that limit yourself, give max_sensitivity."
    )
