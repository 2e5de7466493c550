"""Whole runs on loops as plants really have them, judged on the emulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.batch import loop_for
from benchmarks.field import trial
from drivers.device import GAIN_SIGNALS, MANUAL, Reading
from hil.experiment import analysis
from hil.guard.watches.sensor import SensorWatch
from hil.model.expression import parse_plant
from hil.workflows.design import DesignFromRun
from tests.support.cases import batch_plants
from tests.support.plants import tuned
from tests.support.sites import STEP, site_loop

PERIOD = parse_plant("2.2*exp(-6*s)/((45*s+1)*(4*s+1))").ultimate_period  # of the site's usual plant
COLD = {
    "mode": "manual",
    "output": 0,
    "pv": 15,
    "plant": "0.9*exp(-6*s)/((45*s+1)*(4*s+1))",
    "gains": {"kc": 0},
}


@pytest.mark.parametrize(
    ("rig", "flaw"),
    [
        ("conveyor", "backlash"),
        ("level", "slew_rate"),
        ("boiler", "cycle_time"),
        ("tank", "actuator_curve"),
        ("conveyor", "sensor_curve"),
        ("conveyor", "damping"),
        ("conveyor", "update_time"),
        ("tank", "deadband"),
        ("conveyor", "ripple"),
        ("boiler", "wander"),
        ("level", "cycles"),
        ("conveyor", "quantum"),
        ("level", "swinging"),
    ],
)
def test_a_flawed_loop_gets_good_gains(rig, flaw):
    outcome = trial(rig, flaw, 1)
    assert outcome.verdict == "good", outcome
    assert outcome.periods < 16


def test_a_sensor_with_two_corners_on_a_curved_plant_is_designed_for_its_steep_part():
    assert trial("tank", "sensor_curve", 3).max_sensitivity < 1.65


def test_a_first_model_from_a_few_held_values_raises_no_alarm():
    outcome = trial("conveyor", "update_time", 2)
    assert outcome.verdict == "good", outcome


@pytest.mark.parametrize("first", ["0.07*exp(-20*s)/s", "0.05*exp(-24*s)/s"])
def test_a_first_model_of_the_wrong_form_is_replaced_before_it_raises_an_alarm(site, monkeypatch, first):
    fits, model_of = [], analysis.model_of

    def with_an_integrator_at_first(fit, loop):
        fits.append(fit)
        model = model_of(fit, loop)
        wrong = model._replace(process=replace(model.process, plant=parse_plant(first)))
        return wrong if fit is fits[0] else model

    monkeypatch.setattr(analysis, "model_of", with_an_integrator_at_first)
    belt = {"plant": "0.9*exp(-30*s)/(5*s+1)", "gains": {"kc": 0.15, "ti": 15}}
    stage = site(emulator=belt, limits={"pv": [28, 72]})
    stage.assert_tuned(stage.tune())


def test_a_load_late_in_a_short_record_is_not_taken_for_an_earlier_one_on_a_quicker_plant(tmp_path):
    case = next(case for case in batch_plants() if case["plant"] == "exp(-s)/(8*s+1)")
    run, _ = tuned(loop_for(case, "rough", 102), tmp_path)
    assert run.points[0].member().plant.gain == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("seed", [25, 27])  # each strays from its band without the allowance for a load
def test_a_load_that_wanders_more_in_the_trial_than_in_the_experiment_is_not_blamed_on_the_gains(site, seed):
    stage = site("kiln", emulator={"seed": seed, "load": {"wander": 1.0, "wander_time": 500}})
    stage.assert_tuned(stage.tune())


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_plant_that_is_hardly_slower_than_its_readings_is_tuned(site, seed):
    stage = site("flow", limits={"step": 4}, emulator={"seed": seed})
    stage.assert_tuned(stage.tune())


def test_waves_in_a_held_measurement_are_not_taken_for_noise():
    sensor = SensorWatch(site_loop("dryer").device)
    for moment in range(200):  # each value is held for 12 readings, and a wave has four of them
        sensor.accept(Reading(moment, {"pv": 50 + 8 * np.sin(1.6 * (moment // 12))}))
        if moment == 50:
            sensor.expect_noise(0.2)
    assert sensor.sigma < 1


def test_a_sound_loop_takes_few_periods_in_all(site):
    stage = site()
    stage.assert_tuned(run := stage.tune())
    assert run.plant_time < 10 * PERIOD


def test_a_cold_plant_is_tried_where_it_is_warm_and_then_switched_off(site):
    stage = site(emulator=COLD, experiment={"setpoints": [50]})
    written_at = []
    stage.before_writing("p", lambda: written_at.append(stage.emulator.true_pv))
    stage.assert_tuned(run := stage.tune())
    assert written_at == [pytest.approx(50, abs=1)]
    assert (stage.state["mode"], stage.state["out"]) == (MANUAL, 0)
    assert stage.emulator.true_pv > 20, "it has waited for the plant to cool"
    assert run.plant_time < 35 * PERIOD


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_empty_tank_is_filled_although_its_first_model_is_of_no_use_further_up(seed):
    outcome = trial("tank", "cold_start", seed)
    assert outcome.verdict == "good", outcome
    assert outcome.periods < 55


def test_steering_that_swings_on_the_way_is_eased_there(site):
    steeper_from_20 = {"noise": 0.005, "actuator": {"curve": [[0, 0], [20, 3], [21, 4]]}}
    stage = site(emulator=COLD | steeper_from_20, experiment={"setpoints": [60]})
    assert stage.tune(apply=False).status == "proposed"
    outputs = np.array([out for _, out in stage.scans])
    on_the_way = outputs[np.argmax(outputs > 20) : np.argmax(outputs > 50)]
    assert np.abs(np.diff(on_the_way)).sum() < 5 * np.ptp(on_the_way)


def test_a_proposal_for_a_cold_plant_is_applied_where_it_was_tested(site):
    stage = site(emulator=COLD, experiment={"setpoints": [50]})
    proposal, written_at = stage.tune(apply=False), []
    stage.wait(20 * PERIOD)
    stage.before_writing("p", lambda: written_at.append(stage.emulator.true_pv))
    stage.assert_tuned(stage.apply(proposal))
    assert written_at == [pytest.approx(50, abs=1)]


def test_gains_are_accepted_only_once_the_loop_is_back_in_automatic_at_home(site):
    stage = site(experiment={"setpoints": [50, 58]})

    def is_back():
        return stage.phase_name == "returning" and not stage.emulator.manual and stage.emulator.true_pv < 51

    stage.when(is_back, lambda: stage.bench.stop.set("interrupted"))
    assert stage.tune().status == "aborted"
    assert stage.state == stage.found


def test_gains_are_tried_at_home_too_if_no_test_has_been_near_it(site):
    stage = site(experiment={"setpoints": [65]})
    stage.assert_tuned(run := stage.tune())
    assert (min(run.trial.setpoint), max(run.trial.setpoint)) == pytest.approx((50, 65), abs=3)


def test_a_narrow_band_is_kept_from_the_first_move(site):
    lively = {"plant": "9*exp(-6*s)/((45*s+1)*(4*s+1))", "noise": 0.15, "gains": {"kc": 0.12, "ti": 50}}
    stage = site(emulator=lively, limits={"pv": [46, 54]})
    stage.assert_tuned(stage.tune())
    assert 46 < min(stage.emulator.pv_extremes) < max(stage.emulator.pv_extremes) < 54


def test_a_set_point_out_of_reach_is_named_in_good_time(site):
    stage = site(emulator={"output": 88, "noise": 0.25}, experiment={"setpoints": [85]})
    run = stage.tune()
    assert "does not reach 85" in run.reason
    assert run.plant_time < 40 * PERIOD
    assert stage.state == stage.found


def test_where_noise_limits_the_gains_the_ultimate_point_is_not_asked_for(site):
    surge = {"plant": "0.004*exp(-4*s)/(s*(5*s+1))", "noise": 1.3, "gains": {"kc": 0.4, "ti": 2500}}
    stage = site("kiln", emulator=surge, goal={"output_noise": 0.6}, limits={"duration": 30000})
    stage.assert_tuned(run := stage.tune())
    truth, member = parse_plant(surge["plant"]), run.points[0].member()
    assert member.sigma_at(truth.phase_crossover) > 0.2
    assert run.points[0].sine["frequency"] < 0.2 * truth.phase_crossover


def test_with_no_time_for_a_trial_the_gains_are_proposed(site):
    stage = site(limits={"duration": 8 * PERIOD})
    run = stage.tune()
    assert run.status == "proposed"
    assert any("no time for their trial" in warning for warning in run.warnings)
    assert not stage.writes(*GAIN_SIGNALS)
    assert stage.state == stage.found


@pytest.mark.parametrize("experiment", [{}, {"setpoints": [50, 62, 38]}], ids=["one point", "three"])
def test_the_length_of_a_run_is_told_early_and_roughly_right(site, experiment):
    stage, ends = site(experiment=experiment), []
    stage.estimate = lambda left: ends.append((stage.emulator.time, stage.emulator.time + left))
    length = stage.tune().plant_time
    assert ends[0][0] < 0.35 * length
    assert [end for _, end in ends] == pytest.approx([length] * len(ends), rel=0.35)


def test_an_aborted_run_keeps_its_points_for_a_design_with_a_warning(site):
    stage = site(experiment={"setpoints": [50, 58, 66]})
    stage.during("sine, pv 58", lambda: stage.inject("operator", signal="out", value=50 + STEP / 2), PERIOD)
    run = stage.tune()
    assert run.status == "aborted"
    assert [(point.name, point.finished) for point in run.points] == [("pv 50", True), ("pv 58", False)]
    result = DesignFromRun(run.id).run(stage.home)
    assert result.status == "proposed"
    assert stage.true_peak(pid=result.pid) < 1.68
    warnings = " ".join(result.warnings)
    assert "only 2 of 3" in warnings
    assert "during its test at pv 58" in warnings


def test_gains_that_are_refused_away_from_home_leave_no_leap_of_the_set_point(site):
    stage = site(experiment={"excite": "setpoint", "setpoints": [50, 62]}, limits={"sp_step": 4})
    stage.inject("write_refused", signal="p")
    assert stage.tune().status == "rolled_back"
    assert np.abs(np.diff([sp for _, _, sp in stage.writes("sp")])).max() <= 2 * 4
    assert stage.state == stage.found


def test_a_level_in_manual_is_brought_home_though_its_trial_has_failed(staged):
    stage = staged("level", emulator={"mode": "manual"}, experiment={"setpoints": [65]})
    stage.inject("write_refused", signal="p")
    assert stage.tune().status == "rolled_back"
    assert stage.emulator.true_pv == pytest.approx(50, abs=1.5)


def test_a_proposal_is_refused_before_the_plant_is_warmed_if_the_time_is_too_short(site):
    stage = site(emulator=COLD, experiment={"setpoints": [50]})
    proposal = stage.tune(apply=False)
    stage.wait(20 * PERIOD)
    began, limits = stage.emulator.time, stage.loop.limits.model_copy(update={"duration": 12 * PERIOD})
    stage.loop = stage.loop.model_copy(update={"limits": limits})
    assert stage.apply(proposal).status == "refused"
    assert not stage.writes("out", since=began + 1)
