"""Styles that are tuned blind, and judged on the emulator's truth."""

import pytest

from hil.config.gains import NO_GAINS, structure_of
from hil.model.pid import Pid
from hil.model.travel import travel
from hil.workflows.live.emulation import true_family
from tests.support.plants import expression_loop, rig_loop, tuned
from tests.support.truth import beyond_its_entries, true_travel, without_weight


@pytest.mark.parametrize("style", ["gentle", "balanced"])
@pytest.mark.parametrize("rig", ["tank", "level", "motor", "reactor"])
def test_a_style_keeps_its_entries_or_warns_and_its_travel_is_as_predicted(tmp_path, rig, style):
    loop = without_weight(rig_loop(rig, experiment=None), style)
    run, emulator = tuned(loop, tmp_path)
    assert run.status == "proposed", run.reason
    new = run.design.new
    _, beyond = beyond_its_entries(loop, true_family(loop, emulator), new.gains)
    assert bool(beyond) == (rig == "reactor")
    assert all(f"({entry})" in " ".join(run.warnings) for entry in beyond)
    assert new.nominal["travel"] == pytest.approx(true_travel(loop, new.gains), rel=0.25)


SENSORS = {
    "white": {"noise": 0.05},
    "coloured": {"noise": 0.005, "sensor": {"coloured_noise": 0.05, "correlation_time": 1.5}},
    "held": {"noise": 0.05, "sensor": {"update_time": 1.0}},
    "rippling": {"noise": 0.005, "sensor": {"ripple": [{"amplitude": 0.15, "period": 3.1}]}},
}


@pytest.mark.parametrize("kind", SENSORS)
def test_travel_follows_the_kind_of_noise(tmp_path, kind):
    loop = expression_loop(
        "1.5*exp(-4*s)/(20*s+1)",
        0.25,
        device={"pid": {"scan_time": 0.125}},
        goal={"method": "optimal"},
        emulator=SENSORS[kind],
    )
    member, structure = tuned(loop, tmp_path)[0].family()[0], structure_of(loop, NO_GAINS)
    for pid in (Pid(1.0, 20.0), Pid(1.5, 15.0, 2.0)):
        assert travel(member, structure, pid) == pytest.approx(true_travel(loop, pid), rel=0.25)
