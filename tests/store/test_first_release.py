"""Every command works on what the first release stored. tests/samples/README.md says how that was made."""

import csv
import json
import os
import re
import shutil
from pathlib import Path

import pytest

from tests.service.agents import SITE, Console, agent, until
from tests.store.devices import motor
from tests.support.broker import Broker
from tests.support.command import hil
from tests.support.places import SAMPLES

STORED = SAMPLES / "a97a674"
RUNS = {  # the home, and the id
    "tank": ("emulated", "20261224-132701-e243e0"),
    "sensor": ("emulated", "20261224-132711-194f39"),
    "overruled": ("emulated", "20261224-132820-fdd879"),
    "recycle": ("emulated", "20261224-132714-d1be63"),
    "heater": ("emulated", "20261224-132719-050577"),
    "motor": ("gains", "20261224-132659-57da79"),
    "motor applied": ("gains", "20261224-132735-dd5b70"),
    "motor rolled back": ("gains", "20261224-132734-06b2fa"),
    "served": ("agent", "20261224-132659-66ec30"),
}
PROPOSED = {  # as the first release printed them
    "tank": {"kc": 1.758273, "ti": 23.19251, "td": 2.754497, "b": 0.001292, "c": 0},
    "recycle": {"kc": 0.4353073, "ti": 9.935557, "td": 0, "b": 1, "c": 0},
    "heater": {"kc": 7.261044, "ti": 56.71324, "td": 1.465444, "b": 0.6, "c": 0},
    "motor": {"kc": 1.220564, "ti": 0.8065449, "td": 0.21546, "b": 1, "c": 0},
}
MOTOR_AS_FOUND = {"p": 0.3, "i": 2, "d": 0}
MOTOR_TUNED = {"p": 1.220564, "i": 0.8065449, "d": 0.21546}
KILLED_RUN, INTERRUPTED_RUN = "20261224-132658-c99468", "20261224-132713-ae501c"
SERVED = "SIC-603"


