"""A sample_time that is too slow is named, however the run ends, and one that is fine never is."""

import re

import pytest

from tests.support.sites import site_loop

BELT = {"plant": "0.9*exp(-20*s)/(4*s+1)", "noise": 0.2, "gains": {"kc": 0.15, "ti": 10}}
FLOW = {"plant": "1.5*exp(-0.8*s)/((2.5*s+1)*(0.6*s+1))", "gains": {"kc": 0.3, "ti": 3}}
SURGE = {"plant": "0.01*exp(-4*s)/(s*(6*s+1))", "noise": 0.02, "gains": {"kc": 0.1, "ti": 2000}}
NO_SCAN_TIME = {"pid": {"scan_time": None}}


def slowly(site, name, sample_time, readings=600, *, scan_is_stated=True, **changes):
    """The block keeps its own quick scan, whether or not the loop file states it."""
    changes |= {"sample_time": sample_time, "limits": {"pv": [20, 80], "duration": readings * sample_time}}
    stage = site(name, **changes)
    if not scan_is_stated:
        stage.loop = site_loop(name, device=NO_SCAN_TIME, **changes)
    return stage


def advised(words):
    return float(re.search(r"[Tt]ry sample_time = ([\d.]*\d)", words)[1])


@pytest.mark.parametrize(
    ("name", "sample_time", "readings", "changes", "symptom"),
    [
        ("fan", 8, 600, {"emulator": FLOW}, "heading past its limit"),
        ("fan", 35, 600, {"emulator": FLOW, "scan_is_stated": False}, "heading past its limit"),
        ("dryer", 50, 40, {"emulator": SURGE}, "a full step moves"),
        ("dryer", 24, 125, {"emulator": BELT}, "a larger limits.step"),
        ("fan", 8, 32, {}, "Time ran out"),
        ("fan", 40, 15, {}, "Time ran out"),
        ("fan", 20, 40, {"experiment": {"excite": "setpoint"}}, "Time ran out"),
    ],
)
def test_a_stopped_run_names_it_first_with_a_value(site, name, sample_time, readings, changes, symptom):
    stage = slowly(site, name, sample_time, readings, **changes)
    run = stage.tune(apply=False)
    assert run.status == "aborted"
    assert "sample_time" in run.reason[:15]
    assert symptom in run.reason
    assert advised(run.reason) < sample_time / 10
    assert stage.state == stage.found


def test_the_value_that_it_gives_tunes_the_loop(site):
    reason = slowly(site, "fan", 8, emulator=FLOW).tune().reason
    stage = slowly(site, "fan", advised(reason), emulator=FLOW)
    stage.assert_tuned(run := stage.tune())
    assert not any("sample_time" in warning for warning in run.warnings)


@pytest.mark.parametrize("scan_is_stated", [True, False])
def test_soft_gains_come_with_a_warning(site, scan_is_stated):
    run = slowly(site, "fan", 2, scan_is_stated=scan_is_stated).tune(apply=False)
    assert run.status == "proposed", run.reason
    assert [each.kind for each in run.points[0].findings].count("slow_readings") == 1
    (warning,) = [warning for warning in run.warnings if "shorter sample_time" in warning]
    assert advised(warning) <= 0.4
    quick = slowly(site, "fan", advised(warning), scan_is_stated=scan_is_stated).tune(apply=False)
    assert quick.design.new.gains.kc > 1.2 * run.design.new.gains.kc


@pytest.mark.parametrize("name", ["fan", "flow"])
@pytest.mark.parametrize(
    ("kind", "fields"),
    [("load", {"value": 60}), ("sensor_frozen", {}), ("sensor_nan", {}), ("actuator_dead", {})],
)
def test_a_fault_is_not_blamed_on_it(site, name, kind, fields):
    stage = site(name)
    stage.fault("sine", kind, **fields)
    run = stage.tune()
    assert run.status in ("aborted", "needs_attention")
    assert "sample_time" not in run.reason


@pytest.mark.parametrize(
    "changes",
    [
        {"emulator": {"plant": "-0.8*exp(-0.1*s)/(0.2*s+1)", "mode": "manual"}},
        {"emulator": {"noise": 2.0}, "limits": {"step": 1, "duration": 200}},
        {"limits": {"duration": 6}},
    ],
    ids=["wrong action", "noise", "too short a duration"],
)
def test_nor_is_another_mistake(site, changes):
    run = site("fan", **changes).tune()
    assert run.status in ("aborted", "needs_attention")
    assert "sample_time" not in run.reason


def test_nor_is_an_operator_though_it_is_too_slow(site):
    stage = slowly(site, "fan", 8)
    stage.fault("relay", "operator", 80, signal="out", value=55)
    assert stage.tune().reason.startswith("An operator changed the output")
