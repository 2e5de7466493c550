"""The controller: its scan, its PID, its modes and its watchdog."""

import math
import statistics
from itertools import product

import pytest

from drivers.device import AUTO, MANUAL
from firmware_sim import emulator as emulator_module
from firmware_sim.emulator import WriteRefused
from firmware_sim.faults import Fault
from tests.firmware_sim.bench import NO_RESPONSE, UNITY, exact, readings, run, shipped

PI = {"kc": 2, "ti": 10}


def test_scans_fall_on_exact_multiples_however_time_is_added_up():
    emulator = exact(NO_RESPONSE, mode="auto", gains={"kc": 1, "ti": 1000})
    emulator.write({"sp": 51})
    time = 0.0
    for scan in range(1, 3001):
        time += 0.1
        emulator.advance_to(time)
        assert emulator.output == pytest.approx(51 + (scan - 0.5) * 1e-4, abs=1e-9)
    assert emulator.time == 3000 * 0.1


def test_the_measurement_holds_between_scans_while_an_output_from_the_panel_acts_at_once():
    emulator = exact(UNITY, pid={"scan_time": 1.0})
    emulator.advance_to(0.2)
    emulator.operate({"out": 60})
    assert (run(emulator, 0.7), emulator.read()["pv"]) == (60, 50)
    assert (run(emulator, 0.1), emulator.read()["pv"]) == (60, 60)


def test_the_pid_is_exact_on_a_ramp():
    emulator = exact(
        NO_RESPONSE, mode="auto", gains={"kc": 2, "ti": 10, "td": 3}, pid={"derivative_filter": 5}
    )
    emulator.inject(Fault(kind="drift", value=-0.5))
    for t in (0.1, 0.5, 4.0):
        emulator.advance_to(t)
        assert emulator.output == pytest.approx(50 + 2 * 0.5 * (t + t**2 / 20 + 3 * (1 - math.exp(-t / 0.6))))


@pytest.mark.parametrize(
    ("pid", "jump"),
    [
        ({}, 2),
        ({"setpoint_weight": 0.25}, 0.5),
        ({"action": "direct"}, -2),
        ({"derivative_on": "error"}, 2 + 20 * (1 - math.exp(-1))),
    ],
)
def test_a_setpoint_step_follows_weights_and_action(pid, jump):
    emulator = exact(NO_RESPONSE, mode="auto", gains={"kc": 2, "td": 1}, pid=pid)
    emulator.write({"sp": 51})
    run(emulator, 0.1)
    assert emulator.output == pytest.approx(50 + jump)


@pytest.mark.parametrize(
    ("pid", "ideal"),
    [
        ({}, (4, 8, 2)),
        ({"p": "gain_percent", "span": 200, "i": "minutes", "d": "minutes"}, (2, 480, 120)),
        ({"p": "band_units", "i": "per_second"}, (25, 0.125, 2)),
        ({"p": "band_percent", "span": 500, "i": "per_minute", "action": "direct"}, (-5, 7.5, 2)),
        ({"form": "series"}, (5, 10, 1.6)),
        ({"form": "parallel"}, (4, 32, 0.5)),
        ({"form": "parallel", "p": "gain_percent", "span": 200, "i": "per_second"}, (2, 0.5, 0.5)),
    ],
)
def test_registers_mean_what_the_form_says(pid, ideal):
    emulator = exact(pid=pid)
    emulator.write({"p": 4, "i": 8, "d": 2})
    assert emulator.gains[:3] == pytest.approx(ideal)
    emulator.write({"i": 0})
    assert emulator.gains.ti == math.inf


def test_the_firmware_and_the_driver_agree_on_every_form():
    for form, p, i, d in product(
        ("ideal", "series", "parallel"),
        ("gain", "gain_percent", "band_units", "band_percent"),
        ("seconds", "minutes", "per_second", "per_minute"),
        ("seconds", "minutes"),
    ):
        pid = {"form": form, "p": p, "i": i, "d": d, "span": 250}
        emulator = exact(None, rig="tank", pid=pid, gains={"kc": 1.7, "ti": 40, "td": 6})
        driver = emulator.device.pid.from_registers(emulator.read())
        assert emulator.gains[:3] == pytest.approx((1.7, 40, 6), rel=2e-5)
        assert emulator.gains[:3] == pytest.approx((driver.kc, driver.ti, driver.td))


