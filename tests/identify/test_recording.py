"""Records that hil did not make: what is believed, and what is refused."""

import numpy as np
import pytest

from hil.identify.fit import UnusableRecordError
from hil.identify.record import Record
from hil.identify.recording import fit_recording
from hil.model.actuator import Actuator, Valve

TIMES = np.arange(600.0)
STEPS = np.repeat([0.0, 4, -3, 2, 5, -1, -5, 1], 75)


def lagged(out, gain=2.0, lag=40.0, delay=8):
    pv = np.zeros(out.size)
    for k in range(delay + 1, out.size):
        pv[k] = pv[k - 1] - np.expm1(-1 / lag) * (gain * out[k - 1 - delay] - pv[k - 1])
    return pv


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("out", [1.0 * (TIMES > 200), np.sign(np.sin(TIMES / 30))], ids=["step", "square"])
def test_a_measurement_that_wanders_by_itself_is_refused(out, seed):
    chance = np.random.default_rng(seed)
    pv = np.cumsum(chance.normal(size=TIMES.size)) + chance.normal(0, seed % 3, TIMES.size)
    with pytest.raises(UnusableRecordError, match="does not follow"):
        fit_recording(Record(TIMES, pv, TIMES, out))


@pytest.mark.parametrize("moment", [3, 100])
@pytest.mark.parametrize("noise", [0.01, 0.4])
def test_a_single_step_gives_its_whole_gain(moment, noise):
    out = 1.0 * (moment <= TIMES)
    pv = 20 + lagged(out) + np.random.default_rng(1).normal(0, noise, TIMES.size)
    assert fit_recording(Record(TIMES, pv, TIMES, out)).plant.gain == pytest.approx(2, rel=0.02 + noise / 2)


def test_a_load_that_explains_the_record_is_believed():
    out = np.sign(np.sin(TIMES / 25))
    pv = lagged(out + 0.8 * (TIMES > 330)) + np.random.default_rng(1).normal(0, 0.03, TIMES.size)
    fit = fit_recording(Record(TIMES, pv, TIMES, out)).fit
    assert (fit.plant.gain, fit.plant.delay) == pytest.approx((2, 8), rel=0.03)


def test_a_quick_plant_is_found_in_a_long_record():
    chance = np.random.default_rng(2)
    out = np.repeat(chance.uniform(30, 70, 2000), 20)
    times = np.arange(out.size, dtype=float)
    pv = lagged(lagged(out - out[0], 1.5, 6.0, 4), 1.0, 2.0, 0) + chance.normal(0, 0.3, out.size)
    fit = fit_recording(Record(times, pv, times, out)).fit
    assert fit.plant.gain == pytest.approx(1.5, rel=0.01)
    assert fit.plant.denominator.degree >= 2
    assert fit.fit_percent > 97


def studied(out, pv, noise=0.05):
    return fit_recording(
        Record(TIMES, pv + np.random.default_rng(3).normal(0, noise, TIMES.size), TIMES, out)
    )


def test_a_wandering_load_is_found_and_leaves_the_plant_alone():
    study = studied(STEPS, lagged(STEPS + np.cumsum(np.random.default_rng(4).normal(0, 0.06, TIMES.size))))
    assert (study.plant.gain, study.plant.delay) == pytest.approx((2, 8), rel=0.1)
    assert [finding.kind for finding in study.findings] == ["wandering_load"]
    assert not study.closed_loop


def test_a_load_that_dwarfs_the_moves_is_not_taken_for_a_dead_time():
    study = studied(STEPS / 10, lagged(STEPS / 10 + 8 * (TIMES > 410)), noise=0.02)
    assert (study.plant.gain, study.plant.delay) == pytest.approx((2, 8), rel=0.1)


def test_one_late_response_is_doubted_and_a_very_late_one_is_refused():
    out = 1.0 * (TIMES > 100)
    assert any("load upset" in each for each in studied(out, lagged(out, delay=90)).warnings)
    with pytest.raises(UnusableRecordError, match="load upset"):
        studied(out, lagged(out, delay=260))


def test_two_steps_up_on_a_slow_rise_give_the_plant():
    out = 25.0 * (TIMES >= 4) + 10 * (TIMES >= 270)
    study = studied(out, lagged(out, 0.15, 25.0, 3) - 0.8 * np.expm1(-TIMES / 600), noise=0.04)
    assert (study.plant.integrators, study.plant.gain) == (0, pytest.approx(0.15, rel=0.12))


def test_backlash_is_a_warning_and_does_not_lower_the_gain():
    study = studied(STEPS, lagged(Actuator(backlash=1.5).drive(TIMES, STEPS, TIMES[-1], Valve(0, 0))[1]))
    assert study.plant.gain == pytest.approx(2, rel=0.03)
    assert [finding.message for finding in study.findings if finding.kind == "backlash"] == study.warnings[:1]


def test_a_bent_gain_is_reported_as_its_mean_and_designed_for_at_its_steepest():
    study = studied(STEPS, lagged(np.where(STEPS > 0, STEPS, STEPS / 3)))
    assert (study.plant.gain, study.fit.plant.gain) == pytest.approx((4 / 3, 2), rel=0.05)
    assert "The model has the mean gain" in study.warnings[0]
