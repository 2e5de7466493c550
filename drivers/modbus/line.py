"""Sends one Modbus request at a time on a port or a connection, and returns the reply that belongs to it.

pymodbus builds and parses the frames. Its clients are not used: they take a late RTU reply for the
answer to the next request, hide why a connection failed, and can lose a cancel on Python 3.11.
"""

import asyncio
import logging
import math
import os
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from weakref import WeakValueDictionary

from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from drivers.channels.serial_port import SerialChannel
from drivers.channels.tcp import TcpChannel
from drivers.device import LinkError
from drivers.url import Endpoint

# Every failure is raised with its cause, so pymodbus's own log would only garble the terminal.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus").propagate = False

_FRAMERS = {"modbus-tcp": FramerSocket, "modbus-ascii": FramerAscii}  # the others are RTU
# RTU and ASCII replies do not say which request they answer. One that is still owed is awaited
# for this many timeouts from its request, and nothing else is sent meanwhile.
_LATEST_REPLY = 3
_GATEWAY_FLUSH_TIME = 0.05  # seconds for a gateway to hand a stored reply to a new connection
_lines: WeakValueDictionary[tuple[int, str, int], "Line"] = WeakValueDictionary()


@dataclass(frozen=True)
class Timing:
    """Each device on a line has its own."""

    timeout: float  # real seconds
    gap: float  # real seconds of silence before each of its requests, and after each of its replies
    now: Callable[[], float]  # the plant's clock


@dataclass(frozen=True)
class Answer:
    reply: ModbusPDU
    time: float  # on the plant's clock, midway between request and reply


@dataclass(frozen=True)
class _OwedReply:
    request: ModbusPDU
    until: float


class Line:
    """Requests wait their turn, first come first served."""

    def __init__(self, endpoint: Endpoint, timeout: float, *, echo: bool) -> None:
        """`timeout` is for opening, and for a port that takes no more data."""
        self.endpoint, self.echo = endpoint, echo
        self.users = 0
        self._loop = asyncio.get_running_loop()
        self._channel = (SerialChannel if endpoint.path else TcpChannel)(endpoint, timeout)
        self._framer = _FRAMERS.get(endpoint.scheme, FramerRTU)(DecodePDU(is_server=False))
        self._frame_gap = frame_gap(endpoint)
        self._lock = asyncio.Lock()
        self._unit_locks: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._transaction_id = 0
        self._unparsed = self._heard = self._echo_due = b""
        self._owed: dict[int, _OwedReply] = {}  # by unit
        self._heard_at = -math.inf
        self._gap_after = 0.0

    async def exchange(self, request: ModbusPDU, subject: str, timing: Timing) -> Answer:
        """Send exactly once. `subject` says in a message what the request was for."""
        loop, unit = self._loop, request.dev_id
        async with self._turn_of(unit):
            await self._wait_for_clear_line(unit, timing.gap)
            self._transaction_id = self._framer.next_transaction_id(self._transaction_id)
            request.transaction_id = self._transaction_id
            frame = self._framer.buildFrame(request)
            previous_went_unanswered = unit in self._owed
            # Owed until the reply is in hand, which also covers a cancel and a lost link.
            self._owed[unit] = _OwedReply(request, until=loop.time() + _LATEST_REPLY * timing.timeout)
            self._echo_due, self._gap_after = frame if self.echo else b"", timing.gap
            sent_at = timing.now()
            self._channel.send(frame)
            reply = await self._receive_reply(request, loop.time() + timing.timeout)
            if reply is None:
                # Modbus TCP keeps its connection through one miss, since that keeps writes in order.
                if self.endpoint.host and (previous_went_unanswered or not self._numbers_replies):
                    self._channel.close(abruptly=True)
                raise LinkError(self._describe_silence(unit, frame, subject, timing.timeout))
            del self._owed[unit]
            return Answer(reply, (sent_at + timing.now()) / 2)

    def close(self) -> None:
        self._channel.close(abruptly=bool(self._owed))

    @asynccontextmanager
    async def _turn_of(self, unit: int) -> AsyncIterator[None]:
        async with self._unit_locks[unit]:
            if self.users > 1 and unit in self._owed and not self._numbers_replies:
                # A reply names its unit, so the others can use the line while a silent one is waited out.
                await asyncio.sleep(self._owed[unit].until - self._loop.time())
            async with self._lock:
                yield

    @property
    def _numbers_replies(self) -> bool:
        return isinstance(self._framer, FramerSocket)

    async def _wait_for_clear_line(self, unit: int, gap: float) -> None:
        loop, reopened = self._loop, not self._channel.is_open
        if reopened:
            await self._channel.open()
            self._unparsed = self._echo_due = b""
        if unit in self._owed and not self._numbers_replies:
            owed, shortest_wait = self._owed[unit], _GATEWAY_FLUSH_TIME if reopened else 0.0
            await self._receive_reply(owed.request, max(owed.until, loop.time() + shortest_wait))
            del self._owed[unit]
        if (pause := self._heard_at + max(self._frame_gap, self._gap_after, gap) - loop.time()) > 0:
            await asyncio.sleep(pause)
        self._channel.discard_input()
        self._unparsed = self._heard = b""

    async def _receive_reply(self, request: ModbusPDU, deadline: float) -> ModbusPDU | None:
        while data := await self._channel.receive(deadline):
            self._heard, self._heard_at = (self._heard + data)[: self._framer.MAX_SIZE], self._loop.time()
            self._unparsed += data
            if self._echo_due and self._echo_due in self._unparsed:
                self._unparsed, self._echo_due = self._unparsed.partition(self._echo_due)[2], b""
            if not self._echo_due and (reply := self._parse_reply(request)) is not None:
                return reply
            self._unparsed = self._unparsed[-self._framer.MAX_SIZE :]
            if self._loop.time() >= deadline:
                break
        return None

    def _parse_reply(self, request: ModbusPDU) -> ModbusPDU | None:
        """Consume whole frames up to the one that answers `request`."""
        while self._unparsed:
            try:
                used, reply = self._framer.handleFrame(self._unparsed, request.dev_id, request.transaction_id)
            except Exception:  # noise reaches every decoder in pymodbus, and each fails in its own way
                used, reply = len(self._unparsed), None
            self._unparsed = self._unparsed[used:]
            if reply is not None and _answers(reply, request):
                return reply
            if not used:
                break
        return None

    def _describe_silence(self, unit: int, frame: bytes, subject: str, timeout: float) -> str:
        device = f"unit {unit} at {self.endpoint.place}"
        if self._heard and self.echo != (frame in self._heard):
            does, remedy = ("does not echo", "remove") if self.echo else ("echoes", "set")
            return f"device.echo: the line to {device} {does} what is sent {subject}; {remedy} echo = true"
        if self._heard not in (b"", frame):
            return (
                f"device.url: what came from {device} was garbled or did not match the request "
                f"{subject}; check the scheme, the line's settings and device.unit"
            )
        return (
            f"device.url: no reply from {device} within {timeout:g} s {subject}; "
            "check the cable, device.unit and device.timeout"
        )


