"""What requests are made of, and how the ways in check what they are given."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from drivers.device import AUTO, MANUAL, Reading, Values, mode_name
from drivers.event_loop import new_event_loop, run_to_end
from drivers.settings import Number, Settings, WholeNumber, must
from hil.config.loop_file import Loop, Name, load_loop
from hil.config.toml_file import validated
from hil.design.choice import methods_for
from hil.design.goal import Goal
from hil.design.styles import stricter_than
from hil.errors import InputError
from hil.guard import END_OF_PROCESS, Bench, Caller, Observer, StopRequest
from hil.model.family import Member
from hil.model.margins import Margins
from hil.model.pid import Pid, Structure
from hil.model.simulation import Response, Simulation
from hil.store.home import Home
from hil.store.lock import this_user
from hil.store.runs import LATEST, RUN_ID, RUN_ID_PART, id_with_part, new_run_id

GoalEntries = Mapping[str, Any]  # those of [goal] that the user overrides
Form = Mapping[str, float]  # how a PID is run where no loop file says: derivative_filter, scan_time
Intervals = Mapping[str, tuple[float, float]]  # of the names in a plant expression


def open_loop(path: Path) -> Loop:
    loop = load_loop(path)
    if loop.emulator is not None:
        from firmware_sim.config import EmulatorConfig  # here, so that the Python API works without it

        validated(EmulatorConfig, loop.emulator, str(path), "emulator")
    try:
        methods_for(loop.goal)
    except InputError as error:
        raise InputError(f"{path}: goal.{'set' if loop.goal.set else 'method'}: {error}") from None
    return loop


def changed_goal(goal: Goal, entries: GoalEntries, out_range: float = Structure.out_range) -> Goal:
    """The settings of one method are not passed on to another, and a style replaces what it meets anyway."""
    kept = goal.model_dump(exclude={"set"} if entries.get("method", goal.method) != goal.method else None)
    if style := validated(Goal, {"style": entries.get("style")}, section="goal").style:
        kept = stricter_than(style, kept, out_range)
    goal = validated(Goal, kept | dict(entries), section="goal")
    methods_for(goal)
    return goal


def with_goal(loop: Loop, entries: GoalEntries) -> Loop:
    return validated(Loop, dict(loop) | {"goal": changed_goal(loop.goal, entries, loop.limits.out_range)})


def require_free(path: Path, force: bool) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: it is not a file")
    if (path.exists() or path.is_symlink()) and not force:
        raise InputError(f"{path} exists; give another name, or --force to replace it")
