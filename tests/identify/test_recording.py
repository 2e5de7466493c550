"""Records that hil did not make: what is believed, and what is refused."""

import numpy as np
import pytest

from hil.identify.fit import UnusableRecordError
from hil.identify.record import Record
from hil.identify.recording import fit_recording

TIMES = np.arange(600.0)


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
    fit = fit_recording(Record(TIMES, pv, TIMES, out))
    assert (fit.plant.gain, fit.plant.delay) == pytest.approx((2, 8), rel=0.03)


def test_a_quick_plant_is_found_in_a_long_record():
    chance = np.random.default_rng(2)
    out = np.repeat(chance.uniform(30, 70, 2000), 20)
    times = np.arange(out.size, dtype=float)
    pv = lagged(lagged(out - out[0], 1.5, 6.0, 4), 1.0, 2.0, 0) + chance.normal(0, 0.3, out.size)
    fit = fit_recording(Record(times, pv, times, out))
    assert fit.plant.gain == pytest.approx(1.5, rel=0.01)
    assert fit.plant.denominator.degree >= 2
    assert fit.fit_percent > 97
