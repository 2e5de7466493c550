"""A computer that sleeps, or a process that stands still, has lost its link."""

import pytest

from drivers.device import GAIN_SIGNALS
from hil.guard import bench

LIMITS = {"link_gap": 6}


@pytest.mark.parametrize("phase", ["relay", "sine", "stepped", "handing back"])
def test_a_stall_longer_than_the_link_gap_aborts_and_restores(site, phase):
    stage = site(limits=LIMITS)
    stage.during(phase, lambda: stage.wait(12), 4)
    run = stage.tune(apply=phase != "handing back")  # a trial leaves nothing to hand back
    assert run.status == "aborted"
    assert "link was lost" in run.reason
    assert stage.state == stage.found


def test_a_short_stall_is_ridden_out(site):
    stage = site(limits=LIMITS)
    stage.during("sine", lambda: stage.wait(4), 4)
    stage.assert_tuned(stage.tune())


def test_after_a_stall_the_write_that_was_due_is_not_made(site):
    stage = site(limits=LIMITS)
    stage.when(lambda: stage.phase_name == "trial" and stage.emulator.manual, lambda: stage.wait(12))
    assert stage.tune().status == "aborted"
    assert not stage.writes(*GAIN_SIGNALS)


def test_the_clock_runs_on_while_the_computer_sleeps(monkeypatch):
    clock, asleep = bench.RealClock(), bench.time_asleep()
    monkeypatch.setattr(bench, "time_asleep", lambda: asleep + 3600)
    assert 3599 < clock.now() < 3900
    assert clock.now() < 3900
