"""Designing again from a run, and applying its proposal, keep to the device that the run was made on."""

import json

import pytest

from tests.drivers.profiles.devices import profile_tables
from tests.support.command import hil, quick_tables, write_toml
from tests.support.plants import merged, rig_tables

OVEN = {
    "sample_time": 1,
    "goal": {"method": "optimal"},
    "emulator": {"plant": "1.2*exp(-4*s)/(22*s+1)", "noise": 0.03, "output": 40},
}


def tuned(path, tables):
    result = hil("tune", write_toml(path, tables), "--emulate", "--yes", "--json").json
    assert result["status"] == "proposed", result
    return result


@pytest.mark.parametrize("has_scales", [True, False], ids=["stored", "as in the first release"])
def test_a_new_design_is_rounded_to_the_decimal_places_that_the_device_had(tmp_path, hil_home, has_scales):
    """This controller's setting gives its times one decimal place, where its profile assumes none."""
    first = tuned(tmp_path / "oven.toml", profile_tables("omron-e5cc", **OVEN))
    if not has_scales:
        path = hil_home / "runs" / first["run"] / "run.json"
        path.write_text(json.dumps(merged(json.loads(path.read_bytes()), {"scales": None})))
    again = hil("design", "--run", first["run"], "--json").json
    assert first["registers"]["i"] != round(first["registers"]["i"])
    assert again["registers"] == pytest.approx(first["registers"])


def test_a_design_for_an_unread_device_says_that_its_decimal_places_are_unknown(tmp_path):
    loop = write_toml(tmp_path / "oven.toml", profile_tables("omron-e5cc", **OVEN))
    result = hil("design", "--plant", OVEN["emulator"]["plant"], "--loop", loop, "--json").json
    assert any("decimal places of i, d" in warning for warning in result["warnings"])


@pytest.fixture(scope="module")
def proposal(tmp_path_factory):
    """The folder of its run."""
    home = tmp_path_factory.mktemp("proposal")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HIL_HOME", str(home))
        return home / "runs" / tuned(home / "loop.toml", quick_tables())["run"]


def applied(tmp_path, proposal, registers):
    loop = write_toml(tmp_path / "loop.toml", quick_tables(device={"registers": registers}))
    return hil("apply", loop, proposal, "--emulate", "--yes", "--json").json


@pytest.mark.parametrize(
    ("signal", "key", "value"),
    [
        ("pv", "unit", "fahrenheit"),
        ("i", "scale_from", {"address": 40}),
        ("p", "word_order", "little"),
        ("d", "byte_order", "little"),
        ("out", "write", {"address": 30}),
        ("p", "write", {"address": 30}),
        ("i", "off", 9999),
        ("p", "scale", 0.1),
    ],
)
def test_apply_refuses_a_register_whose_meaning_has_changed(tmp_path, proposal, signal, key, value):
    result = applied(tmp_path, proposal, {signal: {key: value}})
    assert result["status"] == "refused"
    assert f"device.registers.{signal}.{key}" in result["reason"]


def test_apply_takes_a_register_that_only_accepts_other_values(tmp_path, proposal):
    result = applied(tmp_path, proposal, {"p": {"range": [0, 100], "volatile": False}})
    assert result["status"] == "applied", result["reason"]


def test_a_new_design_for_a_device_with_no_pid_does_not_offer_to_write_it(tmp_path):
    run = tuned(tmp_path / "heater.toml", rig_tables("heater", goal={"method": "optimal"}))["run"]
    text = " ".join(hil("design", "--run", run).out.split())
    assert "The device has no PID, so they are kept with the run" in text
    assert "writes" not in text
    assert "own form and units" not in text
    assert hil("design", "--run", run, "--json").json["gains_kept_with_run"]
