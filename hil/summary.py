"""A run as the one JSON object that programs read."""

import math
from typing import Any

from hil.model.family import Circle, family_pace
from hil.store.run import Run, StoredCompensator, StoredDesign, StoredLaw, StoredTuning

_GOAL_ENTRIES = ("max_sensitivity", "overshoot", "settling_time", "output_noise")


def plain(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _goal_entries(design: StoredDesign) -> dict[str, float]:
    return {name: design.goal[name] for name in _GOAL_ENTRIES if design.goal.get(name) is not None}


def _nearest(design: StoredDesign) -> StoredTuning | StoredCompensator:
    def shortfall(each: StoredTuning | StoredCompensator) -> tuple[bool, float]:
        shares = (each.predicted[name] / (limit or 1.0) for name, limit in _goal_entries(design).items())
        return math.isinf(each.predicted["max_sensitivity"]), max(shares, default=0.0)

    compensator = design.compensator
    return compensator if compensator and shortfall(compensator) < shortfall(design.new) else design.new


def reachable_goal(design: StoredDesign) -> dict[str, float] | None:
    """The goal's entries, each loosened just enough for the best design to meet it."""
    reached, entries = _nearest(design).predicted, _goal_entries(design)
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
    if design.compensator and design.compensator.misses:
        text += f" With the compensator itself, {' and '.join(design.compensator.misses)}."
    elif design.compensator:
        return f"{text} The compensator itself meets it, but is no PID; `hil design` gives it."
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
    if not design.meets_goal:
        summary["nearest_goal"] = reachable_goal(design)
        summary["nearest_pid"] = design.new.pid
    elif not design.new.misses:
        summary["pid"] = design.new.pid
        if design.registers:
            summary["registers"] = design.registers
    summary["predicted"] = design.new.predicted
    if design.compensator is not None:
        summary["compensator"] = design.compensator.model_dump()
        if design.meets_goal and design.new.misses:
            summary["predicted"] = design.compensator.predicted
    if design.old is not None:
        summary["old"] = {"pid": design.old.pid, "predicted": design.old.predicted}
    summary["compared"] = {name: tuning.model_dump() for name, tuning in design.compared.items()}
    return summary | {"skipped": design.skipped, "details": design.details, "schedule": design.schedule}


def law_summary(law: StoredLaw) -> dict[str, Any]:
    return law.model_dump(include={"status", "message", "keys"})


def bare_summary(run: Run, error: Exception) -> dict[str, Any]:
    """For when `error` keeps the full one from being made."""
    reason = f"{run.reason or run.status}; the rest of the result cannot be shown: {error!r:.300}"
    return {"status": run.status, "run": run.id, "reason": reason}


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
    if run.law is not None:
        summary["law"] = law_summary(run.law)
    if run.control is not None:
        summary["control"] = run.control.model_dump()
    result: dict[str, Any] = plain(summary | {"warnings": run.warnings})
    return result
