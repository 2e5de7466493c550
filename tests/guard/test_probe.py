"""A loop is parked only once a move that must have shown has not."""

import pytest

from drivers.device import AUTO, MANUAL
from tests.support.sites import REST, STEP

QUICK, LATE = (f"2.2*exp(-{delay}*s)/((45*s+1)*(4*s+1))" for delay in (6, 30))


@pytest.mark.parametrize("phase", ["sine", "stepped"])
def test_a_dead_actuator_is_probed_each_way_within_the_step_and_parked(site, phase):
    stage = site()
    stage.fault(phase, "actuator_dead", 10)
    assert stage.tune().status == "needs_attention"
    assert stage.state == stage.found | {"mode": MANUAL, "out": pytest.approx(REST, abs=0.2)}
    outputs = [out - REST for _, _, out in stage.writes("out")[-4:]]
    assert (min(outputs), max(outputs)) == pytest.approx((-STEP, STEP), abs=0.15 * STEP)


@pytest.mark.parametrize("phase", ["sine", "stepped"])
@pytest.mark.parametrize("change", ["reversed", "late", "weak", "load"])
def test_a_plant_that_has_changed_is_not_dead(site, phase, change):
    stage = site(emulator={"plants": {"quick": QUICK, "late": LATE}})
    changes = {
        "reversed": lambda: stage.inject("reversed"),
        "late": lambda: stage.emulator.set_condition("late"),
        "weak": lambda: stage.inject("gain_change", value=0.25),
        "load": lambda: stage.inject("load", value=-1.5 * STEP),
    }
    stage.during(phase, changes[change], 10)
    assert stage.tune().status != "needs_attention"
    assert stage.state["mode"] == AUTO


@pytest.mark.parametrize("stuck_at", [44.85, 45.15])
def test_a_level_that_drifts_behind_a_stuck_valve_is_parked(staged, stuck_at):
    stage = staged("level", limits={"duration": 3000})
    stage.inject("actuator_dead", value=stuck_at)
    run = stage.tune()
    assert (run.status, stage.state["mode"]) == ("needs_attention", MANUAL)
    assert "does not respond" in run.reason


def test_an_actuator_at_its_end_is_not_dead(site):
    """The first push is upwards, where the measurement has more room."""
    open_valve = {"mode": "manual", "noise": 0.0, "actuator": {"curve": [[0, 0], [49, 49], [100, 49]]}}
    stage = site(limits={"duration": 1200, "pv": [20, 90]}, emulator=open_valve)
    run = stage.tune()
    assert run.status == "aborted"
    assert "pushed the other way" in run.reason
    assert stage.state == stage.found


def test_with_no_room_for_a_probe_the_loop_goes_back_and_the_doubt_is_told(site):
    """The valve sticks wide open, and the measurement runs at its limit before any move could show that."""
    stage = site(limits={"pv": [43, 57]})
    stage.fault("sine", "actuator_dead", 25, value=REST + 1.2 * STEP)
    run = stage.tune()
    assert run.status == "aborted"
    assert "heading past its limit" in run.reason
    assert "may also have stopped responding" in run.reason
    assert stage.state == stage.found


@pytest.mark.parametrize(("kind", "value"), [("load", 20), ("gain_change", 0.35)])
def test_an_unstable_plant_is_not_left_without_feedback_for_a_probe(staged, kind, value):
    stage = staged("reactor", experiment={"excite": "output"})
    stage.fault("stepped", kind, 5, value=value)
    assert stage.tune().status == "rolled_back"
    assert len(stage.writes("out", since=stage.cued_at)) <= 1


def test_a_probe_in_automatic_keeps_the_set_point_within_its_step(site):
    stage = site(experiment={"excite": "setpoint"}, limits={"sp_step": 1.5})
    stage.fault("stepped", "actuator_dead", 10)
    assert stage.tune().status == "needs_attention"
    assert max(abs(sp - REST) for _, _, sp in stage.writes("sp")) <= 1.5 + 1e-4


def test_a_setpoint_that_hardly_moves_the_output_shows_no_dead_plant(site):
    stage = site(experiment={"excite": "setpoint"}, limits={"sp_step": 0.01}, emulator={"noise": 0.3})
    run = stage.tune()
    assert run.status == "aborted"
    assert "hardly moved the output" in run.reason
    assert stage.state == stage.found
