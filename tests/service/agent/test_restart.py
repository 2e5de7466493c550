"""What a restarted agent says first. Its disk is slower than the way to the broker."""

import asyncio
import json
import sqlite3
from contextlib import closing

import pytest

from hil.service.agent.command_store import CommandStore
from tests.service.agents import SITE, until
from tests.service.client.peers import command
from tests.service.wire import ScriptedBroker, agent_here, service_of

DISK_DELAY = 0.5  # seconds


@pytest.fixture
def result(tmp_path):
    """Of the one command that the agent has had."""
    with ScriptedBroker() as broker, agent_here(service_of(tmp_path, broker.url)):
        until(lambda: broker.payloads(f"hil/{SITE}/status"))
        broker.deliver(f"hil/{SITE}/a/command", command("t", "tune"))
        [result] = until(lambda: broker.payloads(f"hil/{SITE}/a/reply/t")[1:])
    return json.loads(result)


def first_state(folder, monkeypatch):
    ask, topic = CommandStore._ask, f"hil/{SITE}/a/state"

    async def slowly(store, statement, **values):
        await asyncio.sleep(DISK_DELAY)
        while not (statement.startswith("SELECT") or broker.payloads(topic)):
            await asyncio.sleep(0.02)  # so that no recovery ends first, however slow the link is
        return await ask(store, statement, **values)

    monkeypatch.setattr(CommandStore, "_ask", slowly)
    with ScriptedBroker() as broker, agent_here(service_of(folder, broker.url)):
        return json.loads(until(lambda: broker.payloads(topic))[0])


def test_the_first_state_has_the_last_outcome_and_the_proposal(tmp_path, result, monkeypatch):
    state = first_state(tmp_path, monkeypatch)
    assert state["proposal"] | {"id": "t"} == result
    assert (state["last"]["id"], state["last"]["status"], state["busy"]) == ("t", "proposed", False)


def test_a_loop_whose_command_was_cut_short_is_never_shown_as_idle(tmp_path, result, monkeypatch):
    [path] = tmp_path.glob("agent/agents/*/emulated.sqlite")
    with closing(sqlite3.connect(path, isolation_level=None)) as store:
        store.execute("UPDATE commands SET answer = NULL, delivered = 0")
    state = first_state(tmp_path, monkeypatch)
    assert (state["phase"], state["busy"]) == ("recovering", True)
