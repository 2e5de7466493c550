"""A run as a loop file whose emulator is the plant that the run identified."""

import math
import statistics
import tomllib
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from drivers.config import DeviceConfig
from drivers.device import AUTO, RangeError, Signal
from drivers.points import Point
from drivers.registers import Register, ScaleSource
from hil.emulation import build_emulator
from hil.errors import InputError
from hil.experiment.gains import pid_in
from hil.loopfile import Loop
from hil.store.run import Run, StoredPoint
from hil.store.runs import SAMPLE_COLUMNS
from hil.tomlfile import validated
from hil.tomltext import toml_text

Tables = dict[str, Any]
Samples = Sequence[Sequence[float]]  # as a run stores them

_PORT = 15020
_MODEL_DIGITS = 9  # so that gains on the very edge of the goal are judged as the run judged them
_READINGS_FOR_START, _READINGS_FOR_SCALE = 9, 200
_AT_SETPOINT = 4.0  # standard deviations of the noise
# A twin needs no profile, and has no serial line to echo or to pause on.
_LEFT_OUT_OF_DEVICE = {"url", "profile", "about", "stated", "echo", "gap"}
_COMMENTS = {
    "sample_time": "seconds between readings",
    "device.url": "where `hil emulate` serves the twin; not the real device",
    "device.registers": "As in the real device: wire addresses, from 0.",
    "device.pid": "What the device's p, i and d mean, and how it runs them.",
    "experiment": "The operating points, for `hil tune --emulate`.",
    "goal": "`hil verify` holds gains to each entry, at every operating point.",
    "emulator": "The plant as it was identified, starting as it was found.",
    "emulator.plant": "PV units for each output unit, about the start",
    "emulator.noise": "standard deviation, as measured",
    "emulator.pv": "it was not at its set-point",
    "emulator.out_range": "it was found outside limits.out",
    "emulator.gains": "The gains as found, in ideal form and seconds. ti = 0 is no integral.",
    "emulator.plants": "One model for each operating point, in PV units for each output unit.",
    "emulator.plant_pvs": "The model whose PV is nearest is in force.",
    "emulator.plant_noises": "Standard deviations, as measured.",
    "emulator.controller": "Where this controller differs from a well-behaved PLC.",
}


def twin_text(run: Run, samples: Samples) -> tuple[str, list[str]]:
    """The loop file, and warnings about it. Raises InputError rather than give one that cannot be run."""
    loop = validated(Loop, run.loop, f"run {run.id}")
    if not (run.points and {"sp", "out", "mode", "p", "i"} <= set(run.found)):
        raise InputError(f"run {run.id} identified no plant, so it has no twin; take a run of `hil tune`")
    points, planned = _by_name(run.points), loop.experiment.point_count
    is_unstable = any(point.member().plant.unstable_poles for point in run.points)
    by_condition = bool(loop.experiment.conditions) or (is_unstable and len(points) > 1)
    tables = {
        "version": loop.version,
        "name": f"{loop.name[:75]} twin",
        "sample_time": loop.sample_time,
        "device": _device(loop.device, run.loop_key),
        "limits": loop.limits.model_dump(exclude_defaults=True),
        "experiment": _experiment(loop, points, by_condition),
        "goal": loop.goal.model_dump(exclude_none=True, exclude=None if loop.goal.set else {"set"}),
        "emulator": _start(loop, run, samples) | _plants(points, by_condition) | _quirks(loop, run),
    }
    warnings = []
    if len(points) < planned:
        warnings.append(f"The run measured only {len(points)} of {planned} operating points.")
    heading = [
        f"The twin of {loop.name}, from run {run.id} of {run.started:%Y-%m-%d}.",
        "Its models are linear, and hold near the points where they were measured.",
        *["Each operating point is a condition, and it starts in the first."] * by_condition,
        *warnings,
    ]
    text = toml_text(
        {key: table for key, table in tables.items() if table}, _COMMENTS | {"": "\n".join(heading)}
    )
    try:
        build_emulator(validated(Loop, tomllib.loads(text)))
    except ValueError as error:
        raise InputError(f"run {run.id} cannot be emulated: {error}") from None
    return text, warnings


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")


def _by_name(points: list[StoredPoint]) -> dict[str, StoredPoint]:
    """Points that lie close together may have been given the same name."""
    named: dict[str, StoredPoint] = {}
    for number, point in enumerate(points, 1):
        named[f"{point.name} ({number})" if point.name in named else point.name] = point
    return named


def _url(device: DeviceConfig, loop_key: str) -> str:
    real = device.endpoint
    if device.registers is not None:
        return f"modbus-tcp://127.0.0.1:{_PORT + (real.port == _PORT)}"
    path = f"/tmp/hil-twin-{''.join(filter(str.isalnum, loop_key))[:8]}"
    return f"{real.scheme}://{path}{'-2' * (real.path == path)}{'?heater=2' * (real.heater == 2)}"


