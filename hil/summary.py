"""A run as the one JSON object that programs read."""

import math
from typing import Any

from hil.model.family import Circle, family_pace
from hil.store.run import Run, StoredDesign

_GOAL_ENTRIES = ("max_sensitivity", "overshoot", "settling_time", "output_noise")


def plain(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def reachable_goal(design: StoredDesign) -> dict[str, float] | None:
    """The goal's entries, each loosened just enough for the best design to meet it."""
    reached = design.new.predicted
    entries = {name: design.goal[name] for name in _GOAL_ENTRIES if design.goal.get(name) is not None}
    if not math.isfinite(reached["max_sensitivity"]):
        return None
    return {
        name: limit if reached[name] <= limit else _rounded_up(reached[name])
        for name, limit in entries.items()
    }


def _rounded_up(value: float) -> float:
    """To three digits, with a little to spare."""
    return float(f"{value * 1.008:.3g}")


def nearest_goal(design: StoredDesign) -> str:
    misses = " and ".join(design.new.misses)
    text = f"The goal is not met: with the best gains of the method {design.method}, {misses}."
    if reachable := reachable_goal(design):
        entries = ", ".join(f"{name} = {limit:g}" for name, limit in reachable.items())
        text += f" The nearest goal that can be met is {entries}."
    return text


def measured_circle(run: Run) -> Circle:
    points = [complex(point.sine["re"], point.sine["im"]) for point in run.points]
    return Circle.around(run.points[0].sine["frequency"], points)


def circle_summary(circle: Circle) -> dict[str, Any]:
    centre = [circle.centre.real, circle.centre.imag]
    return {"circle": {"frequency": circle.frequency, "centre": centre, "radius": circle.radius}}


def design_summary(design: StoredDesign) -> dict[str, Any]:
    summary: dict[str, Any] = {"method": design.method}
    if design.new.misses:
        summary["nearest_goal"] = reachable_goal(design)
        summary["nearest_pid"] = design.new.pid
    else:
        summary["pid"] = design.new.pid
        if design.registers:
            summary["registers"] = design.registers
    summary["predicted"] = design.new.predicted
    if design.old is not None:
        summary["old"] = {"pid": design.old.pid, "predicted": design.old.predicted}
    summary["compared"] = {name: tuning.model_dump() for name, tuning in design.compared.items()}
    return summary | {"skipped": design.skipped, "details": design.details, "schedule": design.schedule}


def run_summary(run: Run) -> dict[str, Any]:
    summary: dict[str, Any] = {"status": run.status, "run": run.id, "emulated": run.emulated}
    if run.reason:
        summary["reason"] = run.reason
    summary |= {"plant_time": run.plant_time, "manual_time": run.manual_time}
    if run.points:
        summary["ultimate_frequency"] = family_pace(run.family())
        summary |= circle_summary(measured_circle(run))
        summary["points"] = [
            {
                "name": p.name,
                "model": p.model.expression,
                "fit_percent": p.model.fit_percent,
                "noise": p.model.noise,
            }
            for p in run.points
        ]
    if run.design is not None:
        summary |= design_summary(run.design)
    result: dict[str, Any] = plain(summary | {"warnings": run.warnings})
    return result
