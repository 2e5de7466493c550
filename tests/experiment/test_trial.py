"""A trial is large enough to fail, or the gains are not written."""

import pytest

from drivers.device import GAIN_SIGNALS, MANUAL
from tests.support.sites import REST, quirk

TCP = "modbus-tcp://127.0.0.1:0"
COARSE = {"registers": {"sp": {"type": "int16", "scale": 2}, "pv": {"type": "int16", "scale": 0.05}}}


def test_a_coarse_set_point_does_not_keep_good_gains_out(site):
    stage = site("kiln", TCP, device=COARSE)
    stage.assert_tuned(stage.tune())


@pytest.mark.parametrize("factor", [2, 3, 4.5])
@pytest.mark.parametrize(("device", "noise"), [(COARSE, 0.015), ({}, 0.1)], ids=["coarse", "noisy"])
def test_the_trial_sees_a_plant_that_has_grown_stronger(site, device, noise, factor):
    stage = site("kiln", TCP, device=device, emulator={"noise": noise})
    stage.before_writing("p", lambda: stage.inject("gain_change", value=factor))
    run = stage.tune()
    assert run.status == "rolled_back"
    assert stage.state == stage.found


@pytest.mark.parametrize(("ramp", "factor"), [(0.03, 2.5), (None, 0.2)])
def test_a_ramp_neither_hides_a_strong_plant_nor_excuses_a_weak_one(site, ramp, factor):
    stage = site(emulator=quirk(setpoint_ramp=ramp))
    stage.before_writing("p", lambda: stage.inject("gain_change", value=factor))
    assert stage.tune().status == "rolled_back"
    assert stage.state == stage.found


def test_limits_that_allow_no_telling_trial_are_named_before_any_gain_is_written(site):
    stage = site(device=COARSE, experiment={"excite": "setpoint"}, limits={"sp_step": 4, "step": 3})
    run = stage.tune()
    assert run.status == "aborted"
    assert "no trial that could tell" in run.reason
    assert "limits.step" in run.reason
    assert not stage.writes(*GAIN_SIGNALS)
    assert stage.state == stage.found


@pytest.mark.parametrize("name", ["fan", "kiln"])
def test_a_valve_that_was_dead_from_the_start_is_parked_on_the_old_gains(site, name):
    stage = site(name)
    stage.inject("actuator_dead")
    assert stage.tune().status == "needs_attention"
    assert stage.state == stage.found | {"mode": MANUAL, "out": pytest.approx(REST, abs=0.2)}
