"""Sends one Modbus request at a time and returns the reply that belongs to it.

pymodbus builds and parses the frames. Its clients are not used: they take a late RTU reply for the
answer to the next request, hide why a connection failed, and can lose a cancel on Python 3.11.
"""

import asyncio
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass

from pymodbus.framer import FramerAscii, FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from drivers.channels.serial_port import SerialChannel
from drivers.channels.tcp import TcpChannel
from drivers.device import LinkError
from drivers.url import Endpoint

# Every failure is raised with its cause, so pymodbus's own log would only garble the terminal.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus").propagate = False

_FRAMERS: dict[str, type[FramerBase]] = {
    "modbus-tcp": FramerSocket,
    "modbus-rtu-tcp": FramerRTU,
    "modbus-rtu": FramerRTU,
    "modbus-ascii": FramerAscii,
}
# RTU and ASCII replies do not say which request they answer. One that is still owed is awaited
# for this many timeouts from its request, and nothing else is sent meanwhile.
_LATEST_REPLY = 3
_GATEWAY_FLUSH_TIME = 0.05  # seconds for a gateway to hand a stored reply to a new connection


@dataclass(frozen=True)
class Answer:
    reply: ModbusPDU
    time: float  # on the plant's clock, midway between request and reply


@dataclass(frozen=True)
class _OwedReply:
    request: ModbusPDU
    until: float


class ModbusLink:
    def __init__(self, endpoint: Endpoint, timeout: float, now: Callable[[], float]) -> None:
        self._endpoint = endpoint
        self._timeout = timeout
        self._now = now
        self._channel = (SerialChannel if endpoint.path else TcpChannel)(endpoint, timeout)
        self._framer = _FRAMERS[endpoint.scheme](DecodePDU(is_server=False))
        self._frame_gap = frame_gap(endpoint)
        self._lock = asyncio.Lock()
        self._transaction_id = 0
        self._unparsed = b""
        self._heard_something = False
        self._owed: _OwedReply | None = None
        self._quiet_until = 0.0

    async def exchange(self, request: ModbusPDU, subject: str) -> Answer:
        """Send exactly once. `subject` says in a message what the request was for."""
        loop = asyncio.get_running_loop()
        async with self._lock:
            await self._wait_for_clear_line(loop)
            self._transaction_id = self._framer.next_transaction_id(self._transaction_id)
            request.transaction_id = self._transaction_id
            frame = self._framer.buildFrame(request)
            previous_went_unanswered = self._owed is not None
            # Owed until the reply is in hand, which also covers a cancel and a lost link.
            self._owed = _OwedReply(request, until=loop.time() + _LATEST_REPLY * self._timeout)
            sent_at = self._now()
            self._channel.send(frame)
            reply = await self._receive_reply(request, loop.time() + self._timeout)
            if reply is None:
                # Modbus TCP keeps its connection through one miss, since that keeps writes in order.
                if self._endpoint.host and (previous_went_unanswered or not self._numbers_replies):
                    self._channel.close(abruptly=True)
                raise LinkError(self._describe_silence(request, subject))
            self._owed = None
            return Answer(reply, (sent_at + self._now()) / 2)

    def close(self) -> None:
        self._channel.close(abruptly=self._owed is not None)

    @property
    def _numbers_replies(self) -> bool:
        return isinstance(self._framer, FramerSocket)

    async def _wait_for_clear_line(self, loop: asyncio.AbstractEventLoop) -> None:
        reopened = not self._channel.is_open
        if reopened:
            await self._channel.open()
            self._unparsed = b""
        if self._owed is not None and not self._numbers_replies:
            shortest_wait = _GATEWAY_FLUSH_TIME if reopened else 0.0
            await self._receive_reply(self._owed.request, max(self._owed.until, loop.time() + shortest_wait))
            self._owed = None
        if (pause := self._quiet_until - loop.time()) > 0:
            await asyncio.sleep(pause)
        self._channel.discard_input()
        self._unparsed = b""
        self._heard_something = False

    async def _receive_reply(self, request: ModbusPDU, deadline: float) -> ModbusPDU | None:
        loop = asyncio.get_running_loop()
        while data := await self._channel.receive(deadline):
            self._heard_something = True
            self._quiet_until = loop.time() + self._frame_gap
            self._unparsed += data
            if (reply := self._parse_reply(request)) is not None:
                return reply
            self._unparsed = self._unparsed[-self._framer.MAX_SIZE :]
            if loop.time() >= deadline:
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

    def _describe_silence(self, request: ModbusPDU, subject: str) -> str:
        device = f"unit {request.dev_id} at {self._endpoint.place}"
        if self._heard_something:
            return (
                f"device.url: what came from {device} was garbled or did not match the request "
                f"{subject}; check the scheme, the line's settings and device.unit"
            )
        return (
            f"device.url: no reply from {device} within {self._timeout:g} s {subject}; "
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
