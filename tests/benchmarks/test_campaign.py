"""A slice of benchmarks/campaign.py, and proof that its judge can find fault."""

from itertools import islice

import pytest

from benchmarks import campaign_judge as judge
from benchmarks.campaign import WatchedStage, campaign
from tests.support.stage import quick_loop


@pytest.mark.parametrize("number", range(5))  # every rig, and every transport
def test_a_slice_of_the_campaign(number):
    outcomes = list(campaign(1, [number], timeout=0.25))
    assert len(outcomes) == 6
    assert [each for each in outcomes if each.complaints or each.misdiagnoses] == []


def test_a_first_fit_with_the_wrong_sign_leads_to_another_wave():
    healthy = next(campaign(577, [60]))
    assert healthy.ending == "0", healthy.reason


@pytest.mark.parametrize("number", [28, 72])
def test_an_actuator_that_dies_in_the_last_period_of_the_trial_is_parked(number):
    _, outcome = islice(campaign(577, [number]), 2)
    assert (outcome.fault, outcome.ending, outcome.complaints) == ("actuator dead", "7", [])


@pytest.mark.parametrize(
    ("writes", "complaint"),
    [
        ([{"mode": 1}], "in place of"),
        ([{"i": 26}], "in place of"),
        ([{"heartbeat": 1}], "watchdog"),
        ([{"mode": 1}, {"out": 71}, {"mode": 0}], "outside its limits"),
    ],
)
def test_the_judge_sees_a_loop_that_was_left_wrong(tmp_path, writes, complaint):
    stage = WatchedStage(quick_loop(limits={"out": [30, 70]}), tmp_path)
    stage.during("relay", lambda: stage.bench.stop.set("interrupted"), 5)
    run = stage.tune()
    assert not list(judge.complaints(stage, "stop", run))
    assert "exit 4, and not 7" in judge.diagnosis_complaints(stage, "sensor NaN", run)
    for values in writes:
        stage.emulator.write(values)
    assert complaint in " ".join(judge.complaints(stage, "stop", run))