def frame_gap(endpoint: Endpoint) -> float:
    """Seconds of silence that must part two RTU frames: 3.5 characters of 11 bits, at least 1.75 ms."""
    if endpoint.scheme != "modbus-rtu":
        return 0.0
    if os.path.realpath(endpoint.path).startswith("/dev/pts/"):  # a pseudo-terminal has no wire
        return 0.0
    return max(3.5 * 11 / endpoint.baud, 0.00175)


def _answers(reply: ModbusPDU, request: ModbusPDU) -> bool:
    if reply.transaction_id != request.transaction_id or reply.function_code & 0x7F != request.function_code:
        return False
    if reply.isError():
        return True
    match request.function_code:
        case 1 | 2:  # bits come padded to whole bytes
            return request.count <= len(reply.bits) < request.count + 8
        case 3 | 4:
            return len(reply.registers) == request.count
        case 16:
            return (reply.address, reply.count) == (request.address, request.count)
        case _:  # the echoed value is not compared: a device may echo what it clamped it to
            return reply.address == request.address


class ModbusLink:
    """One device's use of a line, shared by all that name one port or gateway. The last one closes it."""

    def __init__(self, endpoint: Endpoint, timing: Timing, *, echo: bool) -> None:
        self._endpoint, self._timing, self._echo = endpoint, timing, echo
        self._line: Line | None = None

    async def exchange(self, request: ModbusPDU, subject: str) -> Answer:
        self._line = self._line or self._join()
        return await self._line.exchange(request, subject, self._timing)

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            line.users -= 1
            if not line.users:
                line.close()

    def _join(self) -> Line:
        endpoint = self._endpoint
        host = "127.0.0.1" if endpoint.host == "localhost" else endpoint.host
        # A line keeps its event loop alive, so the id is not used again while the line is listed.
        key = id(asyncio.get_running_loop()), host or os.path.realpath(endpoint.path), endpoint.port
        line = _lines.get(key)
        if line is None or not line.users:
            line = _lines[key] = Line(endpoint, self._timing.timeout, echo=self._echo)
        elif (replace(line.endpoint, host=endpoint.host, path=endpoint.path), line.echo) != (
            endpoint,
            self._echo,
        ):
            raise LinkError(
                f"device.url: another loop is using {endpoint.place} with other settings; loops that share "
                "a line must agree on the scheme, baud, parity, bytesize, stopbits and echo"
            )
        line.users += 1
        return line
