"""What a device does to a write in the ordinary way is no operator's doing. An operator still wins."""

import pytest

from drivers.device import MANUAL
from hil.store.runs import load_run
from hil.workflows.control import control, control_task
from tests.support.sites import REST, STEP, quirk

HABITS = {
    "floor": ("fan", quirk(keeps={"out": {"range": [47, 100]}})),
    "ceiling": ("dryer", quirk(keeps={"out": {"range": [0, 54.5]}})),
    "half counts": ("dryer", quirk(keeps={"out": {"step": 0.5}, "sp": {"step": 0.25}})),
    "tracking": ("dryer", {"setpoint_tracking": True, "noise": 0.25}),
    "ramp": ("dryer", quirk(setpoint_ramp=0.01)),
    "shown ramp": ("fan", quirk(setpoint_ramp=0.15, shows_working_setpoint=True)),
    "gateway": ("kiln", quirk(gateway_poll=7)),
    "whole counts behind a gateway": ("dryer", quirk(gateway_poll=3, keeps={"out": {"step": 1}})),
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
    assert stage.state[signal] == pytest.approx(value, abs=0.5)
    assert stage.emulator.manual == (signal == "out")


def test_an_operators_set_point_stands_on_a_block_that_ramps(site):
    stage = site(emulator=quirk(setpoint_ramp=0.01))
    stage.fault("stepped", "operator", 5, signal="sp", value=46.5)
    assert "operator" in stage.tune().reason
    assert stage.state == stage.found | {"sp": 46.5}


@pytest.mark.parametrize("after", [0, 1, 2])
def test_a_round_set_point_typed_just_after_the_trials_own_is_no_rounding(site, after):
    stage = site(emulator=quirk(gateway_poll=3))
    stage.fault("stepped", "operator", after, signal="sp", value=60)
    assert "operator" in stage.tune().reason
    assert stage.state == stage.found | {"sp": 60}


def test_an_operators_set_point_outlasts_the_moment_in_manual_on_a_block_that_tracks(site):
    stage = site(emulator={"setpoint_tracking": True})
    stage.fault("stepped", "operator", 20, signal="sp", value=44)
    assert "operator" in stage.tune().reason
    assert stage.state == stage.found | {"sp": 44}


def test_a_recovery_does_not_take_a_set_point_near_the_measurement_for_tracking(site):
    stage = site()
    stage.during("relay", stage.kill, 25)
    stage.tune()
    stage.wait(400)
    theirs = round(stage.emulator.true_pv + 1.2, 1)
    stage.emulator.operate({"sp": theirs})
    assert "left alone: sp" in stage.recover()
    assert stage.state == pytest.approx(stage.found | {"sp": theirs})


def test_a_later_apply_keeps_its_trial_off_the_floor_that_the_experiment_found(site):
    """The measurement has more room downwards."""
    emulator = {"setpoint": 50, **quirk(keeps={"out": {"range": [48.5, 100]}})}
    stage = site(emulator=emulator, limits={"pv": [10, 80]})
    proposal = stage.tune(apply=False)
    stage.wait(400)
    stage.assert_tuned(stage.apply(load_run(stage.home.runs / proposal.id)))
    assert stage.writes("sp")[0][2] > stage.found["sp"]


def test_control_from_this_computer_goes_on_behind_a_gateway(site):
    stage = site(emulator=quirk(gateway_poll=4))
    proposal = stage.tune(apply=False)
    stage.wait(400)
    run = stage.play(lambda bench: control(bench, control_task(proposal, stage.loop, False, 52, 600)))
    assert (run.status, stage.state) == ("ok", stage.found)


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


@pytest.mark.parametrize("rate", [0.0625, 0.0777, 0.11, 0.125])
def test_a_shown_ramp_that_turns_round_is_no_operator(staged, rate):
    stage = staged("reactor", emulator=quirk(setpoint_ramp=rate, shows_working_setpoint=True))
    run = stage.tune()
    stage.wait(60)
    assert run.status == "applied", run.reason
    assert stage.state["sp"] == stage.found["sp"]


def test_a_level_is_steered_while_its_set_point_ramps_to_the_next_point(staged):
    slow_ramp = quirk(setpoint_ramp=0.03, shows_working_setpoint=True)
    stage = staged("level", emulator=slow_ramp, experiment={"setpoints": [50, 56]})
    run = stage.tune()
    assert run.status == "applied", run.reason
    assert 40 < min(stage.emulator.pv_extremes) < max(stage.emulator.pv_extremes) < 66


def test_a_ramp_that_starves_a_set_point_experiment_is_named(site):
    stage = site("fan", emulator=quirk(setpoint_ramp=0.01), experiment={"excite": "setpoint"})
    run = stage.tune()
    assert run.status == "aborted"
    assert "ramp" in run.reason
    assert stage.state == stage.found
