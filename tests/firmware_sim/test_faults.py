"""Each fault, as the emulator's own members show it. Link faults on real ports are in test_servers."""

import math

import pytest

from drivers.device import MANUAL, OTHER_MODE
from firmware_sim.emulator import ReplyLost
from firmware_sim.faults import Fault
from firmware_sim.firmware import WriteRefused
from tests.firmware_sim.bench import UNITY, exact, readings, run, shipped

NEW_GAINS = {"p": 2.0, "i": 45.0, "d": 4.0}


def gain_registers(emulator):
    return tuple(emulator.read()[signal] for signal in NEW_GAINS)


def test_a_load_starts_and_ends_between_scans():
    emulator = exact(faults=[{"kind": "load", "at": 1.03, "duration": 5.01, "value": 3}])
    assert run(emulator, 10) == pytest.approx(50 + 6 * (math.exp(-0.396) - math.exp(-0.897)))
    assert emulator.output == 50


def test_drift_stays_where_it_got_to():
    emulator = exact(faults=[{"kind": "drift", "at": 2, "duration": 10, "value": 0.1}])
    assert [run(emulator, 7), run(emulator, 20)] == pytest.approx([50.5, 51])
    assert emulator.pv_extremes == pytest.approx((50, 51))


@pytest.mark.parametrize(
    ("fault", "reached"),
    [
        ({"kind": "actuator_dead"}, [50, 50, 50, 50]),
        ({"kind": "actuator_dead", "value": 0}, [0, 0, 0, 0]),
        ({"kind": "reversed"}, [49, 45, 46, 50]),
        ({"kind": "gain_change", "value": 3}, [53, 65, 62, 50]),
        ({"kind": "stiction", "value": 2}, [50, 55, 55, 50]),
        ({"kind": "backlash", "value": 3}, [50, 53.5, 53.5, 51.5]),
    ],
)
def test_actuator_faults(fault, reached):
    emulator = exact(UNITY, faults=[{**fault, "duration": 4}])
    for output, pv in zip((51, 55, 54, 50, 58), (*reached, 58), strict=True):
        emulator.write({"out": output})
        assert run(emulator, 1) == pytest.approx(pv)


@pytest.mark.parametrize(
    ("fault", "shown", "flag"),
    [
        ({"kind": "sensor_frozen"}, 50, 0),
        ({"kind": "sensor_nan"}, math.nan, 0),
        ({"kind": "sensor_fault"}, 50, 1),
        ({"kind": "sensor_fault", "value": 999}, 999, 1),
    ],
)
def test_sensor_faults(fault, shown, flag):
    emulator = exact(UNITY, faults=[{**fault, "duration": 2}])
    emulator.write({"out": 60})
    for _ in range(2):
        assert (emulator.read()["pv"], emulator.read()["fault"]) == pytest.approx((shown, flag), nan_ok=True)
        run(emulator, 1.5)
    assert (emulator.read()["pv"], emulator.read()["fault"]) == (60, 0)


@pytest.mark.parametrize(("kind", "holds"), [("sensor_nan", 1), ("sensor_fault", 1), ("sensor_frozen", 0)])
def test_the_output_holds_only_when_the_firmware_knows_the_sensor_is_bad(kind, holds):
    emulator = exact(mode="auto", gains={"kc": 1, "ti": 5}, faults=[{"kind": kind}])
    emulator.write({"sp": 60})
    run(emulator, 100)
    assert emulator.output == (50 if holds else 100)


def test_spikes_hit_about_two_scans_in_a_hundred():
    taken = readings(exact(faults=[{"kind": "spikes", "value": 8}]), 5000)
    assert set(taken) == {42, 50, 58}
    assert 70 < sum(pv != 50 for pv in taken) < 130


def test_an_operator_who_sets_the_output_takes_the_loop_to_manual():
    emulator = shipped("tank", faults=[{"kind": "operator", "at": 3, "signal": "out", "value": 20}])
    run(emulator, 10)
    assert (emulator.manual, emulator.output) == (True, 20)
    assert (emulator.operator_changes, emulator.writes) == ([(3, "out", 20)], [])


