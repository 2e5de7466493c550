"""The broker, the agent or a device fails in mid-experiment. The plants run in real time."""

import json
import socket
from types import SimpleNamespace

import pytest

from hil.config.loop_file import Loop
from hil.config.toml_file import validated
from hil.store.home import loop_key
from hil.workflows.live.emulation import build_emulator
from tests.service.agents import EVERYTHING, Console, agent, service_file, until
from tests.support.broker import Broker
from tests.support.command import hil, serving
from tests.support.plants import expression_tables, merged

TABLES = expression_tables(
    "1.5*exp(-0.2*s)/(0.5*s+1)",
    0.04,
    name="live",
    device={"timeout": 10, "pid": {"scan_time": 0.01}},
    limits={"duration": 600, "link_gap": 30},
    goal={"controller": "pi", "method": "optimal"},
    emulator={"mode": "auto", "gains": {"kc": 0.3, "ti": 1.0}},
)


@pytest.fixture
def site(tmp_path):
    """A healthy loop in automatic, beside a device that accepts connections and never answers."""
    plant = build_emulator(validated(Loop, TABLES))
    with (
        Broker(tmp_path / "broker") as broker,
        Console(broker.port) as console,
        serving(plant) as url,
        socket.create_server(("127.0.0.1", 0)) as mute,
    ):
        dead = {"url": f"modbus-tcp://127.0.0.1:{mute.getsockname()[1]}", "timeout": 0.5}
        loops = [{"device": {"url": url}}, {"name": "dead", "device": dead}]
        loops = [(merged(TABLES, changes), EVERYTHING) for changes in loops]
        service = service_file(tmp_path, broker.url, loops, workers=1)
        yield SimpleNamespace(plant=plant, broker=broker, console=console, service=service, dead=dead)


def start_experiment(site, name):
    site.console.wait_online()
    site.console.send("live", name, "tune")
    until(lambda: site.plant.manual and site.console.replies["live", name])


def test_a_run_outlasts_the_broker_and_a_dead_neighbour_and_its_result_outlasts_the_agent(site, hil_home):
    console = site.console
    with agent(site.service) as process:
        start_experiment(site, "t")
        assert console.ask("dead", "d", "tune")["status"] == "unreachable"
        assert (console.states["dead"]["reachable"], console.states["live"]["reachable"]) == (False, True)
        site.broker.stop()
        site.broker.start()
        console.samples.clear()
        until(lambda: console.status == "online" and console.samples["live"])
        assert "busy with command t" in console.ask("live", "second", "tune")["reason"]
        site.broker.stop()
        until(lambda: "command t: proposed" in (site.service.parent / "agent.log").read_text())
        process.terminate()
        assert process.wait() == 0
    assert console.final("live", "t") is None
    site.broker.start()
    with Console(site.broker.port) as console, agent(site.service):
        assert console.result("live", "t")["status"] == "proposed"
        assert console.states["live"]["proposal"]["pid"] == console.final("live", "t")["pid"]
        assert "busy" in console.ask("live", "second", "tune")["reason"]  # the first answer, again
    assert not site.plant.manual
    assert len(list((hil_home / "runs").iterdir())) == 2


def test_a_killed_agent_recovers_the_loop_answers_and_does_not_run_the_id_again(site, hil_home):
    console = site.console
    with agent(site.service) as process:
        start_experiment(site, "t")
        process.kill()
    until(lambda: console.status == "offline")
    assert site.plant.manual
    with agent(site.service):
        answer = console.result("live", "t")
        assert answer["status"] == "aborted"
        assert "is undone" in answer["reason"]
        assert not site.plant.manual
        assert console.ask("live", "t", "tune") == answer
        assert not console.states["live"]["busy"]
    assert not list(hil_home.glob("loops/*/journal.jsonl"))


def test_abort_and_sigterm_restore_the_loop(site):
    console = site.console
    with agent(site.service) as process:
        start_experiment(site, "first")
        assert "held by hil serve" in hil("serve", site.service, "--json").json["reason"]
        console.send("live", "first", "tune")
        assert console.ask("live", "stop", "abort", who="Ada")["status"] == "ok"
        assert [r["status"] for r in console.replies["live", "first"]] == ["accepted", "accepted", "aborted"]
        assert "Ada" in console.final("live", "first")["reason"]
        assert not site.plant.manual

        start_experiment(site, "second")
        assert console.ask("live", "stop", "abort")["status"] == "ok"  # a late copy stops nothing
        process.terminate()
        assert json.loads(process.stdout.read())["status"] == "ok"
        assert process.wait() == 0
    assert not site.plant.manual
    assert "The agent is stopping" in console.result("live", "second")["reason"]
    until(lambda: console.status == "offline")


def test_a_journal_whose_device_is_silent_is_kept_and_reported(site, hil_home):
    with agent(site.service) as process:
        start_experiment(site, "t")
        process.kill()
    (journal,) = hil_home.glob("loops/*/journal.jsonl")
    other = hil_home / "loops" / loop_key(validated(Loop, merged(TABLES, {"device": site.dead})))
    other.mkdir(exist_ok=True)
    (other / journal.name).write_bytes(journal.read_bytes())
    with agent(site.service) as process:
        assert site.console.result("live", "t")["status"] == "aborted"
        assert until(lambda: site.console.states["dead"]["last"])["status"] == "needs_attention"
        assert site.console.ask("dead", "d", "tune")["status"] == "refused"
        process.terminate()
        assert process.wait() == 7
    assert (other / journal.name).exists()
