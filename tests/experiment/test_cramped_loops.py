"""Whole runs with little room: in the limits, between the readings, or on the steep part of a sensor."""

import numpy as np
import pytest

from hil.workflows.twin_flaws import bare_plant, flaw_tables
from tests.support.sites import REST, STEP

QUICK = {"plant": "1.7*exp(-0.15*s)/(1.4*s+1)", "noise": 0.2, "gains": {"kc": 0.15, "ti": 4}}


@pytest.mark.parametrize("kc", [0.3, 0.45])
def test_a_narrow_band_raises_no_alarm_under_tight_gains(site, kc):
    lively = {"plant": "9*exp(-6*s)/((45*s+1)*(4*s+1))", "noise": 0.07, "gains": {"kc": kc, "ti": 50}}
    stage = site(emulator=lively, limits={"pv": [47, 53]})
    stage.assert_tuned(stage.tune())
    assert 47 < min(stage.emulator.pv_extremes) < max(stage.emulator.pv_extremes) < 53


def test_a_narrow_band_in_manual_gets_a_gentle_push_which_is_eased_at_its_peak(site):
    lively = {"plant": "9*exp(-6*s)/((45*s+1)*(4*s+1))", "noise": 0.1, "mode": "manual"}
    stage = site(emulator=lively, limits={"pv": [45, 55]})
    stage.assert_tuned(stage.tune())
    first, back, eased = (out - REST for _, _, out in stage.writes("out")[:3])
    assert abs(first) < STEP / 8
    assert 0.5 <= eased / back < 1


@pytest.mark.parametrize(("seed", "is_delay_added"), [(1, False), (5, True)])
def test_a_plant_as_quick_as_its_readings_gets_softer_gains_and_the_reason(site, seed, is_delay_added):
    stage = site(emulator=QUICK | {"seed": seed})
    stage.assert_tuned(run := stage.tune())
    assert any("shorter sample_time" in warning for warning in run.warnings)
    point = run.points[0]
    assert bare_plant(point, flaw_tables([point])).delay == pytest.approx(0.15, abs=0.1)
    assert (point.member().plant.delay > 0.3) == is_delay_added  # only where the record leaves too much doubt


@pytest.mark.parametrize("seed", range(3))
def test_the_waves_of_a_quick_plant_are_not_taken_for_noise_that_forbids_a_trial(site, seed):
    stage = site(emulator=QUICK | {"plant": "0.6*exp(-0.3*s)/(s+1)", "noise": 0.08, "seed": seed})
    stage.assert_tuned(stage.tune())


def test_a_pulse_of_a_quick_plant_in_its_trial_is_not_taken_for_a_spike(site):
    stage = site(emulator=QUICK | {"seed": 2})
    stage.assert_tuned(stage.tune())


def levelling(width):
    """A sensor with a slope of 1 at rest, which reads no more than about 1.5 widths from there."""
    places = np.sinh(np.linspace(-4, 4, 61))
    return {"curve": [[REST + width * x, REST + width * float(np.arctan(x))] for x in places.tolist()]}


@pytest.mark.parametrize("width", [0.3, 0.4, 0.7, 1.0])
def test_a_sensor_that_levels_off_is_designed_for_and_tried_on_its_steep_part(site, width):
    stage = site(emulator={"sensor": levelling(width), "noise": 0.03 * width})
    run = stage.tune()
    assert run.status == "applied", run.reason
    assert stage.true_peak() < 1.76
    assert np.abs(np.array(run.trial.setpoint) - REST).max() < 1.2 * width


def test_a_dead_actuator_behind_a_sensor_that_levels_off_is_still_parked(site):
    stage = site(emulator={"sensor": levelling(1.0), "noise": 0.03})
    stage.fault("sine", "actuator_dead", 10)
    assert stage.tune().status == "needs_attention"
