import math

import numpy as np
import pytest

import hil
from firmware_sim.faults import Fault
from hil.errors import InfeasibleError
from tests.support.plants import rig_loop, tuned

SURGE_TANK = "0.01*exp(-4*s)/s"


def gains(plant, method, **settings):
    return hil.design_pid(plant, method=method, settings=settings, setpoint_weight=1).pid


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        ("2*exp(-3*s)/(40*s+1)", (40 / (2 * 23), 40)),
        ("-2*exp(-3*s)/(40*s+1)", (-40 / (2 * 23), 40)),
        (SURGE_TANK, (44 / (0.01 * 24**2), 44)),
    ],
)
def test_lambda_gives_the_textbook_pi(plant, expected):
    pid = gains(plant, "lambda", **{"lambda": 20})
    assert (pid.kc, pid.ti, pid.td) == pytest.approx((*expected, 0), rel=1e-3)


def test_lambda_is_the_closed_loops_time_constant_or_the_time_to_stop_a_load():
    lag = "2*exp(-s)/(40*s+1)"
    step = hil.simulate(lag, gains(lag, "lambda", **{"lambda": 30})).setpoint
    assert np.interp(1 - 1 / math.e, step.pv, step.times) == pytest.approx(31, rel=0.02)
    load = hil.simulate(SURGE_TANK, gains(SURGE_TANK, "lambda", **{"lambda": 200})).load
    assert load.times[load.pv.argmax()] == pytest.approx(200, rel=0.05)


def test_no_operating_point_is_quicker_than_lambda():
    settings = {"lambda": 20}
    design = hil.design_pid("K*exp(-3*s)/(40*s+1)", vary={"K": (1, 2)}, method="lambda", settings=settings)
    assert design.pid.kc == pytest.approx(40 / (2 * 23), rel=1e-3)


def test_with_no_key_lambda_is_the_quickest_that_meets_the_goal():
    design = hil.design_pid("2*exp(-3*s)/(10*s+1)", method="lambda", max_sensitivity=1.3)
    assert design.predicted["max_sensitivity"] == pytest.approx(1.3, rel=0.01)
    assert design.pid.kc == pytest.approx(10 / (2 * (design.details["lambda"] + 3)), rel=0.01)


@pytest.mark.parametrize(("plant", "expected"), [("2*exp(-s)/(40*s+1)", (4, 20)), ("exp(-s)/s", (0.2, 20))])
def test_simc_takes_a_closed_loop_time(plant, expected):
    pid = gains(plant, "simc", tau_c=4)
    assert (pid.kc, pid.ti) == pytest.approx(expected, rel=1e-3)


def movement(plant, pid):
    load = hil.simulate(plant, pid).load
    return np.sum(np.diff(load.out) ** 2) / load.times[1], load.peak_error


def test_averaging_uses_the_whole_band_and_no_pi_inside_it_moves_much_less():
    least, peak = movement(SURGE_TANK, gains(SURGE_TANK, "averaging", upset=10, band=20))
    assert 19.5 < 10 * peak <= 20
    rivals = [
        movement(SURGE_TANK, hil.Pid(kc, ti))
        for kc in np.arange(0.3, 0.5, 0.02)
        for ti in (400, 800, 1600, 4000)
    ]
    holding = [moved for moved, error in rivals if error <= peak]
    assert len(holding) > 10
    assert least < 1.04 * min(holding)


@pytest.mark.parametrize(
    ("plant", "settings", "cause"),
    [
        (SURGE_TANK, {"upset": 10}, "needs two keys"),
        (SURGE_TANK, {"upset": 10, "band": 0.1}, "wider band"),
        ("exp(-s)/(10*s-1)", {"upset": 10, "band": 20}, "unstable"),
        ("2*exp(-3*s)/(40*s+1)", {"upset": 10, "band": 20}, "moves this plant by only 20"),
    ],
)
def test_averaging_says_why_it_cannot(plant, settings, cause):
    with pytest.raises(InfeasibleError, match=cause):
        gains(plant, "averaging", **settings)


@pytest.mark.parametrize("band", [5, 12, 16])
def test_averaging_uses_the_band_of_a_tank_that_drains_by_itself(band):
    plant = "2*exp(-3*s)/(40*s+1)"
    pid = gains(plant, "averaging", upset=10, band=band)
    assert 0.97 * band < 10 * movement(plant, pid)[1] <= band
    assert pid.ti < 40 * 40


def test_averaging_gains_pass_their_trial_and_hold_the_true_level_in_its_band(tmp_path):
    goal = {"method": "averaging", "set": {"upset": 8, "band": 20}}
    loop = rig_loop("level", goal=goal, experiment={"setpoints": None})
    run, emulator = tuned(loop, tmp_path, apply=True)
    assert run.status == "applied", (run.reason, run.warnings)
    emulator.advance_to(emulator.time + 3000)
    emulator.inject(Fault(kind="load", at=emulator.time, value=8))
    levels = []
    for _ in range(300):
        emulator.advance_to(emulator.time + 5)
        levels.append(emulator.true_pv - emulator.setpoint)
    assert 16 < np.abs(levels).max() <= 20