def _device(device: DeviceConfig, loop_key: str) -> Tables:
    tables = device.model_dump(exclude_defaults=True, exclude=_LEFT_OUT_OF_DEVICE)
    for signal, register in device.registers.items() if device.registers else ():
        if register.write:
            # A write point inherits what it leaves out, so there even a default has to be written.
            entry = tables["registers"][signal]
            entry["write"] |= register.write.model_dump(include=set(entry), exclude_none=True)
    form = device.pid.model_dump(exclude_none=True, exclude=None if device.pid.unverified else {"unverified"})
    return {"url": _url(device, loop_key), **tables, "pid": form}


def _experiment(loop: Loop, points: dict[str, StoredPoint], by_condition: bool) -> Tables:
    """The loop's own, less the points that the run did not reach."""
    plan = loop.experiment
    if by_condition:
        return plan.model_dump(include={"excite"}, exclude_defaults=True) | {"conditions": [*points]}
    tables = plan.model_dump(exclude_defaults=True)
    if len(points) < plan.point_count:
        stops = plan.setpoints or plan.outputs
        places = [point.pv if plan.setpoints else point.out for point in points.values()]
        reached = {min((abs(stop - place), stop) for stop in stops)[1] for place in places}
        tables["setpoints" if plan.setpoints else "outputs"] = sorted(reached)
    return tables


def _plants(points: dict[str, StoredPoint], by_condition: bool) -> Tables:
    models = {name: point.member().plant.expression(_MODEL_DIGITS) for name, point in points.items()}
    noises = {name: _rounded(point.model.noise) for name, point in points.items()}
    if len(points) == 1 and not by_condition:
        (name,) = points
        return {"noise": noises[name], "plant": models[name]}
    places = {} if by_condition else {"plant_pvs": {name: _rounded(p.pv) for name, p in points.items()}}
    return {"plants": models, **places, "plant_noises": noises}


def _found_pv(loop: Loop, run: Run, samples: Samples) -> float:
    rows = [dict(zip(SAMPLE_COLUMNS, row, strict=True)) for row in samples if len(row) == len(SAMPLE_COLUMNS)]
    if not loop.device.has_pid:  # a heater may be found warm, and is at rest only once it has cooled
        rows = [*takewhile(lambda row: not row["out"], rows)][::-1]
    if readings := [row["pv"] for row in rows[:_READINGS_FOR_START] if math.isfinite(row["pv"])]:
        return statistics.median(readings)
    first = run.points[0]
    if run.found["mode"] == AUTO:
        return run.found["sp"]
    plant = first.member().plant
    return first.pv + (0.0 if plant.integrators else plant.gain * (run.found["out"] - first.out))


def _start(loop: Loop, run: Run, samples: Samples) -> Tables:
    found, (lowest, highest) = run.found, loop.limits.out
    output, pv = _rounded(found["out"]), _found_pv(loop, run, samples)
    start: Tables = {"mode": "auto" if found["mode"] == AUTO else "manual", "setpoint": _rounded(found["sp"])}
    if abs(pv - found["sp"]) > _AT_SETPOINT * run.points[0].model.noise:
        start["pv"] = _rounded(pv)
    start["output"] = output
    if not lowest <= output <= highest:
        start["out_range"] = [min(lowest, output), max(highest, output)]
    pid = pid_in(loop.device, found)
    if pid.usable and loop.device.has_pid:
        ti, td = _rounded(pid.ti), _rounded(pid.td)
        if loop.device.pid.form == "series":
            td = min(td, ti / 4)  # rounding must not take it past what the form can hold
        start["gains"] = {"kc": _rounded(pid.kc), "ti": ti if math.isfinite(ti) else 0, "td": td} | {
            weight: _rounded(found[weight]) for weight in ("b", "c") if weight in found
        }
    return start


def _quirks(loop: Loop, run: Run) -> Tables:
    quirks = dict((loop.emulator or {}).get("controller", {}))
    if presets := _scale_settings(loop.device, run):
        quirks["memory"] = [*quirks.get("memory", ()), *presets]
    return {"controller": quirks} if quirks else {}


def _scale_settings(device: DeviceConfig, run: Run) -> list[Tables]:
    """A run does not keep the device's decimal places, but they show: the fewest that hold all it saw."""
    seen: list[tuple[Signal, float]] = [*run.found.items()]
    seen += run.design.registers.items() if run.design else ()
    seen += [("pv", value) for value in run.points[0].measured[:_READINGS_FOR_SCALE]]
    governed: dict[ScaleSource, list[tuple[Register, float]]] = {}
    for signal, value in seen:
        if (register := device.register_of(signal)) and register.scale_from and math.isfinite(value):
            governed.setdefault(register.scale_from, []).append((register, value))
    presets = []
    for source, values in governed.items():
        fitting = [s for s in source.scales if all(_holds(each.at_scale(s), value) for each, value in values)]
        if fitting:
            place = source.model_dump(include=set(Point.model_fields), exclude_defaults=True)
            presets.append(place | {"value": source.scales.index(max(fitting))})
    return presets


def _holds(register: Register, value: float) -> bool:
    try:
        return math.isclose(register.stored_as(value), value, rel_tol=1e-9, abs_tol=1e-9)
    except RangeError:
        return False
