"""The rig with two loops."""

import cmath

import pytest

from firmware_sim.config import EmulatorConfig
from tests.firmware_sim.bench import exact, readings, run, shipped

BRISK = {"kc": 2.0, "ti": 30.0, "td": 4.0}


def path(gain, delay, zone_lag, heater_lag, s):
    return gain * cmath.exp(-delay * s) / ((zone_lag * s + 1) * (heater_lag * s + 1))


@pytest.mark.parametrize(("file", "open_gain"), [("dryer", 1.6), ("dryer-outlet", 1.4)])
def test_closing_the_other_loop_divides_the_gain_by_the_relative_gain(file, open_gain):
    emulator = shipped(file, mode="manual")
    start, neighbour = emulator.true_pv, emulator.rig.neighbour
    emulator.write({"out": emulator.output + 5})
    assert open_gain * 5 / (run(emulator, 1500) - start) == pytest.approx(1.672, abs=1e-3)
    assert neighbour.pv == pytest.approx(neighbour.setpoint, abs=1e-3)
    assert emulator.resting_pv(emulator.output) == pytest.approx(emulator.true_pv, abs=1e-3)


@pytest.mark.parametrize("frequency", [0.003, 0.05, 0.2])
def test_linearised_is_the_inlet_with_the_outlet_loop_closed(frequency):
    s = 1j * frequency
    g11, g12 = path(1.6, 6, 40, 5, s), path(0.9, 13, 40, 8, s)
    g21, g22 = path(1.0, 10, 55, 5, s), path(1.4, 9, 55, 8, s)
    pid = 2 * (1 + 1 / (30 * s) + 4 * s / (1 + 0.4 * s)) * cmath.exp(-0.25 * s)
    seen = shipped("dryer", neighbour={"gains": BRISK}).linearised(135).at(s)
    assert seen == pytest.approx(g11 - g12 * g21 * pid / (1 + g22 * pid), rel=3e-3)


@pytest.mark.parametrize("loop", ["inlet", "outlet"])
def test_linearised_predicts_a_step_under_a_brisk_neighbour(loop):
    real = exact(None, scan=0.3, rig="dryer", mode="manual", loop=loop, neighbour={"gains": BRISK})
    model = exact(real.linearised(), scan=0.3, pv=real.true_pv)
    for emulator in (real, model):
        emulator.write({"out": emulator.output + 1})
    assert readings(real, 600) == pytest.approx(readings(model, 600), abs=1e-3)


def test_the_neighbour_rests_at_its_own_setpoint_and_follows_a_new_one():
    emulator = shipped("dryer-outlet", neighbour={"setpoint": 140})
    neighbour = emulator.rig.neighbour
    assert (run(emulator, 100), neighbour.pv) == pytest.approx((130, 140), abs=1e-4)
    neighbour.setpoint = 145
    assert (run(emulator, 2500), neighbour.pv) == pytest.approx((130, 145), abs=1e-3)
    assert emulator.pv_extremes[1] > 130.5


def test_a_saturated_neighbour_is_an_open_loop():
    emulator = shipped("dryer", mode="manual", output=10, neighbour={"setpoint": 200})
    assert (run(emulator, 100), emulator.rig.neighbour.output) == pytest.approx((20 + 16 + 90, 100))
    assert emulator.linearised().at(0) == pytest.approx(1.6)


def test_the_neighbours_noise_reaches_the_served_zone_and_follows_the_seed():
    def ending(seed):
        return run(shipped("dryer", mode="manual", noise=None, seed=seed), 100)

    assert ending(1) == ending(1) != ending(2)
    assert abs(ending(1) - 135) < 0.05


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"rig": "dryer", "loop": "middle"}, "no loop 'middle'; it has inlet, outlet"),
        ({"rig": "tank", "loop": "inlet"}, "for a rig with two loops"),
        ({"plant": "1/s", "neighbour": {}}, "for a rig with two loops"),
        ({"rig": "dryer", "neighbour": {"gains": {"kc": 1}}}, "neighbour.gains\n.*neither kc nor ti"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        EmulatorConfig(**settings)
