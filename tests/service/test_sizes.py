"""Parts, results and states, through brokers that limit the size of a message."""

import asyncio
import json
import re
import shutil
from contextlib import ExitStack

import pytest

from hil.cli.commands.remote.session import run_to_end
from hil.service import protocol
from hil.service.agent.outbox import Message
from hil.service.agent.shortening import fitted
from hil.service.agent.size_limit import SizeLimit
from hil.service.broker import Connector
from hil.service.failures import ClosedError
from hil.service.link import LARGEST_PACKET, packet_bytes
from hil.workflows.fetch import RunPart
from hil.workflows.serve import BrokerSettings
from tests.service.agents import EVERYTHING, SITE, Console, agent, service_file, until
from tests.service.client.peers import command
from tests.service.wire import ScriptedBroker, WithoutFive, agent_here, service_of
from tests.support.broker import Broker
from tests.support.command import hil
from tests.support.plants import rig_tables

TARGET = f"{SITE}/a"
LIMIT = 4000  # bytes, which is less than a result


def remote(url, *arguments):
    return hil("remote", *arguments, "--broker", url)


def wait_online(url):
    until(lambda: remote(url, "show", TARGET).code == 0)


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    """An agent's home, and the whole result of its one run."""
    folder = tmp_path_factory.mktemp("tuned")
    with (
        Broker(folder) as broker,
        Console(broker.port) as console,
        agent_here(service_of(folder, broker.url)),
    ):
        console.wait_online()
        result = console.ask("a", "t", "tune")
    assert "shortened" not in result
    assert len(json.dumps(result)) > LIMIT
    return folder / "agent", result


@pytest.fixture
def result(tuned, tmp_path):
    shutil.copytree(tuned[0], tmp_path / "agent")
    return tuned[1]


def assert_fetched(url, run, tmp_path, *flags):
    ended = remote(url, "fetch", TARGET, run, *flags)
    assert ended.code == 0, ended.err
    for name in ("run.json", "samples.csv"):
        sent, stored = (tmp_path / home / "runs" / run / name for home in ("agent", "home"))
        assert stored.read_text("utf-8") == sent.read_text("utf-8")


@pytest.mark.parametrize(
    ("setting", "five", "keys"),
    [
        ("max_packet_size", True, {}),  # it is stated
        ("message_size_limit", True, {}),  # a PUBACK refuses
        ("max_packet_size", False, {}),  # it hangs up
        ("message_size_limit", False, {"max_packet_bytes": LIMIT}),  # it says nothing
    ],
)
def test_mosquitto_with_a_low_limit(tmp_path, result, setting, five, keys):
    with Broker(tmp_path / "broker", settings=[f"{setting} {LIMIT}"]) as broker, ExitStack() as stack:
        url = broker.url if five else stack.enter_context(WithoutFive(broker)).url
        stack.enter_context(agent_here(service_of(tmp_path, url, **keys)))
        wait_online(url)
        proposal = remote(url, "show", TARGET, "--json").json["proposal"]
        assert (proposal["shortened"], proposal["pid"]) == (True, result["pid"])
        assert f"The latest proposal is run {result['run']}" in remote(url, "show", TARGET).out
        assert_fetched(url, result["run"], tmp_path)


@pytest.mark.parametrize("five", [True, False])
def test_a_part_that_is_too_large_is_cut_again(tmp_path, result, five):
    """The state passes, so the fetch itself meets the limit."""
    limit = len(json.dumps(result)) + 3000  # the state is about 800 bytes more, and the run 5,000
    setting = f"{'message_size_limit' if five else 'max_packet_size'} {limit}"
    with Broker(tmp_path / "broker", settings=[setting]) as broker, ExitStack() as stack:
        url = broker.url if five else stack.enter_context(WithoutFive(broker)).url
        stack.enter_context(agent_here(service_of(tmp_path, url)))
        wait_online(url)
        assert "shortened" not in remote(url, "show", TARGET, "--json").json["proposal"]
        assert_fetched(url, result["run"], tmp_path)
        with Console(broker.port) as console:  # a client that knows nothing of sizes
            assert console.ask("a", "f", "fetch", run=result["run"], part=0)["parts"] > 1


def test_the_client_asks_for_smaller_parts_after_silence(tmp_path, result):
    with (
        Broker(tmp_path / "broker", settings=["message_size_limit 20000"]) as broker,
        WithoutFive(broker) as older,
        agent_here(service_of(tmp_path, older.url)),
    ):
        wait_online(older.url)
        assert_fetched(older.url, result["run"], tmp_path, "--timeout", 3)


def test_a_result_that_is_too_large_still_gives_the_outcome(tmp_path):
    with (
        Broker(tmp_path / "broker", settings=[f"message_size_limit {LIMIT}"]) as broker,
        agent_here(service_of(tmp_path, broker.url)),
    ):
        wait_online(broker.url)
        ended = remote(broker.url, "tune", TARGET, "--yes")
    assert ended.code == 0
    for words in ("too large for the broker", "The run's gains: kc", "hil remote apply", "hil remote fetch"):
        assert words in ended.out


