import numpy as np
import pytest

from hil.identify.jitter import at_rest
from hil.identify.record import Record
from hil.model.disturbance import Disturbance

NOISE, TIMES = 0.02, np.arange(600.0)


def course(times):
    return 5 * np.sin(times / 10)


def read(oldest, seed):
    """Each reading is up to `oldest` seconds old. The fit takes all that is left for white noise."""
    chance = np.random.default_rng(seed)
    pv = course(TIMES - chance.uniform(0, oldest, TIMES.size)) + chance.normal(0, NOISE, TIMES.size)
    fitted = course(TIMES - oldest / 2)
    seen = Disturbance(white=float(np.std(pv - fitted)))
    return seen, at_rest(seen, Record(TIMES, pv, TIMES[:1], np.zeros(1)), fitted)


@pytest.mark.parametrize("seed", range(3))
def test_the_jitter_of_a_moving_measurement_is_not_counted_as_noise_at_rest(seed):
    seen, still = read(0.5, seed)
    assert seen.white > 2.5 * NOISE
    assert still.white == pytest.approx(NOISE, rel=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_does_not_grow_with_the_slope_is_all_kept(seed):
    seen, still = read(0.0, seed)
    assert (still or seen).white == pytest.approx(NOISE, rel=0.15)
