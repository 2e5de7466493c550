"""A wrong loop file gets one message with the key and the cause, and the plant gets no write."""

import pytest

from hil.workflows.live.emulation import build_emulator
from tests.support.command import hil, serving, write_toml
from tests.support.plants import merged, rig_loop, rig_tables


@pytest.fixture(scope="module")
def plant():
    emulator = build_emulator(rig_loop("tank"))
    with serving(emulator) as url:
        yield emulator, url


def register(signal, **keys):
    return {"device": {"registers": {signal: keys}}}


CASES = [
    ({"sample_time": None, "sampel_time": 1}, "sampel_time", "did you mean sample_time?"),
    ({"goal": {"overshot": 5}}, "goal.overshot", "did you mean overshoot?"),
    ({"emulator": {"sead": 1}}, "emulator.sead", "did you mean seed?"),
    (register("pv", address=None, Adress=0), "device.registers.pv.Adress", "did you mean address?"),
    ({"limits": {"xyz": 1}}, "limits.xyz", "the keys are pv, out, step"),
    ({"limits": None}, "limits", "required"),
    ({"limits": 5}, "limits", "must be a table"),
    ({"limits": {"pv": [80, 20]}}, "limits.pv", "low below high"),
    ({"limits": {"pv": [20]}}, "limits.pv[1]", "missing"),
    ({"limits": {"out": 100}}, "limits.out", "square brackets"),
    ({"limits": {"step": 0}}, "limits.step", "greater than 0"),
    ({"limits": {"step": True}}, "limits.step", "number"),
    ({"limits": {"duration": 1e9}}, "limits.duration", "2000000 samples"),
    ({"limits": {"safe_out": 120}}, "limits", "safe_out = 120 lies outside"),
    ({"sample_time": "0.25"}, "sample_time", "number"),
    ({"name": "a\x1b[2J"}, "name", "printable"),
    ({"experiment": {"setpoints": [30, 90]}}, "experiment.setpoints", "90 is not inside limits.pv"),
    ({"experiment": {"setpoints": list(range(30, 51))}}, "experiment.setpoints", "at most 20"),
    ({"experiment": {"outputs": [40]}}, "experiment", "only one of"),
    ({"goal": {"method": "harmonik"}}, "goal.method", "did you mean harmonic?"),
    ({"goal": {"method": "harmonic", "set": {"level": 7}}}, "goal.set", "from 0.3 to 2"),
    ({"goal": {"max_sensitivity": 0.9}}, "goal.max_sensitivity", "greater than 1"),
    ({"device": {"url": "modbus-tpc://127.0.0.1"}}, "device.url", "did you mean 'modbus-tcp'?"),
    ({"device": {"url": "127.0.0.1:502"}}, "device.url", "not a URL"),
    ({"device": {"url": "modbus-tcp://127.0.0.1:99999"}}, "device.url", "1 to 65535"),
    ({"device": {"pid": {"form": "isa"}}}, "device.pid.form", "'ideal', 'series' or 'parallel'"),
    (register("p", address=400001), "device.registers.p.address", "0 to 65535"),
    (register("p", address=15), "device.registers", "overlap"),
    (register("out", table="input"), "device.registers", "out must be writable"),
    # Only the device can tell that these are wrong.
    (register("p", address=900), "device.registers.p", "no such address"),
    (register("mode", manual=3, auto=4), "device.registers.mode", "neither manual nor automatic"),
    ({"sample_time": 0.01, "limits": {"pv": [60, 80]}, "experiment": None}, "limits.pv", "outside"),
]


@pytest.mark.parametrize(("change", "key", "cause"), CASES, ids=[f"{key} {cause}" for _, key, cause in CASES])
def test_the_message_names_key_and_cause(plant, tmp_path, change, key, cause):
    emulator, url = plant
    tables = merged(rig_tables("tank", device={"url": url, "timeout": 20}), change)
    ended = hil("tune", write_toml(tmp_path / "loop.toml", tables), "--apply", "--yes", "--json")
    assert (ended.code, ended.json["status"]) == (2, "refused")
    assert key in ended.json["reason"]
    assert cause in ended.json["reason"]
    assert "\n" not in ended.json["reason"]
    assert emulator.writes == []
