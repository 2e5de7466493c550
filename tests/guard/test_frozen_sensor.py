"""Equal readings prove a freeze only in a sensor that changes at every refresh."""

import numpy as np
import pytest

from drivers.device import Reading
from hil.guard.watches.sensor import BlindError, SensorWatch
from tests.support.sites import site_loop

MOMENTS = np.arange(600)


def noisy_wave(seed):
    """Rest, four periods of a sine, and rest again. The noise has a standard deviation of 1."""
    wave = 12 * np.sin(2 * np.pi * MOMENTS / 40) * ((MOMENTS > 40) & (MOMENTS < 200))
    return 50 + wave + np.random.default_rng(seed).standard_normal(MOMENTS.size)


def by_exception(values, deadband):
    sent = [values[0]]
    for value in values[1:]:
        sent.append(value if abs(value - sent[-1]) >= deadband else sent[-1])
    return np.array(sent)


def frozen_at(values):
    sensor = SensorWatch(site_loop("dryer").device)
    for moment, value in enumerate(values):
        try:
            sensor.accept(Reading(moment, {"pv": float(value)}))
        except BlindError:
            return moment
    return None


@pytest.mark.parametrize("deadband", [1, 2, 3, 4])
def test_a_sensor_that_reports_by_exception_may_rest(deadband):
    assert [seed for seed in range(20) if frozen_at(by_exception(noisy_wave(seed), deadband))] == []


@pytest.mark.parametrize(("refresh", "count"), [(1, 1e-6), (1, 0.3), (1.7, 1e-6), (4, 1e-6)])
@pytest.mark.parametrize("seed", range(3))
def test_a_sensor_that_changed_at_every_refresh_may_not(refresh, count, seed):
    values = count * np.round(noisy_wave(seed)[(MOMENTS // refresh * refresh).astype(int)] / count)
    assert frozen_at(values) is None
    values[400:] = values[400]
    assert 400 < frozen_at(values) < 440