@pytest.mark.parametrize("settings", [[], [f"message_size_limit {LIMIT}"]])
def test_whole_or_shortened_a_trial_on_a_device_with_no_pid_is_not_said_to_write(tmp_path, settings):
    with Broker(tmp_path / "broker", settings=settings) as broker:
        tables = rig_tables("heater", name="a", goal={"method": "optimal"})
        with agent(service_file(tmp_path, broker.url, [(tables, EVERYTHING)]), "--emulate"):
            wait_online(broker.url)
            tuned = remote(broker.url, "tune", TARGET, "--yes")
            run = re.search(rf"hil remote apply {TARGET} (\S+)", tuned.out)[1]
            tried = remote(broker.url, "apply", TARGET, run, "--yes")
    assert ("too large for the broker" in tuned.out) == bool(settings)
    assert "To try the proposed gains" in tuned.out
    assert "they are kept with the run" in tried.out
    assert "rollback" not in tried.out


def test_no_packet_is_beyond_the_stated_maximum(tmp_path, result):
    with (
        ScriptedBroker(connack="20 08 00 00 05 27 00 00 04 00") as broker,  # 1,024 bytes
        agent_here(service_of(tmp_path, broker.url)),
    ):
        until(lambda: broker.payloads(f"hil/{SITE}/status"))
        for text in (command("f" * 64, "fetch", run=result["run"], part=10), command("t", "tune")):
            broker.deliver(f"hil/{TARGET}/command", text)
        [part] = until(lambda: broker.payloads(f"hil/{TARGET}/reply/{'f' * 64}"))
        [again] = until(lambda: broker.payloads(f"hil/{TARGET}/reply/t"))
    assert (json.loads(part)["part"], json.loads(again)["run"]) == (10, result["run"])
    assert 900 < max(message.size for message in broker.offered) <= 1024


@pytest.mark.parametrize("state", [{"takes_part_bytes": True}, {"phase": "idle"}])
def test_the_client_asks_within_its_own_brokers_maximum_if_the_agent_knows_the_key(state):
    retained = {f"hil/{SITE}/status": "online", f"hil/{TARGET}/state": json.dumps(state)}
    with ScriptedBroker(
        connack="20 08 00 00 05 27 00 00 20 00", retained=retained, receipt=lambda _: "87"
    ) as b:
        remote(b.url, "fetch", TARGET, "20260314-093000-4f1c2a")
    asked = json.loads(b.offered[0].payload).get("part_bytes")
    assert 5000 < asked < 8192 * 3 / 4 if "takes_part_bytes" in state else asked is None


def test_no_more_are_in_flight_than_the_broker_receives():
    async def send_three(url):
        async with Connector(BrokerSettings(broker=url)).connected("c") as link:
            sending = asyncio.gather(*(link.send("t", str(number), wait=60) for number in range(3)))
            most = 0
            while not sending.done():
                most = max(most, len(link._receipts))
                await asyncio.sleep(0)
            return most

    with ScriptedBroker(connack="20 06 00 00 03 21 00 02") as broker:
        assert run_to_end(send_three(broker.url)) == 2
    assert broker.payloads("t") == [b"0", b"1", b"2"]


def test_the_largest_reply_to_a_fetch_fits():
    site, loop, name = "é" * 80, "水" * 80, "i" * 64
    data = "A" * (protocol.part_bytes_within(2000, site, loop) * 4 // 3)
    part = RunPart(run="20260314-093000-4f1c2a", part=999_999, parts=999_999, sha256="0" * 64, data=data)
    reply = protocol.encode(part.as_json() | {"id": name})
    assert 1950 < packet_bytes(protocol.topic(site, loop, "reply", name), reply) <= 2000


def test_gains_are_never_shown_without_their_warnings():
    whole = {"status": "proposed", "run": "r", "pid": {"kc": 1}, "warnings": ["w" * 1500], "old": "o" * 3000}
    message = Message(f"hil/{TARGET}/reply/t", json.dumps(whole))
    forms = [set(json.loads(fitted(message, limit).payload)) for limit in (5000, 2000, 1024)]
    bare = {"status", "run", "shortened"}
    assert forms == [set(whole), bare | {"pid", "warnings"}, bare]


def test_a_loss_lowers_the_limit_only_for_an_untried_size_and_only_for_an_hour():
    now = [0.0]
    limit = SizeLimit(now=lambda: now[0])
    limit.note_taken(20_000)
    limit.note_failed(20_010, ClosedError())
    limit.note_failed(80_000, TimeoutError())
    assert limit.bytes == LARGEST_PACKET
    limit.note_failed(80_000, ClosedError())
    assert limit.bytes == 40_000
    now[0] = 3601
    assert limit.bytes == LARGEST_PACKET
