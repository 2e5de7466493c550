"""Holds gains to a loop's goal on the true, nonlinear rig."""

import numpy as np

from hil.config.gains import Rounding
from hil.workflows.live.emulation import build_emulator
from tests.support.plants import on_truth, plant_of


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
    goal, rig = loop.full_goal, build_emulator(loop).rig
    for setpoint in setpoints:
        plant = plant_of(rig.linearised(setpoint))
        truth = on_truth(pid, plant, loop.scan_time, loop.device.pid.derivative_filter)
        assert truth.max_sensitivity <= goal.max_sensitivity, setpoint
        assert true_step(loop, pid, setpoint, 0, 1000, rig.noise)[2].std() <= 1.03 * goal.output_noise
        for size in (1, -1):
            times, response, _ = true_step(loop, pid, setpoint, size, 1000)
            assert 100 * (response.max() - 1) <= (goal.overshoot if goal.overshoot is not None else 1000), (
                setpoint
            )
            assert times[np.abs(response - 1) > 0.05][-1] <= (goal.settling_time or 900), setpoint
