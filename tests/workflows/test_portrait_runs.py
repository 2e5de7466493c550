"""`portrait` and `triple-pole` on the level rig, judged on the true, nonlinear plant."""

import pytest

from hil.design.portraits.shapes import fallback
from tests.support.plants import rig_loop, tuned
from tests.support.truth import assert_goal_holds, true_step

WEIGHT_REGISTER = {"registers": {"b": {"address": 8, "type": "uint16", "scale": 0.01}}}
PROPORTIONAL_ON_PV = {"pid": {"setpoint_weight": 0}, "registers": {"b": None}}


@pytest.mark.parametrize(("device", "shape"), [(WEIGHT_REGISTER, "mo"), (PROPORTIONAL_ON_PV, "no")])
def test_portrait_does_not_overshoot_at_any_operating_point(device, shape, tmp_path):
    goal = {"method": "portrait", "set": {"shape": shape}}
    loop = rig_loop("level", device=device, goal=goal, emulator={"seed": 7})
    run, emulator = tuned(loop, tmp_path, apply=True)
    assert run.status == "applied", run.reason
    pid = run.design.new.gains
    assert (emulator.gains.kc, emulator.gains.b) == pytest.approx((pid.kc, pid.b))
    for setpoint in loop.experiment.setpoints:
        for size in (3, -3):
            response = true_step(loop, pid, setpoint, size, 900)[1]
            assert 0.999 < response.max() <= 1 + 1e-5, setpoint
            assert shape == "no" or fallback(response[None])[0] <= 1e-5, setpoint
    assert_goal_holds(loop, pid, loop.experiment.setpoints)


def test_triple_pole_does_not_overshoot_where_it_was_tuned(tmp_path):
    goal = {"method": "triple-pole", "max_sensitivity": 1.8}
    loop = rig_loop("level", device=WEIGHT_REGISTER, goal=goal, experiment=None, emulator={"seed": 7})
    run, _ = tuned(loop, tmp_path, apply=True)
    assert run.status == "applied", run.reason
    times, response, _ = true_step(loop, run.design.new.gains, run.found["sp"], 1, 600)
    assert response.max() < 1.005
    assert (1 - response).sum() * times[1] == pytest.approx(4.1213 * 7.8, rel=0.06)  # 7.8 s of delay and lag
    assert_goal_holds(loop, run.design.new.gains, [run.found["sp"]])
