"""Commands and their refusals, against one agent whose plants are emulated."""

import base64
import gzip
import hashlib
import json
import math
import socket

import pytest

from hil.store.history import History
from tests.service.agents import EVERYTHING, Console, agent, service_file, until
from tests.support.broker import Broker
from tests.support.command import quick_tables

NO_RUN = "20260314-093000-4f1c2a"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("commands")


@pytest.fixture(scope="module")
def broker(folder):
    with Broker(folder / "broker") as broker:
        yield broker


@pytest.fixture(scope="module")
def console(folder, broker):
    with socket.create_server(("127.0.0.1", 0)) as device, Console(broker.port) as console:
        url = {"url": f"modbus-tcp://127.0.0.1:{device.getsockname()[1]}"}
        allowed = {"story": EVERYTHING, "strict": EVERYTHING, "flooded": ["tune"], "closed": []}
        loops = [(quick_tables(name=name, device=url), allow) for name, allow in allowed.items()]
        if broker.is_mosquitto:
            console.send("strict", "kept", "abort", retain=True)
        with agent(service_file(folder, broker.url, loops, workers=1), "--emulate"):
            console.wait_online()
            yield console
        device.setblocking(False)
        with pytest.raises(BlockingIOError):  # nothing ever connected to the device's own URL
            device.accept()


def history(folder, loop):
    entries = (entry for path in (folder / "home/loops").iterdir() for entry in History(path).entries())
    return [entry for entry in entries if entry.loop == loop]


def test_a_loop_is_tuned_fetched_applied_and_rolled_back(console, folder):
    proposal = console.ask("story", "t", "tune", goal={"max_sensitivity": 1.5}, who="Ada")
    assert [reply["status"] for reply in console.replies["story", "t"]] == ["accepted", "proposed"]
    assert proposal["predicted"]["max_sensitivity"] <= 1.5
    assert console.states["story"]["proposal"]["run"] == proposal["run"]
    assert console.states["story"]["pid"]["kc"] == 0
    assert console.samples["story"][0].keys() == {
        "time",
        "pv",
        "sp",
        "out",
        "mode",
        "time_left",
        "expected_time_left",
    }
    assert console.ask("story", "t", "tune") == proposal

    run = proposal["run"]
    part = console.ask("story", "f", "fetch", run=run)
    packed, stored = base64.b64decode(part["data"]), folder / "home/runs" / run
    assert (part["parts"], part["sha256"]) == (1, hashlib.sha256(packed).hexdigest())
    assert json.loads(gzip.decompress(packed)) == {
        "run": (stored / "run.json").read_text(),
        "samples": (stored / "samples.csv").read_text(),
    }
    assert "parts 0 to 0" in console.ask("story", "f", "fetch", run=run, part=1)["reason"]
    for action in ("fetch", "apply"):
        assert "another loop" in console.ask("strict", f"other-{action}", action, run=run)["reason"]

    assert console.ask("story", "a", "apply", run=run, who="Grace")["status"] == "applied"
    assert console.states["story"]["pid"]["kc"] == pytest.approx(proposal["pid"]["kc"])
    assert console.ask("story", "r", "rollback")["status"] == "ok"
    assert console.states["story"]["pid"]["kc"] == 0
    assert "no change" in console.ask("story", "r2", "rollback")["reason"]

    entries = history(folder, "story")
    assert [entry.command for entry in entries if entry.answer == "accepted"] == ["t", "a", "r"]
    assert [entry.who for entry in entries if entry.action == "apply"] == ["Grace over MQTT"]

    # As if it had been designed at the terminal, where there is no ceiling.
    loose = json.loads((stored / "run.json").read_text())
    loose["design"]["goal"]["max_sensitivity"] = None
    loose["design"]["new"]["predicted"]["max_sensitivity"] = 3.0
    (stored / "run.json").write_text(json.dumps(loose))
    assert "ceiling" in console.ask("story", "loose", "apply", run=run)["reason"]


