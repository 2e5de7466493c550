"""Late, wrong and missing replies, lost links and cancels."""

import asyncio
import errno
import logging.handlers
import random
import socket
import time
from collections.abc import Iterator
from pathlib import Path

import pytest

from drivers.device import LinkError, Values
from drivers.driver import Driver
from drivers.modbus.line import frame_gap
from drivers.url import parse_url
from tests.drivers.peers import Memory, PtyPeer, TcpPeer, make_peer, reply_frame
from tests.drivers.support import (
    MODBUS_SCHEMES,
    SCATTERED_VALUES,
    SCATTERED_WORDS,
    SHORT_TIMEOUT,
    drive,
    until,
)
from tests.support.terminals import require_terminals

STALE_PDU = bytes.fromhex("03 02 03 E7")  # 999, in a reply that would fit any of the scattered reads


@pytest.fixture
def root_log() -> Iterator[list[logging.LogRecord]]:
    """What would reach the terminal of a program that logs."""
    handler = logging.handlers.BufferingHandler(capacity=1000)
    logging.getLogger().addHandler(handler)
    yield handler.buffer
    logging.getLogger().removeHandler(handler)


@pytest.mark.parametrize("scheme", MODBUS_SCHEMES[1:])
@pytest.mark.parametrize("ending", ["timeout", "cancel"])
def test_nothing_is_sent_while_a_reply_may_still_come(scheme: str, ending: str) -> None:
    memory = Memory(scheme, SCATTERED_WORDS)
    memory.mishaps = [""]

    async def use(device: Driver) -> Values:
        first = asyncio.create_task(device.read())
        await until(lambda: memory.pdus)
        if ending == "cancel":
            first.cancel()
        with pytest.raises(LinkError if ending == "timeout" else asyncio.CancelledError):
            await first
        second = asyncio.create_task(device.read())
        await asyncio.sleep(0.05)
        assert len(peer.requests) == 1
        peer.send(reply_frame(scheme, peer.requests[0], STALE_PDU))
        return (await second).values

    with make_peer(scheme, memory) as peer:
        assert drive(peer.url, use, timeout=SHORT_TIMEOUT) == SCATTERED_VALUES
    if isinstance(peer, TcpPeer):
        assert len(peer.connections) == (2 if ending == "timeout" else 1)


def test_a_late_reply_that_came_while_the_loop_was_busy_is_dropped() -> None:
    memory = Memory("modbus-rtu", SCATTERED_WORDS)
    memory.mishaps = [""]

    async def use(device: Driver) -> Values:
        with pytest.raises(LinkError):
            await device.read()
        peer.send(reply_frame("modbus-rtu", peer.requests[0], STALE_PDU))
        time.sleep(2 * SHORT_TIMEOUT)
        return (await device.read()).values

    with PtyPeer("modbus-rtu", memory) as peer:
        assert drive(peer.url, use, timeout=SHORT_TIMEOUT) == SCATTERED_VALUES


@pytest.mark.parametrize("stale_id", [b"\x00\x00", b"\x7f\x00"])
def test_tcp_skips_replies_to_other_transactions(stale_id: bytes, root_log: list[logging.LogRecord]) -> None:
    memory = Memory("modbus-tcp", SCATTERED_WORDS)

    def script(request: bytes) -> bytes:
        return reply_frame("modbus-tcp", stale_id + request[2:], STALE_PDU) + memory(request)

    with TcpPeer("modbus-tcp", script) as peer:
        assert drive(peer.url, lambda device: device.read()).values == SCATTERED_VALUES
    assert root_log == []


@pytest.mark.parametrize("scheme", ["modbus-tcp", "modbus-rtu"])
def test_an_unanswered_write_is_not_repeated_and_the_link_recovers(scheme: str) -> None:
    memory = Memory(scheme, SCATTERED_WORDS)

    async def use(device: Driver) -> Values:
        await device.read()
        memory.mishaps = [""]
        with pytest.raises(LinkError, match=r"^device.url: no reply from unit 1 .*device.registers.out"):
            await device.write({"out": 5})
        return (await device.read()).values

    with make_peer(scheme, memory) as peer:
        assert drive(peer.url, use, timeout=SHORT_TIMEOUT) == SCATTERED_VALUES
    assert [pdu for pdu in memory.pdus if not pdu.startswith("03")] == ["06 00 04 00 05"]


def test_tcp_reconnects_after_two_misses() -> None:
    memory = Memory("modbus-tcp", SCATTERED_WORDS)
    memory.mishaps = ["", ""]

    async def use(device: Driver) -> Values:
        for _ in range(2):
            with pytest.raises(LinkError):
                await device.read()
        assert len(peer.connections) == 1
        return (await device.read()).values

    with TcpPeer("modbus-tcp", memory) as peer:
        assert drive(peer.url, use, timeout=SHORT_TIMEOUT) == SCATTERED_VALUES
    assert len(peer.connections) == 2


