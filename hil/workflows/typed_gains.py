"""Gains that a user has typed, judged by the gate as a design's would be."""

import math
from collections.abc import Mapping

from drivers.device import GAIN_SIGNALS, Values
from hil.config.gains import Rounding, pid_in
from hil.config.given_gains import OwnGains
from hil.config.loop_file import Loop
from hil.design.gate import DoesNotFitError
from hil.design.goal import USUAL_NOISE_SHARE, USUAL_SENSITIVITY, Goal
from hil.design.styles import spelled_out, wishes_of
from hil.errors import InputError
from hil.model.family import Family
from hil.model.pid import Pid
from hil.store.run import TYPED, StoredDesign
from hil.workflows.design_task import DesignTask
from hil.workflows.inputs import with_goal

_IDEAL_KEYS = ("kc", "ti", "td", "b", "c")
_SAME = 1e-4  # share; a float's own rounding is not worth a remark


def typed_design(
    given: Mapping[str, float], family: Family, loop: Loop, found: Values, designed: StoredDesign | None
) -> StoredDesign:
    """`designed` is hil's own design for the loop's goal. Raises InputError."""
    task = DesignTask.for_loop(loop, found)
    design = judged_as_typed(given, family, task, found, designed)
    if math.isinf(design.new.gains.ti):
        with_goal(loop, {"controller": "pd"})  # it knows whether the device can do without an integral
    return design


def judged_as_typed(
    given: Mapping[str, float], family: Family, task: DesignTask, found: Values, designed: StoredDesign | None
) -> StoredDesign:
    """In the device's own form and units if the task has a device, and otherwise in ideal form."""
    pid, notes = _as_held(given, task, found)
    wishes = wishes_of(task.goal, family, task.structure)
    goal = _required(task, wishes, designed)
    new = task.judged(family, goal, pid)
    if not new.misses:
        notes += ["With no integral, a load leaves a lasting error."] * math.isinf(pid.ti)
        notes += [
            f"The typed gains are beyond the style {goal.style}: {key} is {new.predicted[key]:.4g}, "
            f"where it allows {wish:.3g}."
            for key, wish in wishes.items()
            if new.predicted[key] > wish
        ]
    return StoredDesign(
        method=TYPED, goal=goal.model_dump(mode="json"), new=new, registers=new.registers, notes=notes
    )


def _required(task: DesignTask, wishes: Mapping[str, float], designed: StoredDesign | None) -> Goal:
    """A style's wishes give way as far as for a goal with no style, or as they had to for this plant."""
    usual = {
        "max_sensitivity": USUAL_SENSITIVITY,
        "output_noise": USUAL_NOISE_SHARE * task.structure.out_range,
    }
    reached = designed.goal if designed and designed.meets_goal else usual
    limits = {
        key: max(usual[key], reached[key]) if key in usual and reached.get(key) else None for key in wishes
    }
    return spelled_out(task.goal, {}).model_copy(update=limits)


def _as_held(given: Mapping[str, float], task: DesignTask, found: Values) -> tuple[Pid, list[str]]:
    """With remarks on what the device makes of them."""
    device, structure = task.device, task.structure
    known = sorted(device.signals & set(GAIN_SIGNALS)) if device and device.has_pid else _IDEAL_KEYS
    if unknown := [key for key in given if key not in known]:
        raise InputError(f"gains: {unknown[0]!r:.40} is not one of {', '.join(known)}")
    given = {key: value for key, value in given.items() if value or key != "ti"}  # 0 is off, as in a device
    try:
        pid = OwnGains(given, device if device and device.has_pid else None, found).pid
    except InputError as error:
        raise InputError(str(error).replace("--", "")) from None
    for name, fixed, value in (("b", structure.b, pid.b), ("c", structure.c, pid.c)):
        if fixed is not None and name in given and not math.isclose(value, fixed, abs_tol=_SAME):
            raise InputError(f"{name}: hil cannot change this weight here, so it must stay {fixed:g}")
    if math.isinf(pid.ti) and pid.b != 1:
        raise InputError("without an integral, b must be 1, or the loop would never reach its set-point")
    if device is None:
        return pid, []
    if pid.td and (lack := device.lack_of_a_derivative):
        raise InputError(f"a derivative needs {lack}; set it to 0")
    try:
        registers = Rounding(device).registers(pid)
    except DoesNotFitError as error:
        raise InputError(f"the gains do not fit the device: {error}") from None
    notes = [
        f"The device holds {signal} = {given[signal]:g} as {value:g}."
        for signal, value in registers.items()
        if signal in given and not math.isclose(value, given[signal], rel_tol=_SAME)
    ]
    return pid_in(device, registers), notes