def test_a_fixed_rule_is_held_to_the_sensitivity(console):
    goal = {"method": "ziegler-nichols", "controller": "pid", "max_sensitivity": 1.2}
    result = console.ask("story", "rule", "tune", goal=goal)
    assert result["status"] == "infeasible"
    assert "meet its goal" in console.ask("story", "rule-a", "apply", run=result["run"])["reason"]


REFUSALS = {
    "expired": ("tune", {"expires": "2020-01-01T00:00:00Z"}, "expired"),
    "no-zone": ("tune", {"expires": "2999-01-01T00:00:00"}, "with a zone"),
    "action": ("control", {}, "action"),
    "limits": ("tune", {"limits": {"step": 90}}, "limits: unknown key"),
    "goal-limits": ("tune", {"goal": {"limits": {"step": 90}}}, "goal.limits: unknown key"),
    "ceiling": ("tune", {"goal": {"max_sensitivity": 2.01}}, "ceiling of 2"),
    "null": ("tune", {"goal": {"max_sensitivity": None}}, "ceiling of 2"),
    "infinite": ("tune", {"goal": {"max_sensitivity": math.inf}}, "finite"),
    "set": ("tune", {"goal": {"method": "simc", "set": {"max_sensitivity": 9}}}, "max_sensitivity"),
    "large": ("tune", {"who": "x" * 100_000}, "too large"),
    "surrogate": ("tune", {"goal": {"\ud800": 1}}, "not Unicode"),
    "unnamed": ("apply", {}, "must name a run"),
    "path": ("apply", {"run": "../../run.json"}, "a run's id"),
    "absent": ("apply", {"run": NO_RUN}, "there is no run"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_bad_command_is_refused_with_its_cause_and_recorded(console, folder, name):
    action, keys, cause = REFUSALS[name]
    answer = console.ask("strict", name, action, **keys)
    assert console.replies["strict", name] == [answer]
    assert answer["status"] == "refused"
    assert cause in answer["reason"]
    assert [entry.answer for entry in history(folder, "strict") if entry.command == name] == ["refused"]


@pytest.mark.parametrize(
    "payload", [b"{", b"[]", b"\xff\xfe\x00", b"[" * 4000, b'{"id": "../#"}', b'{"id": ".."}', b'{"id": 7}']
)
def test_a_command_with_no_usable_id_is_refused_on_one_topic(console, payload):
    console.replies["strict", "invalid"].clear()
    console.publish("strict", payload)
    assert console.result("strict", "invalid")["status"] == "refused"


def test_a_loop_allows_only_abort_by_default(console):
    for action in ("tune", "apply", "rollback", "fetch"):
        keys = {"run": NO_RUN} if action in ("apply", "fetch") else {}
        assert "not allowed" in console.ask("closed", action, action, **keys)["reason"]
    assert console.ask("closed", "abort", "abort")["status"] == "ok"


def test_retained_commands_are_ignored_whether_stored_or_live(console, broker):
    if not broker.is_mosquitto:
        pytest.skip("the embedded broker has no MQTT 5, and hands out retained messages wrongly")
    console.send("strict", "live", "abort", retain=True)
    console.publish("strict", b"", retain=True)
    console.ask("strict", "after", "abort")
    assert console.replies["strict", "kept"] == console.replies["strict", "live"] == []


def test_a_flood_is_refused_and_counted_and_abort_still_works(console, folder):
    for number in range(150):
        console.send("flooded", f"n{number}", "rollback")
    reasons = [console.result("flooded", f"n{number}")["reason"] for number in range(150)]
    assert all("not allowed" in reason for reason in reasons[:30])
    assert all("30 a minute" in reason for reason in reasons[30:])
    assert console.ask("flooded", "stop", "abort")["status"] == "ok"
    assert until(lambda: sum(entry.answer == "refused" for entry in history(folder, "flooded"))) == 120
