"""A run as a loop file whose emulator is the plant that the run identified."""

import math
import statistics
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from pydantic import Field

from drivers.config import DeviceConfig
from drivers.device import AUTO
from firmware_sim.wiring import scale_presets, twin_url
from hil.config.gains import pid_in
from hil.config.loop_file import Loop
from hil.config.toml_file import validated
from hil.config.toml_text import toml_text
from hil.design.goal import USUAL_SENSITIVITY
from hil.errors import InputError
from hil.model.arrays import Floats
from hil.results.base import Result
from hil.store.home import Home, write_whole
from hil.store.run import Run, StoredPoint
from hil.store.runs import load_run, load_samples, measured_folder, run_folder
from hil.workflows.inputs import require_free
from hil.workflows.live.emulation import build_emulator
from hil.workflows.twin_flaws import Tables, bare_plant, flaw_tables, white_noise

_MODEL_DIGITS = 9  # so that gains on the very edge of the goal are judged as the run judged them
_READINGS_FOR_START = 9
_AT_SETPOINT = 4.0  # standard deviations of the noise
_COMMENTS = {
    "sample_time": "seconds between readings",
    "device.url": "where `hil emulate` serves the twin; not the real device",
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
    "emulator.actuator": "What the run found between the output and the plant.",
    "emulator.sensor": "What the run found between the plant and the measurement.",
    "emulator.load": "What the run found to disturb the plant, in output units.",
    "emulator.controller": "Where this controller differs from a well-behaved PLC.",
}


class WrittenTwin(Result):
    file: str
    run: str
    warnings: list[str]
    has_gains: bool = Field(exclude=True)


@dataclass(frozen=True)
class Twin:
    source: str
    file: Path
    force: bool = False

    def run(self, home: Home) -> WrittenTwin:
        run, text, warnings = twin_of(home, measured_folder(home, self.source))
        require_free(self.file, self.force)
        write_whole(self.file, text)
        return WrittenTwin(file=str(self.file), run=run.id, warnings=warnings, has_gains=bool(run.design))


def twin_of(home: Home, folder: Path) -> tuple[Run, str, list[str]]:
    """The run in that folder, its twin's loop file, and warnings about that."""
    run = load_run(folder)
    if run.source_run:  # the plant was found by the run that made the experiment
        with suppress(InputError):
            folder = run_folder(home, run.source_run)
    return run, *twin_text(run, load_samples(folder))


def twin_text(run: Run, samples: Floats) -> tuple[str, list[str]]:
    """The loop file, and warnings about it. Raises InputError rather than give one that cannot be run."""
    loop = run.read_loop()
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
        **({"units": units} if (units := loop.units.model_dump(exclude_none=True)) else {}),
        "experiment": _experiment(loop, points, by_condition),
        "goal": _goal(loop, run),
        "emulator": _start(loop, run, samples) | _plants(points, by_condition) | _quirks(loop, run),
    }
    warnings = run.shortfall(planned)
    heading = [
        f"The twin of {loop.name}, from run {run.id} of {run.started:%Y-%m-%d}.",
        "Its models are linear, and hold near the points where they were measured.",
        *["Each operating point is a condition, and it starts in the first."] * by_condition,
        *warnings,
    ]
    text = toml_text(
        {key: table for key, table in tables.items() if table},
        _COMMENTS | {**loop.device.setup.comments, "": "\n".join(heading)},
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


def _device(device: DeviceConfig, loop_key: str) -> Tables:
    url = twin_url(device, "".join(filter(str.isalnum, loop_key))[:8])
    tables = {key: value for key, value in device.as_written().items() if key != "pid"}
    form = device.pid.model_dump(exclude_none=True, exclude=None if device.pid.unverified else {"unverified"})
    return {"url": url, **tables, "pid": form}


def _goal(loop: Loop, run: Run) -> dict[str, Any]:
    """Where the plant allowed a style no more robustness, the twin asks for no more either."""
    goal = loop.goal.model_dump(exclude_none=True, exclude=None if loop.goal.set else {"set"})
    reached = run.design.goal.get("max_sensitivity") if run.design and run.design.meets_goal else None
    if loop.goal.leaves_to_style("max_sensitivity") and reached and reached > USUAL_SENSITIVITY:
        goal["max_sensitivity"] = math.ceil(100 * reached) / 100
    return goal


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
    flaws = flaw_tables([*points.values()])
    models = {name: bare_plant(point, flaws).expression(_MODEL_DIGITS) for name, point in points.items()}
    noises = {name: _rounded(white_noise(point, flaws)) for name, point in points.items()}
    if len(points) == 1 and not by_condition:
        (name,) = points
        return {"noise": noises[name], "plant": models[name], **flaws}
    places = {} if by_condition else {"plant_pvs": {name: _rounded(p.pv) for name, p in points.items()}}
    return {"plants": models, **places, "plant_noises": noises, **flaws}


def _found_pv(loop: Loop, run: Run, samples: Floats) -> float:
    _, pvs, _, outputs, _ = samples.T.tolist()
    if loop.device.off_switch:  # it may be found warm, and is at rest only once it has cooled
        pvs = pvs[: len([*takewhile(lambda out: not out, outputs)])][::-1]
    if readings := [pv for pv in pvs[:_READINGS_FOR_START] if math.isfinite(pv)]:
        return float(statistics.median(readings))
    first = run.points[0]
    if run.found["mode"] == AUTO:
        return run.found["sp"]
    plant = first.member().plant
    return first.pv + (0.0 if plant.integrators else plant.gain * (run.found["out"] - first.out))


def _start(loop: Loop, run: Run, samples: Floats) -> Tables:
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
    if presets := scale_presets(loop.device, run.known_scales(loop.device)):
        quirks["memory"] = [*quirks.get("memory", ()), *presets]
    return {"controller": quirks} if quirks else {}
