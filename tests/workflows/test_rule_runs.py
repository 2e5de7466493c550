"""The tuning rules from end to end, with their promises judged on the emulator's truth."""

import numpy as np
import pytest

from hil.model.pid import Structure
from hil.model.spectrum import rightmost_roots
from tests.support.plants import expression_loop, plant_of, rig_loop, tuned
from tests.support.truth import assert_goal_holds, true_step

WEIGHTS = {
    name: {"address": address, "type": "float32", "volatile": True}
    for name, address in (("b", 14), ("c", 16))
}


def applied(loop, folder):
    run, emulator = tuned(loop, folder, apply=True)
    assert run.status == "applied", run.reason
    assert run.design.method == loop.goal.method
    assert emulator.gains.kc == pytest.approx(run.design.new.gains.kc, rel=1e-6)
    assert_goal_holds(loop, run.design.new.gains, loop.experiment.setpoints or [run.found["sp"]])
    return run, emulator


@pytest.mark.parametrize("rig", ["reactor", "level"])
def test_lambert_w_gives_the_true_loop_the_poles_that_it_reports(rig, tmp_path):
    loop = rig_loop(rig, emulator={"seed": 7}, goal={"method": "lambert-w", "style": None})
    run, emulator = applied(loop, tmp_path)
    details, structure = run.design.details, Structure(scan_time=loop.scan_time)
    assert details["placed_are_rightmost"]
    assert any("judged without" in warning for warning in run.warnings) == ("b" not in loop.device.signals)
    truths = []
    for setpoint in loop.experiment.setpoints or [run.found["sp"]]:
        plant = plant_of(emulator.rig.linearised(setpoint))
        truths.append(rightmost_roots(structure.characteristic(run.design.new.gains, plant))[0].real)
    reported = [poles[0][0] for poles in details["rightmost_poles"]]
    assert max(truths) == pytest.approx(max(reported), rel=0.15)
    # The lag is reduced to dead time, and the level's other points are slower than the one designed for.
    assert max(truths) < 0.55 * details["placed_poles"][0][0]


def test_two_dof_meets_the_tanks_goal_with_its_own_weight(tmp_path):
    run, emulator = applied(rig_loop("tank", emulator={"seed": 7}, goal={"method": "two-dof"}), tmp_path)
    assert emulator.gains.b == pytest.approx(round(run.design.details["b"], 2))


def test_two_dof_follows_its_delayed_first_order_target(tmp_path):
    goal = {"method": "two-dof", "set": {"ty": 0.15}}
    loop = expression_loop("7*exp(-0.5*s)/(5*s^2+10*s+1)", 0.05, device={"registers": WEIGHTS}, goal=goal)
    loop = loop.model_copy(update={"emulator": loop.emulator | {"noise": 0.005}})
    run, emulator = tuned(loop, tmp_path, apply=True)
    assert run.status == "applied", run.reason
    assert (emulator.gains.b, emulator.gains.c) == pytest.approx((0.598, 0.748), rel=0.05)
    times, response, _ = true_step(loop, run.design.new.gains, 50, 1, 30)
    assert response.max() < 1.002
    assert np.abs(response - (1 - np.exp(-np.maximum(times - 0.5, 0) / 1.5))).max() < 0.12
    assert np.trapezoid(np.abs(1 - response), times) == pytest.approx(0.5 + 1.5, rel=0.03)


@pytest.mark.parametrize(("method", "peak"), [("simc", 1.9), ("amigo", 1.7), ("ziegler-nichols", 2.6)])
def test_a_classical_rule_meets_a_goal_that_suits_it(method, peak, tmp_path):
    goal = {"method": method, "max_sensitivity": peak}
    run, _ = applied(expression_loop("2*exp(-4*s)/((30*s+1)*(6*s+1))", 0.5, goal=goal), tmp_path)
    assert run.design.new.gains.td > 0
