"""What to design for, where no device is connected: from flags, or from a loop file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hil.design.exact import goal_at_desk
from hil.design.goal import Goal
from hil.errors import InputError
from hil.experiment.gains import Rounding, structure_of
from hil.model.pid import Structure
from hil.opening import changed_goal, open_loop, with_goal
from hil.tomlfile import validated
from hil.typed import TypedStructure


class DesignTask(NamedTuple):
    structure: Structure
    goal: Goal
    rounding: Rounding | None = None
    sample_time: float | None = None


def design_task(typed: Mapping[str, Any], form: Mapping[str, float], device_file: Path | None) -> DesignTask:
    if device_file is None:
        goal = goal_at_desk(changed_goal(Goal(), typed), typed)
        return DesignTask(validated(TypedStructure, form).structure, goal)
    if form:
        raise InputError("--loop already says how the device runs its PID; leave out the flags that do")
    loop = open_loop(device_file)
    goal = goal_at_desk(with_goal(loop, typed).full_goal, {*typed, *loop.goal.model_fields_set})
    structure = structure_of(loop, {"p": 0.0, "i": 0.0, "d": 0.0})
    return DesignTask(structure, goal, Rounding(loop.device), loop.sample_time)
