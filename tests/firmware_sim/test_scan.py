"""The block sees its registers only at its scan, and the watchdog keeps to the scan too."""

import pytest

from drivers.device import AUTO, MANUAL
from firmware_sim.emulator import WriteRefused
from firmware_sim.faults import Fault
from hil.workflows.live.emulation import build_emulator
from tests.drivers.profiles.devices import quick_loop
from tests.firmware_sim.bench import NO_RESPONSE, UNITY, exact, run, shipped, write_each

at_and_between_scans = pytest.mark.parametrize("start", [1.0, 1.5])


def off_setpoint(start, **settings):
    """In automatic with a gain of 2, an error of 5 and an output of 60. It scans each second."""
    emulator = exact(NO_RESPONSE, scan=1, mode="auto", gains={"kc": 2}, **settings)
    emulator.write({"sp": 55})
    emulator.advance_to(start)
    return emulator


def test_an_output_written_between_scans_reads_back_at_once_and_reaches_the_plant_at_the_next():
    emulator = exact(UNITY, scan=1)
    emulator.advance_to(0.25)
    emulator.write({"out": 60})
    assert (emulator.read()["out"], emulator.output, run(emulator, 0.5)) == (60, 50, 50)
    assert (run(emulator, 0.25), emulator.output) == (50, 60)
    assert run(emulator, 0.01) == 60


def test_an_output_written_at_a_scan_has_no_dead_time_and_only_the_last_counts():
    emulator = exact(UNITY, scan=1)
    emulator.advance_to(3)
    write_each(emulator, {"out": 90}, {"out": 60})
    assert (emulator.output, run(emulator, 0.01), emulator.output_extremes) == (60, 60, (50, 60))


@at_and_between_scans
@pytest.mark.parametrize(("pause", "output"), [(0, 70), (1, 60)])
def test_new_gains_are_bumpless_only_if_a_scan_sees_manual(start, pause, output):
    emulator = off_setpoint(start)
    write_each(emulator, {"mode": MANUAL}, {"p": 4}, {"mode": AUTO}, pause=pause)
    run(emulator, 1)
    assert (emulator.manual, emulator.output) == (False, output)


@at_and_between_scans
@pytest.mark.parametrize(("pause", "output"), [(0, 80), (1, 45)])
def test_automatic_resumes_from_the_output_that_the_block_last_had(start, pause, output):
    emulator = off_setpoint(start)
    write_each(emulator, {"mode": MANUAL, "out": 80}, pause=1)
    write_each(emulator, {"out": 45}, {"mode": AUTO}, pause=pause)
    run(emulator, 1)
    assert (emulator.manual, emulator.output, emulator.read()["out"]) == (False, output, output)


@at_and_between_scans
def test_a_read_point_follows_its_write_point_only_after_the_scan(start):
    emulator = build_emulator(quick_loop("eurotherm-3200", emulator={"noise": 0}))
    emulator.advance_to(start)
    emulator.write({"mode": MANUAL, "out": 25, "sp": 60})
    assert [emulator.read()[signal] for signal in ("mode", "out", "sp")] == [AUTO, 40, 60]
    assert emulator.view().written["out"] == 25
    run(emulator, 1)
    assert [emulator.read()[signal] for signal in ("mode", "out", "sp")] == [MANUAL, 25, 60]


def test_the_mode_register_decides_whether_an_output_is_refused():
    emulator = off_setpoint(1.5, controller={"output_in_auto": "refused"})
    write_each(emulator, {"mode": MANUAL}, {"out": 20}, {"mode": AUTO})
    with pytest.raises(WriteRefused):
        emulator.write({"out": 30})


@at_and_between_scans
def test_the_panel_acts_at_once_and_overrides_only_the_same_signal(start):
    emulator = off_setpoint(start)
    emulator.write({"mode": MANUAL, "out": 80, "sp": 40})
    emulator.inject(Fault(kind="operator", signal="out", value=20))
    assert (emulator.manual, emulator.output, emulator.read()["out"]) == (True, 20, 20)
    emulator.write({"p": 3})
    run(emulator, 1)
    assert (emulator.output, emulator.setpoint, emulator.gains.kc) == (20, 40, 3)


def test_a_reboot_keeps_waiting_gains_and_loses_other_waiting_writes():
    emulator = off_setpoint(1.5)
    emulator.write({"mode": MANUAL, "p": 3})
    emulator.inject(Fault(kind="reboot", duration=0))
    run(emulator, 1)
    assert (emulator.manual, emulator.gains.kc) == (False, 3)


def test_a_device_without_a_pid_has_no_scan():
    emulator = shipped("heater")
    run(emulator, 0.3 * emulator.scan_time)
    emulator.write({"out": 61})
    assert emulator.output == 61


@at_and_between_scans
def test_the_watchdog_saves_from_before_the_scan_and_returns_through_manual(start):
    emulator = off_setpoint(start, watchdog=3, setpoint_tracking=True)
    write_each(emulator, {"mode": MANUAL, "out": 80, "p": 9}, {"heartbeat": 1})
    seen = []
    for time in range(4, 8):
        emulator.advance_to(time)
        seen.append((emulator.manual, emulator.output, emulator.setpoint, emulator.gains.kc))
    assert seen == [(True, 80, 50, 9), (True, 60, 55, 2), (False, 60, 55, 2), (False, 60, 55, 2)]


def in_the_watchdogs_manual_scan():
    emulator = off_setpoint(1, watchdog=3)
    emulator.write({"heartbeat": 1})
    emulator.advance_to(5)
    assert emulator.manual
    return emulator


def test_an_operator_who_chooses_manual_during_the_return_keeps_it():
    emulator = in_the_watchdogs_manual_scan()
    emulator.operate({"mode": MANUAL})
    run(emulator, 5)
    assert emulator.manual


def test_a_count_during_the_return_does_not_save_its_manual():
    emulator = in_the_watchdogs_manual_scan()
    emulator.write({"heartbeat": 2})
    run(emulator, 10)
    assert (emulator.manual, emulator.read()["heartbeat"]) == (False, 0)
