"""The flaws that a run has found, as the emulator's own tables."""

import math
from collections.abc import Sequence
from typing import Any

from hil.model.curve import Curve
from hil.model.plant import Plant
from hil.model.process import Process
from hil.store.run import StoredPoint

Tables = dict[str, Any]
_DIGITS = 4


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _points(curve: Curve) -> list[list[float]]:
    return [[x, y] for x, y in zip(curve.inputs, curve.outputs, strict=True)]


def _sine(amplitude: float, period: float) -> Tables:
    return {"amplitude": _rounded(amplitude), "period": _rounded(period)}


def _of_point(point: StoredPoint) -> dict[tuple[str, str], Any]:
    """By table and key."""
    process, span = point.process(), point.times[-1] - point.times[0]
    actuator, sensor, known = process.actuator, process.sensor, process.disturbance
    friction = {("actuator", "backlash"): actuator.backlash, ("actuator", "stiction"): actuator.stiction}
    by_kind: dict[str, dict[tuple[str, str], float]] = {
        "backlash": friction,
        "stiction": friction,
        "slew": {("actuator", "slew_rate"): actuator.slew_rate},
        "time_proportioning": {("actuator", "cycle_time"): actuator.cycle_time},
        "sampled_sensor": {("sensor", "update_time"): sensor.update_time},
        "report_by_exception": {("sensor", "deadband"): sensor.deadband},
        "coloured_noise": {
            ("sensor", "coloured_noise"): known.coloured,
            ("sensor", "correlation_time"): known.correlation_time,
        },
        # The record cannot tell how long the load remembers. For that long, the two wander alike.
        "wandering_load": {
            ("load", "wander"): known.wander * math.sqrt(span / 2),
            ("load", "wander_time"): span,
        },
    }
    kinds = [finding.kind for finding in point.findings]
    keys: dict[tuple[str, str], Any] = {
        key: _rounded(value) for kind in kinds for key, value in by_kind.get(kind, {}).items() if value
    }
    curves = {("actuator", "curve"): actuator.curve, ("sensor", "curve"): sensor.curve}
    keys |= {key: _points(curve) for key, curve in curves.items() if curve.inputs}
    return keys | (_cycles(process) if "oscillation" in kinds else {})


def _cycles(process: Process) -> dict[tuple[str, str], list[Tables]]:
    """What is too quick to have come through the plant is the sensor's."""
    keys: dict[tuple[str, str], list[Tables]] = {}
    for cycle in process.outside_cycles:
        if cycle.frequency > process.plant.phase_crossover:
            keys.setdefault(("sensor", "ripple"), []).append(_sine(cycle.amplitude, cycle.period))
        else:
            load = cycle.amplitude / abs(process.plant.at(cycle.frequency))
            keys.setdefault(("load", "cycles"), []).append(_sine(load, cycle.period))
    return keys


def flaw_tables(points: Sequence[StoredPoint]) -> Tables:
    """Each flaw as the first point that shows it has it. A curve holds only about its own point."""
    tables: Tables = {}
    for point in points[::-1]:
        for (table, key), value in _of_point(point).items():
            if key != "curve" or len(points) == 1:
                tables.setdefault(table, {})[key] = value
    return dict(sorted(tables.items()))


def bare_plant(point: StoredPoint, tables: Tables) -> Plant:
    """The point's model, less the lag that the flaws in `tables` will add, or that no plant has."""
    plant, actuator = point.member().plant, tables.get("actuator", {})
    holds = (actuator.get("cycle_time", 0.0) + tables.get("sensor", {}).get("update_time", 0.0)) / 2
    delay = max(plant.delay - holds, 0.0)
    is_slowed = any(finding.kind == "slow_readings" for finding in point.findings)
    if is_slowed or actuator.keys() & {"backlash", "stiction", "slew_rate"}:
        delay = min(delay, point.process().plant.delay)
    return plant.delayed(delay - plant.delay)


def white_noise(point: StoredPoint, tables: Tables) -> float:
    return (
        point.process().disturbance.white
        if "coloured_noise" in tables.get("sensor", {})
        else point.model.noise
    )
