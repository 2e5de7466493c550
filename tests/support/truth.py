"""Holds gains to a loop's goal on the true, nonlinear rig."""

from dataclasses import replace
from itertools import product

import numpy as np

from hil.config.gains import NO_GAINS, Rounding, structure_of
from hil.config.loop_file import Loop
from hil.config.toml_file import validated
from hil.design.styles import spelled_out, wishes_of
from hil.model.discrete import PidController
from hil.model.family import Member
from hil.model.performance import nominal_loops, performance
from hil.workflows.live.emulation import build_emulator
from tests.support.plants import merged, on_truth, plant_of


def true_step(loop, pid, setpoint, size, duration, noise=0.0):
    """The firmware runs the gains on the rig: times, the response as a share of the step, and outputs."""
    settings = loop.emulator | {"setpoint": setpoint, "noise": noise, "mode": "manual"}
    emulator, rows = build_emulator(loop.model_copy(update={"emulator": settings})), []
    emulator.write(Rounding(loop.device).registers(pid))
    emulator.operate({"mode": 0})  # at once, or the bumpless transfer would swallow the step
    emulator.write({"sp": setpoint + size})
    for moment in np.arange(0, duration, loop.scan_time):
        emulator.advance_to(moment)
        rows.append((moment, (emulator.true_pv - setpoint) / (size or 1), emulator.output))
    return np.array(rows).T


def assert_goal_holds(loop, pid, setpoints):
    rig = build_emulator(loop).rig
    for setpoint in setpoints:
        plant = plant_of(rig.linearised(setpoint))
        goal = spelled_out(
            loop.full_goal, wishes_of(loop.goal, [Member(plant)], structure_of(loop, NO_GAINS))
        )
        truth = on_truth(pid, plant, loop.scan_time, loop.device.pid.derivative_filter)
        assert truth.max_sensitivity <= goal.max_sensitivity, setpoint
        assert true_step(loop, pid, setpoint, 0, 1000, rig.noise)[2].std() <= 1.03 * goal.output_noise
        for size in (1, -1):
            times, response, _ = true_step(loop, pid, setpoint, size, 1000)
            assert 100 * (response.max() - 1) <= (goal.overshoot if goal.overshoot is not None else 1000), (
                setpoint
            )
            assert times[np.abs(response - 1) > 0.05][-1] <= (goal.settling_time or 900), setpoint


def without_weight(loop, style):
    """The loop with this style and nothing else for a goal, on a PID that has no set-point weight."""
    tables = merged(loop.model_dump(exclude_none=True), {"goal": None})
    if "b" in tables["device"].get("registers", {}):
        tables = merged(tables, {"device": {"registers": {"b": None}}})
    return validated(Loop, tables | {"goal": {"style": style}})


def beyond_its_entries(loop, family, pid):
    """What the gains do on the true `family`, and the style's entries that they pass by more than a tenth."""
    structure = replace(structure_of(loop, NO_GAINS), b=1.0)
    with np.errstate(all="ignore"):
        truth = performance(nominal_loops(family, structure), replace(pid, b=1.0))
    wishes = wishes_of(loop.goal, family, structure)
    return truth, [entry for entry, wish in wishes.items() if getattr(truth, entry) > 1.1 * wish]


def true_travel(loop, pid, scans=3000):
    """Output units a minute, at the worst point, as the firmware runs the gains on the noisy rig."""
    plan, travels = loop.experiment, []
    for setpoint, condition in product(plan.setpoints or [None], plan.conditions or [None]):
        start = {"mode": "manual"} | ({"setpoint": setpoint} if setpoint else {})
        emulator = build_emulator(loop.model_copy(update={"emulator": loop.emulator | start}))
        if condition:
            emulator.set_condition(condition)
        hosted = None if loop.device.has_pid else _hosted(loop, pid, emulator)
        if not hosted:
            emulator.write(Rounding(loop.device).registers(pid))
            emulator.operate({"mode": 0})
        outputs = []
        for scan in range(2 * scans):
            emulator.advance_to((scan + 0.5) * loop.scan_time)
            if hosted:
                emulator.write({"out": hosted.step(setpoint, emulator.read()["pv"], *loop.limits.out)})
            outputs.append(emulator.output)
        travels.append(np.abs(np.diff(outputs[scans:])).mean() * 60 / loop.scan_time)
    return max(travels)


def _hosted(loop, pid, emulator):
    return PidController(pid, structure_of(loop, NO_GAINS), emulator.read()["pv"], emulator.output)
