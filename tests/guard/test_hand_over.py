"""Each step of a hand-over waits for the block's scan, and the loop is watched once it is back."""

import pytest

from drivers.device import AUTO, GAIN_SIGNALS, MANUAL
from tests.support.sites import REST, STEP, quirk

# The block scans once in three readings, and its integral is a raw sum that new gains would scale.
SLOW_SUM = {"device": {"pid": {"scan_time": 3.0}}, "emulator": quirk(sums_error=True)}
CALM_PI = {"controller": "pi"}


def test_this_block_does_throw_its_output_when_all_lands_in_one_scan(site):
    stage = site(**SLOW_SUM)
    for values in ({"mode": MANUAL}, {"p": 1.2}, {"mode": AUTO}):
        stage.emulator.write(values)
    stage.wait(7)
    assert stage.widest_move > 4 * STEP


def _apply_and_roll_back(stage):
    stage.assert_tuned(stage.tune())
    stage.wait(400)
    assert stage.rollback().status == "ok"


def _revert(stage):
    stage.before_writing("p", lambda: stage.inject("gain_change", value=2.5))
    assert stage.tune().status == "rolled_back"


def _abort(stage):
    stage.during("stepped", lambda: stage.bench.stop.set("interrupted"), 70)
    assert stage.tune().status == "aborted"


def _recover(stage):
    stage.during("stepped", stage.kill, 70)
    stage.tune()
    assert "undone" in stage.recover()


@pytest.mark.parametrize("path", [_apply_and_roll_back, _revert, _abort, _recover])
def test_manual_gains_and_automatic_never_share_a_scan(site, path):
    stage = site(**SLOW_SUM, goal=CALM_PI)
    path(stage)
    stage.wait(100)
    assert stage.state == pytest.approx(stage.found)
    assert len({time for time, _, _ in stage.writes(*GAIN_SIGNALS)}) == 2
    assert len(stage.bumps) == 3
    assert max(stage.bumps) < STEP / 4
    assert stage.widest_move < 1.3 * STEP


@pytest.mark.parametrize("after", [9, 14, 23, 31])
def test_the_block_resumes_from_its_rest_and_not_from_the_relays_level(site, after):
    stage = site(device={"pid": {"scan_time": 3.0}})
    stage.during("relay", lambda: stage.bench.stop.set("interrupted"), after)
    stage.tune()
    last_in_manual = [out for manual, out in stage.scans if manual]
    assert max(abs(out - REST) for out in last_in_manual) > STEP / 4
    assert last_in_manual[-1] == pytest.approx(REST, abs=0.3)
    assert stage.state == stage.found


def test_a_scan_that_is_slower_than_declared_shows_in_the_readings(site):
    stage = site(emulator=quirk(sums_error=True, pid={"scan_time": 3.0}), goal=CALM_PI)
    run = stage.tune()
    assert run.status == "applied", run.reason
    assert max(stage.bumps) < STEP / 4
    assert stage.widest_move < 1.3 * STEP


@pytest.mark.parametrize("apply", [False, True])
def test_a_block_that_resets_its_integral_is_left_in_manual_and_no_gains_are_blamed(site, apply):
    stage = site("kiln", emulator=quirk(integral_resets=True), limits={"pv": [44, 56]})
    run = stage.tune(apply)
    stage.wait(1500)
    assert run.status == "needs_attention"
    assert "the output jumped" in run.reason
    assert "new gains" not in run.reason
    assert stage.state == stage.found | {"mode": MANUAL, "out": pytest.approx(REST, abs=0.2)}
    assert 44 < min(stage.emulator.pv_extremes) < max(stage.emulator.pv_extremes) < 56


def test_an_output_that_was_thrown_comes_back_to_within_a_step_and_then_at_its_rate(site):
    stage = site(emulator=quirk(integral_resets=True), limits={"out": [30, 70], "out_rate": 3})
    stage.tune(apply=False)
    outputs = [out for _, _, out in stage.writes("out")]
    assert outputs[-4:] == pytest.approx([REST - 8, REST - 5, REST - 2, REST], abs=0.2)


def test_gains_that_a_jump_kept_from_their_trial_are_not_blamed(site):
    stage = site(emulator={"mode": "manual", **quirk(integral_resets=True)})
    run = stage.tune()
    assert run.status == "rolled_back"
    assert "not tried" in run.reason
    assert stage.state == stage.found


def test_a_controller_that_drives_the_measurement_at_a_limit_loses_the_loop_again(site):
    """Its action is wrong, which a plant at rest and without noise does not show."""
    emulator = {"noise": 0, "gains": {"kc": 2.0, "ti": 15}, **quirk(pid={"action": "direct"})}
    stage = site(emulator=emulator, limits={"pv": [42, 58]})
    run = stage.tune(apply=False)
    assert run.status == "needs_attention"
    assert "so hil went back to manual" in run.reason
    assert stage.state == stage.found | {"mode": MANUAL, "out": pytest.approx(REST)}


def test_a_load_that_comes_with_the_hand_back_is_watched_and_left_to_the_controller(site):
    stage = site(limits={"pv": [42, 58]})
    stage.on_phase["handing back"] = lambda: stage.inject("load", value=15)
    run = stage.tune(apply=False)
    assert stage.emulator.pv_extremes[1] > 58
    assert "hand-back the measurement" in run.warnings[-1]
    assert stage.state == stage.found


def test_a_recovery_resumes_from_the_output_at_which_the_loop_has_settled(site):
    stage = site()
    stage.during("stepped", stage.kill, 20)
    stage.tune()
    stage.inject("load", value=17)
    stage.wait(600)
    del stage.scans[:]
    stage.recover()
    assert stage.state == stage.found
    assert max(out for _, out in stage.scans) < REST - 17 + STEP / 2


@pytest.mark.parametrize("wait", [10, 11, 12, 13])
def test_a_recovery_knows_the_scan_that_the_killed_run_had_seen(site, wait):
    stage = site(emulator=quirk(sums_error=True, pid={"scan_time": 4.0}), goal=CALM_PI)
    stage.during("stepped", stage.kill, 100)
    stage.tune()
    stage.wait(wait)
    stage.recover()
    assert max(stage.bumps) < STEP / 4


def test_a_rollback_in_the_middle_of_an_upset_says_so_and_watches_the_plant(site):
    stage = site(limits={"pv": [30, 66]})
    stage.assert_tuned(stage.tune())
    stage.emulator.operate({"sp": 62})
    began, run = stage.emulator.time, stage.rollback()
    assert run.status == "ok"
    assert "off its set-point" in run.warnings[0]
    assert stage.emulator.time - began > 16 + 2 * 8  # the first readings, and two dead times


@pytest.mark.parametrize("wait", [7.5, 8, 8.5, 9, 9.5, 10, 10.5, 11])
def test_a_recovery_does_not_take_the_watchdog_for_an_operator(staged, wait):
    stage = staged("reactor")
    stage.during("stepped", stage.kill, 20)
    stage.tune()
    stage.wait(wait)
    assert "in automatic" in stage.recover()
    assert stage.state == pytest.approx(stage.found)
