"""A failed sensor or actuator parks the loop in manual. A sluggish or coarse one does not."""

import pytest

from drivers.device import MANUAL
from tests.support.plants import expression_loop
from tests.support.stage import Stage

MOMENTS = [("relay", 3), ("relay", 30), ("sine", 10), ("stepped", 0)]


def assert_parked(stage, run, out, spread=0.5):
    assert run.status == "needs_attention", run.reason
    assert stage.state == stage.found | {"mode": MANUAL, "out": pytest.approx(out, abs=spread)}
    stage.wait(100)
    assert stage.emulator.manual, "the watchdog has put the loop back in automatic"


@pytest.mark.parametrize(("phase", "after"), MOMENTS)
@pytest.mark.parametrize("kind", ["sensor_frozen", "sensor_nan", "sensor_fault", "actuator_dead"])
def test_a_failure_parks_the_output_where_it_rested(staged, kind, phase, after):
    stage = staged()
    stage.fault(phase, kind, after)
    assert_parked(stage, stage.tune(), 49.5)


@pytest.mark.parametrize("kind", ["sensor_frozen", "actuator_dead"])
@pytest.mark.parametrize("excite", ["output", "setpoint"])
def test_a_failure_between_points_parks_too(staged, kind, excite):
    stage = staged(experiment={"setpoints": [50, 60], "excite": excite})
    stage.fault("moving", kind, 10)
    assert_parked(stage, stage.tune(), 49.5)


@pytest.mark.parametrize(("phase", "after"), MOMENTS)
def test_a_frozen_sensor_under_setpoint_excitation_parks_at_the_safe_output(staged, phase, after):
    stage = staged("reactor", limits={"safe_out": 90})
    stage.fault(phase, "sensor_frozen", after)
    assert_parked(stage, stage.tune(), 90, 0)


@pytest.mark.parametrize(("phase", "after"), MOMENTS)
def test_a_frozen_sensor_without_noise_is_found_by_its_lack_of_an_answer(staged, phase, after):
    stage = staged(emulator={"noise": 0})
    stage.fault(phase, "sensor_frozen", after)
    assert_parked(stage, stage.tune(), 49.5)


def test_a_whole_number_register_at_the_end_of_its_range_is_a_broken_sensor(staged):
    stage = staged("level", "modbus-tcp://127.0.0.1:0", emulator={"noise": 0})
    stage.fault("relay", "sensor_nan", 10)
    assert_parked(stage, stage.tune(), 45)


def test_a_sensor_that_drops_to_zero_unannounced_never_gets_to_drive_the_output(staged):
    stage = staged("conveyor")
    stage.fault("sine", "sensor_fault", value=0)
    assert_parked(stage, stage.tune(), 50 / 1.1)
    assert [mode for _, _, mode in stage.writes("mode")] == [MANUAL]


def test_a_sensor_that_fails_during_the_design_parks_the_loop(staged):
    stage = staged()
    stage.on_phase["designing"] = lambda: stage.inject("sensor_frozen")
    assert_parked(stage, stage.tune(), 49.5)


def test_a_sensor_that_is_broken_from_the_start_is_refused(staged):
    stage = staged()
    stage.inject("sensor_nan")
    assert stage.tune().status == "refused"
    assert not stage.emulator.writes


def test_one_bad_reading_is_ridden_out(staged):
    stage = staged()
    stage.fault("sine", "sensor_nan", 5, duration=1.5)
    assert stage.tune().status == "applied"


@pytest.mark.parametrize(
    ("plant", "emulator"),
    [
        ("exp(-60*s)/(300*s+1)", {"noise": 0.0, "quantum": 0.1}),
        ("exp(-150*s)/(20*s+1)", {"noise": 0.0}),
        ("exp(-8*s)/(30*s+1)", {"noise": 0.0, "quantum": 0.5}),
        ("exp(-8*s)/(30*s+1)", {"noise": 0.15, "quantum": 0.5}),
        ("0.01*exp(-10*s)/s", {"noise": 0.02, "quantum": 0.25}),
    ],
)
def test_a_slow_or_coarse_plant_is_not_taken_for_dead(tmp_path, plant, emulator):
    loop = expression_loop(plant, 2.0, emulator=emulator, goal={"method": "optimal", "controller": "pi"})
    stage = Stage(loop, tmp_path)
    run = stage.tune()
    assert run.status == "applied", run.reason
    assert stage.state == stage.found | run.design.registers


@pytest.mark.parametrize("seed", range(3))
def test_a_plant_that_is_still_settling_from_the_experiment_is_not_taken_for_dead(tmp_path, seed):
    goal = {"method": "optimal", "controller": "pi"}
    loop = expression_loop("1.5*exp(-0.3*s)/(0.8*s+1)", 0.04, emulator={"seed": seed}, goal=goal)
    run = Stage(loop, tmp_path).tune()
    assert run.status == "applied", run.reason


def test_a_sticky_valve_is_not_taken_for_dead(staged):
    stage = staged(experiment={"setpoints": [50, 60]})
    stage.inject("stiction", value=1)
    run = stage.tune(apply=False)
    assert run.status == "proposed", run.reason


def test_a_sensor_that_fails_during_the_hand_back_is_not_taken_for_a_limit(staged):
    stage = staged("conveyor", emulator={"mode": "manual"})
    stage.on_phase["designing"] = lambda: stage.inject("sensor_fault", value=0.0)
    run = stage.tune()
    assert run.status == "needs_attention"
    assert "frozen" in run.reason