@pytest.mark.parametrize(
    ("values", "reply"),
    [
        (None, "03 04 00 01 00 02"),
        (None, "04 02 00 01"),
        ({"out": 5}, "06 00 02 00 05"),
    ],
    ids=["length", "function", "address"],
)
def test_a_reply_that_does_not_match_is_not_believed(values: Values | None, reply: str) -> None:
    memory = Memory("modbus-rtu", SCATTERED_WORDS)
    memory.mishaps = [reply]

    async def use(device: Driver) -> None:
        await (device.write(values) if values else device.read())

    with PtyPeer("modbus-rtu", memory) as peer, pytest.raises(LinkError, match="did not match"):
        drive(peer.url, use, timeout=SHORT_TIMEOUT)


def test_a_bad_crc_is_not_believed() -> None:
    with (
        PtyPeer("modbus-rtu", lambda _: bytes.fromhex("01 03 02 00 0B 00 00")) as peer,
        pytest.raises(LinkError, match="garbled"),
    ):
        drive(peer.url, lambda device: device.read(), timeout=SHORT_TIMEOUT)


@pytest.mark.parametrize("scheme", ["modbus-rtu", "modbus-ascii"])
def test_a_reply_may_come_byte_by_byte(scheme: str) -> None:
    memory = Memory(scheme, SCATTERED_WORDS)

    def script(request: bytes) -> bytes:
        for byte in memory(request):
            peer.send(bytes([byte]))
            time.sleep(0.0005)
        return b""

    with PtyPeer(scheme, script) as peer:
        assert drive(peer.url, lambda device: device.read()).values == SCATTERED_VALUES


def test_undecodable_replies_give_link_errors_and_no_log(root_log: list[logging.LogRecord]) -> None:
    rng = random.Random(1)
    memory = Memory("modbus-tcp", {})
    memory.mishaps = [(bytes([code]) + rng.randbytes(rng.randrange(4))).hex() for code in range(4, 46)]

    async def use(device: Driver) -> None:
        async with asyncio.timeout(60):
            while memory.mishaps:
                with pytest.raises(LinkError):
                    await device.read()

    with TcpPeer("modbus-tcp", memory) as peer:
        drive(peer.url, use, timeout=0.01)
    assert root_log == []


def test_a_dropped_connection_is_reported_and_reopened() -> None:
    memory = Memory("modbus-tcp", SCATTERED_WORDS)
    memory.mishaps = [""]

    async def use(device: Driver) -> Values:
        first = asyncio.create_task(device.read())
        await until(lambda: memory.pdus)
        peer.hang_up()
        with pytest.raises(LinkError, match=r"^device.url: lost .*closed the connection"):
            await first
        return (await device.read()).values

    with TcpPeer("modbus-tcp", memory) as peer:
        assert drive(peer.url, use) == SCATTERED_VALUES


def test_a_refused_connection_gives_its_cause() -> None:
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        url = f"modbus-tcp://127.0.0.1:{not_listening.getsockname()[1]}"
        with pytest.raises(LinkError, match=r"^device.url: cannot connect .*connection refused"):
            drive(url, lambda device: device.read())


def test_a_wrong_port_gives_its_cause(tmp_path: Path) -> None:
    require_terminals()
    path = tmp_path / "port"
    with pytest.raises(LinkError, match=r"^device.url: cannot open .*no such port"):
        drive(f"modbus-rtu://{path}", lambda device: device.read())
    path.touch()
    with pytest.raises(LinkError, match="not a serial port"):
        drive(f"modbus-rtu://{path}", lambda device: device.read())


def test_a_setting_that_the_port_refuses_is_a_link_error(monkeypatch: pytest.MonkeyPatch) -> None:
    termios = require_terminals()

    def refuse(*_: object) -> None:
        raise termios.error(errno.EINVAL, "Invalid argument")

    with PtyPeer("modbus-rtu", lambda _: b"") as peer:
        monkeypatch.setattr(termios, "tcsetattr", refuse)
        with pytest.raises(LinkError, match=r"^device.url: cannot open .*does not accept this baud, parity"):
            drive(f"{peer.url}?parity=E", lambda device: device.read())


def test_no_cancel_is_lost() -> None:
    rng = random.Random(2)

    async def use(device: Driver) -> None:
        async def poll() -> None:
            while True:
                assert (await device.read()).values == SCATTERED_VALUES

        await device.read()
        for _ in range(200):
            polling = asyncio.create_task(poll())
            for _ in range(rng.randrange(1, 60)):
                await asyncio.sleep(0)
            polling.cancel()
            await asyncio.wait([polling], timeout=5)
            assert polling.cancelled()

    with TcpPeer("modbus-rtu-tcp", Memory("modbus-rtu-tcp", SCATTERED_WORDS)) as peer:
        drive(peer.url, use)


def test_concurrent_reads_take_turns() -> None:
    async def use(device: Driver) -> list[Values]:
        return [reading.values for reading in await asyncio.gather(*(device.read() for _ in range(5)))]

    with PtyPeer("modbus-rtu", Memory("modbus-rtu", SCATTERED_WORDS)) as peer:
        assert drive(peer.url, use) == [SCATTERED_VALUES] * 5


@pytest.mark.parametrize(
    ("url", "seconds"),
    [
        ("modbus-rtu://COM3?baud=9600", 0.00401),
        ("modbus-rtu://COM3?baud=115200", 0.00175),
        ("modbus-ascii://COM3", 0),
    ],
)
def test_gap_between_rtu_frames(url: str, seconds: float) -> None:
    assert frame_gap(parse_url(url)) == pytest.approx(seconds, abs=1e-5)
