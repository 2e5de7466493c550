"""`hil verify`: what is judged, on which plants, and the verdict in words."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hil.cli.junit import junit_text
from hil.cli.modelled import interval_plant
from hil.cli.output import Output
from hil.cli.render import gains_text, table
from hil.design.goal import Goal
from hil.emulation import at_emulated_scales, build_emulator, true_family
from hil.errors import InputError
from hil.experiment.gains import pid_in
from hil.experiment.workers import InlineWorker
from hil.loopfile import Loop
from hil.model.family import Family, Member
from hil.model.pid import Pid
from hil.opening import changed_goal, open_loop, with_goal
from hil.store.home import Home, write_whole
from hil.store.runs import load_run, run_folder
from hil.tomlfile import validated
from hil.typed import TypedGains, TypedStructure
from hil.verifying import Verification, verify_exactly, verify_in_device

Gains = Mapping[str, float]  # the fields of a Pid that were given

_MOST_POINTS_SHOWN = 20


def gains_from(flags: Gains, run_name: str | None) -> Gains:
    if run_name is None:
        if "kc" not in flags:
            raise InputError("give the gains to judge: --kc with --ti and --td, or --run RUN")
        return flags
    if flags:
        raise InputError(f"--run gives the gains, so leave out --{', --'.join(flags)}")
    run = load_run(run_folder(Home.default(), run_name))
    if run.design is None:
        raise InputError(f"run {run.id} designed no gains")
    return asdict(run.design.new.gains)


def verify(
    output: Output,
    path: Path | None,
    plant: str | None,
    vary: list[str] | None,
    gains: Gains,
    goal: Mapping[str, Any],
    form: Mapping[str, float],
    junit: Path | None,
) -> None:
    if vary and plant is None:
        raise InputError("--vary gives intervals to the names in --plant, and there is none")
    family = None if plant is None else _members(plant, vary)
    if junit is not None and junit.exists():
        if not junit.is_file():
            raise InputError(f"--junit {junit}: it is not a file")
        if path is not None and path.exists() and junit.samefile(path):
            raise InputError(f"--junit {junit}: that is the loop file")
    worker = InlineWorker()
    if path is not None:
        if form:
            raise InputError(f"{path} already says how the device runs its PID; leave out the flags that do")
        loop = with_goal(open_loop(path), goal)
        title, found = loop.name, worker.submit(_on_loop, loop, family, gains).result()
    elif plant is not None and family is not None:
        structure, pid = validated(TypedStructure, form).structure, TypedGains.checked(Pid(**gains))
        title = plant
        found = worker.submit(verify_exactly, family, structure, changed_goal(Goal(), goal), pid).result()
    else:
        raise InputError("give a loop file or --plant. See `hil verify --help`.")
    result = found.summary()
    if junit is not None:
        write_whole(junit, junit_text(found, title))
        result["junit"] = str(junit)
    output.finish(result, lambda: _text(result))


def _members(plant: str, vary: list[str] | None) -> Family:
    members = interval_plant(plant, vary).throughout()
    return [Member(each, name or "the plant") for name, each in members.items()]


def _on_loop(loop: Loop, family: Family | None, gains: Gains) -> Verification:
    """Weights that were not given stay as the device has them."""
    present = pid_in(loop.device, {"p": 0.0, "i": 0.0})
    if family is None:
        # A profile alone gets a stand-in plant, and a verdict on that would mean nothing.
        if not {"rig", "plant", "plants"} & set(loop.emulator or ()):
            raise InputError(
                "emulator: the loop file names no plant to judge the gains on; "
                "`hil twin RUN` writes one that does, or give --plant"
            )
        emulator = build_emulator(loop)
        loop, present = at_emulated_scales(loop, emulator), pid_in(loop.device, emulator.read())
        family = true_family(loop, emulator)
    pid = TypedGains.checked(Pid(**{"b": present.b, "c": present.c, **gains}))
    return verify_in_device(family, loop, pid)


def _text(result: Mapping[str, Any]) -> str:
    entries, points = result["entries"], result["points"]
    heading = [f"Gains: {gains_text(result['pid'])}"]
    if "registers" in result:
        heading.append(f"In the device's own form and units: {gains_text(result['registers'])}")
    rows: list[list[object]] = [["entry", "goal", "worst", "at", ""]]
    for name, entry in entries.items():
        rows.append([name, entry["limit"], entry["worst"], entry["at"], "met" if entry["met"] else "MISSED"])
    parts = ["\n".join(heading), table(rows)]
    if 1 < len(points) <= _MOST_POINTS_SHOWN:
        names = [*entries, "load_iae"]
        figures = ([point["name"], *(point["predicted"][name] for name in names)] for point in points)
        parts.append(table([["point", *names], *figures]))
    parts += [f"Warning: {warning}" for warning in result["warnings"]]
    return "\n\n".join(parts + ["The goal is met."] * (result["status"] == "ok"))
