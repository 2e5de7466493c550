"""The link drops, for a moment, for a while, or for good."""

import pytest

from drivers.device import MANUAL
from hil.errors import NeedsAttentionError

PHASES = [("relay", 20), ("sine", 10), ("stepped", 3)]
NO_HEARTBEAT = {"registers": {"heartbeat": None}}


@pytest.mark.parametrize(("phase", "after"), [*PHASES, ("trial", 0)])
@pytest.mark.parametrize("kind", ["link_down", "lost_reply"])
def test_a_short_gap_is_ridden_out(staged, kind, phase, after):
    stage = staged()
    stage.fault(phase, kind, after, duration=3)
    run = stage.tune()
    assert run.status == "applied", run.reason
    assert stage.state == stage.found | run.design.registers


def test_a_gap_that_swallows_the_gains_is_ridden_out(staged):
    stage = staged()
    stage.before_writing("p", lambda: stage.inject("link_down", duration=2))
    run = stage.tune()
    assert run.status == "applied", run.reason
    assert stage.state == stage.found | run.design.registers


@pytest.mark.parametrize(("phase", "after"), PHASES)
@pytest.mark.parametrize("device", [{}, NO_HEARTBEAT], ids=["heartbeat", "none"])
def test_after_a_long_gap_the_loop_is_restored(staged, device, phase, after):
    stage = staged(url="modbus-tcp://127.0.0.1:0", device=device)
    stage.fault(phase, "link_down", after, duration=200)
    run = stage.tune()
    assert run.status == "aborted"
    assert "link was lost" in run.reason
    assert stage.state == stage.found
    assert not stage.journal.path.exists()


def test_after_five_minutes_it_gives_up_and_recover_finishes_the_job(staged):
    stage = staged(device=NO_HEARTBEAT)
    stage.fault("stepped", "link_down", duration=400)
    run = stage.tune()
    assert run.status == "needs_attention"
    assert "hil recover" in run.reason
    assert 300 <= stage.emulator.time - stage.cued_at <= 315
    assert stage.state != stage.found
    stage.wait(100)
    stage.recover()
    assert stage.state == stage.found


def test_a_device_that_never_answers_is_unreachable(staged):
    stage = staged()
    stage.inject("link_down")
    assert stage.tune().status == "unreachable"


def test_a_loop_that_was_to_be_parked_is_parked_by_the_recovery(staged):
    stage = staged(device=NO_HEARTBEAT, limits={"safe_out": 5})
    stage.fault("sine", "sensor_frozen")
    stage.before_writing("out", lambda: stage.inject("link_down", duration=400), value=5)
    assert stage.tune().status == "needs_attention"
    stage.wait(200)
    with pytest.raises(NeedsAttentionError, match="belongs in manual"):
        stage.recover()
    assert stage.state == stage.found | {"mode": MANUAL, "out": 5}


@pytest.mark.parametrize(("phase", "after"), PHASES)
def test_the_watchdog_restores_a_loop_whose_computer_is_gone(staged, phase, after):
    stage = staged()
    stage.during(phase, stage.kill, after)
    stage.tune()
    assert stage.state != stage.found
    stage.wait(12)  # its time, and a scan in manual
    assert stage.state == stage.found


def test_the_watchdog_is_armed_before_the_first_write_even_if_a_beat_is_lost(staged):
    stage = staged(sample_time=0.25, device={"pid": {"scan_time": 0.25}})
    stage.before_writing("heartbeat", lambda: stage.inject("link_down", duration=0.2))
    stage.during("relay", stage.kill, 10)
    stage.tune()
    assert stage.emulator.manual
    stage.wait(11)
    assert stage.state == stage.found


def test_the_watchdog_does_not_undo_a_finished_run(staged):
    stage = staged()
    run = stage.tune()
    stage.wait(100)
    assert stage.state == stage.found | run.design.registers


@pytest.mark.parametrize("outage", [30, 400])
def test_accepted_gains_that_the_watchdog_takes_back_leave_the_history(staged, outage):
    stage = staged()
    stage.on_phase["trial"] = lambda: stage.before_writing(
        "heartbeat", lambda: stage.inject("link_down", duration=outage), value=0
    )
    run = stage.tune()
    if outage > 300:
        assert run.status == "needs_attention"
        stage.wait(200)
        stage.recover()
    else:
        assert run.status == "aborted"
    assert stage.state == stage.found
    assert [entry.action for entry in stage.history.entries()] == ["apply", "reverted"]
    assert stage.history.last_change() is None


def test_a_heartbeat_in_one_bit_is_refused(staged):
    with pytest.raises(ValueError, match="heartbeat counts from 1 to 100"):
        staged(device={"registers": {"heartbeat": {"address": 5, "table": "coil", "type": None}}})
