"""Whole runs on the shipped rigs, judged on the emulator's truth."""

import itertools
import re

import numpy as np
import pytest

from firmware_sim.rigs import new_rig
from hil.model.family import Circle
from tests.support.plants import plant_of, rig_loop, tuned
from tests.support.truth import assert_goal_holds


@pytest.mark.parametrize("rig", ["tank", "conveyor", "level", "reactor"])
def test_the_goal_holds_on_the_true_plant_at_every_point(rig, tmp_path):
    loop = rig_loop(rig, emulator={"seed": 7})
    run, emulator = tuned(loop, tmp_path, apply=True)
    assert run.status == "applied", run.reason
    if rig == "reactor":  # it runs away, and its PID has no set-point weight
        (warning,) = run.warnings
        told = float(re.search(r"an overshoot of (\S+) % where it allows 10 ", warning)[1])
        loop = rig_loop(rig, emulator={"seed": 7}, goal={"overshoot": told})
    else:
        assert not run.warnings
    assert len(run.points) == loop.experiment.point_count
    assert (emulator.manual, emulator.setpoint) == (False, run.found["sp"])
    assert emulator.gains.kc == pytest.approx(run.design.new.gains.kc, rel=1e-6)
    assert_goal_holds(loop, run.design.new.gains, loop.experiment.setpoints or [run.found["sp"]])


def test_the_boilers_circle_is_within_three_percent_of_the_exact_one(tmp_path):
    run, _ = tuned(rig_loop("boiler", goal={"method": "harmonic"}), tmp_path)
    assert run.status == "proposed", run.reason
    measured = run.measured_circle()
    corners = ["".join(signs) for signs in itertools.product("pm", repeat=3)]
    points = [plant_of(new_rig("boiler").linearised(50, name)).at(measured.frequency) for name in corners]
    exact = Circle.around(measured.frequency, points)
    assert abs(measured.centre - exact.centre) < 0.03 * abs(exact.centre)
    assert measured.radius == pytest.approx(exact.radius, rel=0.03)
    assert np.ptp([point.sine["frequency"] for point in run.points]) == 0