@pytest.mark.parametrize(("setpoint", "limit"), [(60, 100), (40, 0)])
def test_the_integral_does_not_wind_up(setpoint, limit):
    emulator = exact(NO_RESPONSE, mode="auto", gains=PI)
    emulator.write({"sp": setpoint})
    run(emulator, 500)
    assert emulator.output == limit
    emulator.write({"sp": 50})
    run(emulator, 0.1)
    assert abs(emulator.output - limit) == pytest.approx(20, abs=0.2)


def test_transfer_is_bumpless_both_ways():
    emulator = exact(NO_RESPONSE, gains={**PI, "td": 2}, pid={"setpoint_weight": 0.5})
    emulator.write({"out": 30})
    run(emulator, 0.1)
    emulator.write({"mode": AUTO, "sp": 55})
    run(emulator, 0.1)
    assert emulator.output == pytest.approx(30 + 0.2 * 5 * 0.1)
    emulator.write({"mode": MANUAL})
    run(emulator, 10)
    assert emulator.output == pytest.approx(30.1)


def test_a_gain_change_in_automatic_bumps_the_output():
    emulator = exact(NO_RESPONSE, mode="auto", gains={"kc": 2})
    emulator.write({"sp": 55})
    run(emulator, 1)
    emulator.write({"p": 4})
    run(emulator, 0.1)
    assert emulator.output == pytest.approx(70)


def test_the_output_is_written_only_in_manual_and_only_within_its_range():
    emulator = exact(mode="auto", gains=PI, out_range=(10, 90))
    emulator.write({"out": 70})
    run(emulator, 0.1)
    assert emulator.read()["out"] == 50
    emulator.write({"out": 95, "mode": MANUAL})
    run(emulator, 0.1)
    assert emulator.read()["out"] == 90
    assert emulator.output_extremes == (50, 90)
    assert emulator.writes == [(0, "out", 70), (0.1, "out", 95), (0.1, "mode", MANUAL)]


def test_setpoint_tracking_follows_the_measurement_in_manual():
    emulator = exact(UNITY, setpoint_tracking=True)
    emulator.write({"out": 60})
    run(emulator, 1)
    assert emulator.setpoint == 60


def test_the_firmware_runs_the_rounded_register():
    emulator = shipped("level")
    emulator.write({"p": 33.333})
    assert emulator.gains.kc == pytest.approx(100 / 33.3)


@pytest.mark.parametrize(
    "bad", [{"p": -1}, {"i": math.nan}, {"mode": 3}, {"out": 400}, {"pv": 1}, {"uptime": 0}, {"c": 1}]
)
def test_a_write_with_one_bad_value_changes_nothing(bad):
    emulator = shipped("tank")
    before = emulator.read()
    with pytest.raises(WriteRefused):
        emulator.write({"sp": 60, **bad})
    assert emulator.read() == before


def test_noise_is_seeded_and_independent_of_how_it_is_read():
    polled, unpolled = exact(noise=0.5, seed=3), exact(noise=0.5, seed=3)
    taken = readings(polled, 4000)
    run(unpolled, 400)
    assert unpolled.read()["pv"] == taken[-1]
    assert readings(exact(noise=0.5, seed=4), 5) != taken[:5]
    assert statistics.stdev(taken) == pytest.approx(0.5, rel=0.05)
    assert abs(statistics.correlation(taken[1:], taken[:-1])) < 0.05


def test_the_sensor_quantises():
    assert set(readings(exact(noise=0.15, quantum=0.5), 200)) == {49.5, 50, 50.5}


def test_the_watchdog_returns_to_the_latched_state_and_disarms():
    emulator = exact(NO_RESPONSE, mode="auto", gains=PI, watchdog=5)
    found = emulator.read()
    emulator.write({"heartbeat": 1, "mode": MANUAL, "out": 70, "sp": 40, "p": 9})
    for beat in (2, 3, 3):
        run(emulator, 4)
        emulator.write({"heartbeat": beat})
        assert emulator.manual
    run(emulator, 1.2)
    assert emulator.read() == {**found, "uptime": emulator.time}


def test_a_disarmed_watchdog_does_nothing():
    emulator = exact(watchdog=5)
    emulator.write({"heartbeat": 1, "out": 70})
    emulator.write({"heartbeat": 0})
    run(emulator, 60)
    assert emulator.output == 70


def test_the_log_of_writes_is_bounded(monkeypatch):
    monkeypatch.setattr(emulator_module, "MAX_LOGGED_WRITES", 10)
    emulator = exact()
    for output in range(100):
        emulator.write({"out": output})
    assert len(emulator.writes) <= 10
    assert emulator.writes[-1] == (0, "out", 99)