@pytest.fixture
def restore(tmp_path, hil_home, monkeypatch):
    """Call it to make a stored home the test's own. The loop files are in the working folder."""
    for path in STORED.glob("*.toml"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    return lambda home: shutil.copytree(STORED / home, hil_home)


@pytest.fixture
def run(name, restore):
    home, run_id = RUNS[name]
    restore(home)
    return run_id


def succeeded(*arguments):
    ended = hil(*arguments, "--json")
    assert ended.code == 0, ended.out
    return ended.json


def stored(home, run_id):
    return json.loads((home / "runs" / run_id / "run.json").read_bytes())


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def names_in(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("name", RUNS)
def test_report_draws_the_run_and_exports_every_sample(run, hil_home):
    result = succeeded("report", run, "--csv", "export.csv")
    assert result["warnings"] == []
    record, page = stored(hil_home, run), Path(result["report"]).read_text("utf-8")
    for words in (run, record["loop"]["name"], *(point["name"] for point in record["points"])):
        assert words in page
    exported, samples = rows(Path("export.csv")), rows(hil_home / "runs" / run / "samples.csv")
    assert samples
    for column in ("time", "pv", "out"):
        wanted = pytest.approx([float(row[column]) for row in samples], nan_ok=True)
        assert [float(row[column] or "nan") for row in exported] == wanted


@pytest.mark.parametrize("name", PROPOSED)
def test_design_finds_much_the_same_gains_again(name, run, hil_home):
    result = succeeded("design", "--run", run)
    assert (result["status"], stored(hil_home, result["run"])["source_run"]) == ("proposed", run)
    for term in ("kc", "ti"):
        assert result["pid"][term] == pytest.approx(PROPOSED[name][term], rel=0.05)
    assert ("compensator" in result) == (name == "recycle")


@pytest.mark.parametrize("name", ["sensor", "overruled"])
def test_a_run_that_ended_early_gives_a_design_and_a_twin_from_its_models(run):
    result = succeeded("design", "--run", run, "--method", "amigo")
    assert [point["name"] for point in result["points"]] == ["pv 50", "pv 70"]
    assert (result["pid"]["kc"], result["pid"]["ti"]) == pytest.approx((1.63, 24.5), rel=0.02)
    succeeded("twin", run)
    verdict = succeeded("verify", "twin.toml", "--run", result["run"])
    assert verdict["predicted"]["max_sensitivity"] == pytest.approx(1.5, abs=0.05)


@pytest.mark.parametrize("name", PROPOSED)
def test_the_twin_passes_the_stored_gains_and_fails_twice_the_gain(name, run):
    succeeded("twin", run)
    verdict, pid = succeeded("verify", "twin.toml", "--run", run), PROPOSED[name]
    assert verdict["pid"] == pytest.approx(pid)
    assert len(verdict["points"]) == (3 if name == "tank" else 1)
    assert 1.55 < verdict["predicted"]["max_sensitivity"] <= 1.6
    assert hil("verify", "twin.toml", "--kc", 2 * pid["kc"], "--ti", pid["ti"], "--td", pid["td"]).code == 5


@pytest.mark.parametrize("name", ["tank", "recycle", "heater"])
def test_apply_finds_the_latest_proposal_and_keeps_its_gains(name, run, hil_home):
    result = succeeded("apply", f"{name}.toml", "--emulate", "--yes")
    assert (result["status"], stored(hil_home, result["run"])["source_run"]) == ("applied", run)
    assert result["pid"] == pytest.approx(PROPOSED[name])


@pytest.mark.parametrize(
    ("name", "controller", "setpoint", "duration"),
    [("recycle", "compensator", 53, 120), ("heater", "pid", 40, 600)],
)
def test_control_reaches_the_setpoint(name, run, controller, setpoint, duration):
    flags = ["--setpoint", setpoint, "--duration", duration, "--emulate", "--yes"]
    control = succeeded("control", f"{name}.toml", run, *flags)["control"]
    assert (control["controller"], control["setpoint"]) == (controller, setpoint)
    assert control["final_error"] == pytest.approx(0, abs=0.5)


def test_rollback_follows_the_history_and_the_proposal_can_be_applied_again(restore):
    home = restore("gains")
    (history,) = home.glob("loops/*/history.jsonl")
    before = history.read_bytes()
    with motor("motor.toml", gains={"kc": 1.220564008, "ti": 0.8065449, "td": 0.215460002}) as device:
        assert RUNS["motor applied"][1] in succeeded("rollback", "motor.toml", "--yes")["reason"]
        assert device.read("p", "i", "d") == pytest.approx(MOTOR_AS_FOUND)
        # The first release has already undone the change before that one.
        assert hil("rollback", "motor.toml", "--yes").code == 2
        assert succeeded("apply", "motor.toml", RUNS["motor"][1], "--yes")["status"] == "applied"
        assert device.read("p", "i", "d", "manual") == pytest.approx(MOTOR_TUNED | {"manual": 0})
    assert history.read_bytes().startswith(before)
    added = history.read_bytes().removeprefix(before).splitlines()
    assert [json.loads(line)["action"] for line in added] == ["rollback", "apply"]


def test_a_killed_run_is_reported_bars_a_new_one_and_is_undone(restore):
    home = restore("killed")
    (journal,) = home.glob("loops/*/journal.jsonl")

    def journals_found():
        findings = succeeded("check", "killed.toml")["findings"]
        return [finding["message"] for finding in findings if finding["kind"] == "journal"]

    with motor("killed.toml") as device:
        device.set_manual(59.99690628051758)
        (message,) = journals_found()
        assert "hil recover" in message
        refused = hil("tune", "killed.toml", "--yes")
        assert (refused.code, "hil recover" in refused.err) == (2, True)
        assert device.read("manual") == {"manual": 1}

        assert KILLED_RUN in succeeded("recover", "killed.toml")["reason"]
        state = device.read("manual", "sp", "p", "i", "d")
        assert state == pytest.approx(MOTOR_AS_FOUND | {"manual": 0, "sp": 50})
        assert (journal.exists(), journals_found()) == (False, [])
    # Under another key, the journal would still have been found, as that of a device that has moved.
    assert names_in(home / "loops") == {journal.parent.name}


@pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals")
def test_the_agent_takes_up_its_state_and_runs_nothing_twice(restore, emulated_plant, tmp_path, monkeypatch):
    home, finished = restore("agent"), RUNS["served"][1]
    plant = emulated_plant(tmp_path / "served.toml", protocol="modbus-rtu", real_time=True)
    plant.set_manual(40.55908966064453)
    Path("COM7").symlink_to(plant.serial_port)
    service = tmp_path / "service.toml"
    for variable in [variable for variable in os.environ if variable.startswith("HIL_BROKER")]:
        monkeypatch.delenv(variable)

    with Broker(tmp_path / "broker") as broker, Console(broker.port) as console:
        service.write_text(re.sub(r"mqtt://[\d.:]+", broker.url, service.read_text("utf-8")), "utf-8")
        with agent(service):
            console.wait_online()
            interrupted = console.result(SERVED, "interrupted")
            assert interrupted["status"] == "aborted"
            assert f"{INTERRUPTED_RUN} is undone" in interrupted["reason"]
            assert (plant.truth.manual, plant.truth.setpoint) == (False, 50)
            outputs = [value for _, signal, value in plant.writes if signal == "out"]
            assert outputs[-1] == pytest.approx(50.559, abs=1e-3)
            runs, writes = names_in(home / "runs"), plant.writes

            reply = json.loads((STORED / "finished-reply.json").read_bytes())
            assert console.ask(SERVED, "finished", "tune") == reply
            assert console.ask(SERVED, "interrupted", "tune") == interrupted
            assert until(lambda: console.states.get(SERVED, {}).get("proposal"))["run"] == finished

            monkeypatch.setenv("HIL_HOME", str(tmp_path / "desk"))
            fetched = succeeded("remote", "fetch", f"{SITE}/{SERVED}", finished, "--broker", broker.url)

    assert (names_in(home / "runs"), plant.writes) == (runs, writes)
    assert list(home.glob("loops/*/journal.jsonl")) == []
    for folder in ("loops", "agents"):
        assert names_in(home / folder) == names_in(STORED / "agent" / folder)
    original = STORED / "agent" / "runs" / finished
    assert stored(tmp_path / "desk", finished) == stored(STORED / "agent", finished)
    assert rows(Path(fetched["folder"]) / "samples.csv") == rows(original / "samples.csv")
    assert succeeded("design", "--run", finished)["pid"]["kc"] == pytest.approx(reply["pid"]["kc"], rel=0.05)
