"""What a device does to a write in the ordinary way is no operator's doing. An operator still wins."""

import pytest

from drivers.device import MANUAL
from tests.safety.sites import REST, STEP, quirk

HABITS = {
    "floor": ("fan", quirk(keeps={"out": {"range": [47, 100]}})),
    "ceiling": ("dryer", quirk(keeps={"out": {"range": [0, 54.5]}})),
    "half counts": ("dryer", quirk(keeps={"out": {"step": 0.5}, "sp": {"step": 0.25}})),
    "tracking": ("dryer", {"setpoint_tracking": True, "noise": 0.25}),
    "ramp": ("dryer", quirk(setpoint_ramp=0.01)),
    "shown ramp": ("fan", quirk(setpoint_ramp=0.15, shows_working_setpoint=True)),
    "gateway": ("kiln", quirk(gateway_poll=7)),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_loop_with_a_habit_is_tuned(site, habit):
    name, emulator = HABITS[habit]
    stage = site(name, emulator=emulator)
    run = stage.tune()
    stage.wait(600)
    stage.assert_tuned(run)
    assert stage.widest_move < 1.5 * STEP


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize(("signal", "value"), [("out", REST + 1.3), ("i", 77.0)])
def test_an_operator_wins_whatever_the_habit(site, habit, signal, value):
    name, emulator = HABITS[habit]
    stage = site(name, emulator=emulator)
    stage.fault("relay", "operator", 30 * stage.loop.sample_time, signal=signal, value=value)
    run = stage.tune()
    assert run.status == "aborted"
    assert "operator" in run.reason
    assert stage.state[signal] == pytest.approx(value, abs=0.25)
    assert stage.emulator.manual == (signal == "out")


def test_an_operators_set_point_stands_on_a_block_that_ramps(site):
    stage = site(emulator=quirk(setpoint_ramp=0.01))
    stage.fault("stepped", "operator", 5, signal="sp", value=46.5)
    assert "operator" in stage.tune().reason
    assert stage.state == stage.found | {"sp": 46.5}


def test_a_set_point_that_tracked_is_put_back_by_a_recovery(site):
    stage = site(emulator={"setpoint_tracking": True})
    stage.during("sine", stage.kill, 15)
    stage.tune()
    stage.wait(20)
    assert stage.state["mode"] == MANUAL
    assert abs(stage.state["sp"] - REST) > 0.2
    stage.recover()
    assert stage.state == stage.found


def test_gains_that_the_block_rounds_are_judged_as_it_holds_them(site):
    stage = site(emulator=quirk(keeps={"p": {"step": 0.05}, "i": {"step": 1}, "d": {"step": 0.5}}))
    run = stage.tune()
    stage.assert_tuned(run)
    assert "rounded" in run.warnings[0]
    assert stage.history.last_change().after == pytest.approx(stage.gains)


def test_a_ramp_that_starves_a_set_point_experiment_is_named(site):
    stage = site("fan", emulator=quirk(setpoint_ramp=0.01), experiment={"excite": "setpoint"})
    run = stage.tune()
    assert run.status == "aborted"
    assert "ramp" in run.reason
    assert stage.state == stage.found
