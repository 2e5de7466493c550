"""The commands that move nothing, and what a screen is told, within what the service file allows."""

import pytest

from tests.service.agents import EVERYTHING, Console, agent, service_file, until
from tests.support.broker import Broker
from tests.support.command import quick_tables

ALLOWED = {"open": EVERYTHING, "approving": ["apply"], "closed": ["rollback"]}


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("designing"), {"mode": "auto", "gains": {"kc": 0.2, "ti": 10}}
    loops = [(quick_tables(name=name, emulator=found), allow) for name, allow in ALLOWED.items()]
    with (
        Broker(folder / "broker") as broker,
        Console(broker.port) as console,
        agent(service_file(folder, broker.url, loops, workers=1), "--emulate"),
    ):
        console.wait_online()
        console.run = console.ask("open", "t", "tune")["run"]
        yield console


def test_a_design_becomes_the_proposal_once_and_can_be_applied(console):
    gains = {"p": 0.45, "i": 6.5, "d": 0.0}
    typed = console.ask("open", "d", "design", run=console.run, gains=gains)
    assert (typed["status"], typed["registers"]) == ("proposed", gains)
    assert console.ask("open", "d", "design", run=console.run, gains=gains)["run"] == typed["run"]
    assert console.ask("open", "a", "apply", run=typed["run"])["status"] == "applied"
    until(lambda: console.states["open"]["registers"] == pytest.approx(gains))
    listed = console.ask("open", "r", "runs")
    assert [run["command"] for run in listed["runs"][:2]] == ["apply", "design"]
    assert listed["changes"][0]["after"] == gains
    assert console.ask("open", "back", "rollback")["status"] == "ok"


def test_a_design_gets_round_neither_the_gate_nor_the_ceiling(console):
    assert (
        console.ask("open", "w", "design", run=console.run, gains={"p": 3, "i": 2})["status"] == "infeasible"
    )
    loose = console.ask("open", "l", "design", run=console.run, goal={"max_sensitivity": 3})
    assert "max_sensitivity is" in loose["misses_of_loop_file"][0]
    assert "past the ceiling" in console.ask("open", "la", "apply", run=loose["run"])["reason"]


def test_each_needs_its_permission_and_sees_only_its_own_loop(console):
    assert "not allowed" in console.ask("approving", "d", "design", run=console.run)["reason"]
    assert console.ask("approving", "r", "runs")["runs"] == []
    assert console.ask("approving", "c", "check")["signals"]["i"]["value"] == 10
    assert console.states["approving"]["last"] is None
    for action in ("runs", "check"):
        assert "not allowed" in console.ask("closed", action, action)["reason"]
    assert console.states["closed"]["bounds"]["step"] == 10