@pytest.mark.parametrize(("signal", "value"), [("sp", 61), ("i", 7), ("mode", MANUAL), ("mode", OTHER_MODE)])
def test_an_operator_sets_any_setting(signal, value):
    emulator = shipped("tank")
    run(emulator, 5)
    emulator.inject(Fault(kind="operator", signal=signal, value=value))
    assert emulator.read()[signal] == value
    assert emulator.operator_changes == [(5, signal, value)]


def test_a_reboot_keeps_only_the_gains():
    emulator = shipped("tank", watchdog=1000, faults=[{"kind": "reboot", "at": 100, "duration": 20}])
    emulator.write({"heartbeat": 1, "mode": MANUAL, "out": 51, "sp": 60, **NEW_GAINS})
    run(emulator, 100)
    assert (emulator.link_up, emulator.manual, emulator.output, emulator.setpoint) == (False, False, 49.5, 50)
    run(emulator, 23)
    assert (emulator.link_up, emulator.read()["uptime"], emulator.read()["heartbeat"]) == (True, 3, 0)
    assert gain_registers(emulator) == (2, 45, 4)


def test_overlapping_link_faults_end_with_the_last():
    faults = [{"kind": "link_down", "at": 1, "duration": 2}, {"kind": "link_silent", "at": 2, "duration": 2}]
    emulator = exact(faults=faults)
    states = []
    for time in range(5):
        emulator.advance_to(time)
        states.append((emulator.link_up, emulator.link_closed))
    assert states == [(True, False), (False, True), (False, True), (False, False), (True, False)]


def test_a_refused_write_changes_nothing_but_the_old_value_is_accepted():
    emulator = shipped("tank", faults=[{"kind": "write_refused"}])
    with pytest.raises(WriteRefused):
        emulator.write(NEW_GAINS)
    assert gain_registers(emulator) == (0.5, 25, 0)
    emulator.write({"p": 1, "i": 25})
    assert gain_registers(emulator) == (1, 25, 0)


@pytest.mark.parametrize(
    ("fault", "stored"),
    [
        ({"kind": "write_dropped"}, (2, 25, 4)),
        ({"kind": "write_dropped", "signal": "p"}, (0.5, 45, 4)),
        ({"kind": "write_clamped", "value": 30}, (2, 30, 4)),
        ({"kind": "write_clamped"}, (2, 35, 4)),
    ],
)
def test_a_gain_is_spoilt_in_silence_and_can_be_put_back(fault, stored):
    emulator = shipped("tank", faults=[fault])
    emulator.write(NEW_GAINS)
    assert gain_registers(emulator) == stored
    emulator.write({"p": 0.5, "i": 25, "d": 0})
    assert gain_registers(emulator) == (0.5, 25, 0)


def test_a_write_is_torn_once():
    emulator = shipped("tank", faults=[{"kind": "write_torn", "duration": 5}])
    emulator.write({"p": 1})
    with pytest.raises(ReplyLost):
        emulator.write(NEW_GAINS)
    assert gain_registers(emulator) == (2, 25, 0)
    emulator.write(NEW_GAINS)
    run(emulator, 10)
    assert gain_registers(emulator) == (2, 45, 4)


def test_a_lost_reply_can_be_kept_to_one_signal():
    emulator = shipped("tank", faults=[{"kind": "lost_reply", "signal": "mode"}])
    emulator.write({"sp": 55})
    with pytest.raises(ReplyLost):
        emulator.write({"mode": MANUAL})
    assert emulator.manual


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": "load"}, "needs a value"),
        ({"kind": "stiction", "value": -1}, "must not be negative"),
        ({"kind": "late_reply", "value": 61}, "at most 60 seconds"),
        ({"kind": "operator", "value": 1}, "needs the signal"),
        ({"kind": "operator", "signal": "pv", "value": 1}, "must be one of"),
        ({"kind": "operator", "signal": "p", "value": -1}, "p cannot be -1"),
        ({"kind": "operator", "signal": "mode", "value": OTHER_MODE}, "no third value"),
        ({"kind": "write_dropped", "signal": "b"}, "has no b"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(fault, cause):
    with pytest.raises(ValueError, match=cause):
        shipped("conveyor", faults=[fault])
