"""A rig that speaks the line protocol on a serial port."""

import asyncio
from collections.abc import Callable, Collection

from drivers.channels.serial_port import SerialChannel
from drivers.config import DeviceConfig
from drivers.device import (
    AUTO,
    MANUAL,
    OTHER_MODE,
    SIGNALS,
    WRITTEN_SIGNALS,
    LinkError,
    RangeError,
    Reading,
    RejectedError,
    Signal,
    Values,
)
from drivers.line.protocol import (
    LONGEST_LINE,
    TAGS,
    Reply,
    build_request,
    format_number,
    parse_number,
    parse_reply,
    round_as_sent,
)

# An Arduino resets when its port opens, and is deaf until its boot loader hands over.
_GREETINGS = 6
_GREETING_INTERVAL = 0.5  # seconds


class LineDevice:
    """A timeout leaves the port open: tags tell a late reply apart, and reopening would reset the rig."""

    def __init__(self, config: DeviceConfig, now: Callable[[], float]) -> None:
        self._now = now
        self._timeout = config.timeout
        self._place = config.endpoint.place
        self._signals = [signal for signal in SIGNALS if signal in config.signals]
        self._extra_signals = config.extra_signals
        self._channel = SerialChannel(config.endpoint, config.timeout)
        self._lock = asyncio.Lock()
        self._tag = 0
        self._partial_line = b""
        self._heard_something = False
        self._is_awake = False

    async def read(self) -> Reading:
        reply, time = await self._exchange("GET")
        if not reply.accepted:
            raise RejectedError(f"device.url: the rig at {self._place} refused GET: {reply.text}")
        fields = reply.fields
        return Reading(
            time, {signal: self._decode(signal, fields) for signal in self._signals if signal != "heartbeat"}
        )

    async def write(self, values: Values) -> float:
        if not values:
            return self._now()
        for signal in values:
            if signal not in WRITTEN_SIGNALS:
                raise RangeError(f"{self._key(signal)}: {signal} is only ever read")
        fields = " ".join(f"{signal}={self._encode(signal, value)}" for signal, value in values.items())
        reply, time = await self._exchange(f"SET {fields}")
        if not reply.accepted:
            raise RejectedError(f"device.url: the rig at {self._place} refused {fields}: {reply.text}")
        return time

    def stored_as(self, signal: Signal, value: float) -> float:
        return float(self._encode(signal, value))

    def writes_at_once(self, signals: Collection[Signal]) -> bool:
        return True

    async def close(self) -> None:
        self._channel.close(abruptly=True)

    def _key(self, signal: Signal) -> str:
        is_standard = signal in self._signals and signal not in self._extra_signals
        return "device.url" if is_standard else "device.extra_signals"

    def _encode(self, signal: Signal, value: float) -> str:
        if signal not in self._signals:
            raise RangeError(f"device.extra_signals: {signal} is not listed")
        if signal == "mode" and value not in (AUTO, MANUAL):
            raise RangeError("device.url: only manual and automatic can be written as the mode")
        try:
            return format_number(value)
        except RangeError as error:
            raise RangeError(f"{self._key(signal)}: {signal} = {error}") from None

    def _decode(self, signal: Signal, fields: dict[str, str]) -> float:
        value = parse_number(fields.get(signal, ""))
        if value is None:
            found = (
                f"{signal}={fields[signal]}, which is not a number" if signal in fields else f"no {signal}"
            )
            raise LinkError(f"{self._key(signal)}: the rig at {self._place} sent {found}")
        if signal == "mode":
            return value if value in (AUTO, MANUAL) else OTHER_MODE
        # A rig with 32-bit floats may print 42.1 as 42.099998, which must not look like a change.
        return round_as_sent(value) if signal in WRITTEN_SIGNALS else value

    async def _exchange(self, command: str) -> tuple[Reply, float]:
        """Send exactly once. Also gives the plant's time midway between request and reply."""
        async with self._lock:
            if not self._channel.is_open:
                self._is_awake = False
                await self._channel.open()
            if not self._is_awake:
                await self._wait_until_awake()
            request = self._begin(command)
            sent_at = self._now()
            self._channel.send(request)
            reply = await self._receive_reply(self._timeout)
            if reply is None:
                raise self._no_reply(command, self._timeout)
            return reply, (sent_at + self._now()) / 2

    async def _wait_until_awake(self) -> None:
        # All repeats share a tag, so that a rig slower than the interval is still heard.
        request = self._begin("GET")
        waits = [_GREETING_INTERVAL] * (_GREETINGS - 1) + [max(_GREETING_INTERVAL, self._timeout)]
        for wait in waits:
            self._channel.send(request)
            if await self._receive_reply(wait) is not None:
                self._is_awake = True
                return
        raise self._no_reply("GET", sum(waits))

    def _begin(self, command: str) -> bytes:
        self._channel.discard_input()
        self._partial_line = b""
        self._heard_something = False
        self._tag = (self._tag + 1) % TAGS
        return build_request(self._tag, command)

    async def _receive_reply(self, wait: float) -> Reply | None:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + wait
        while data := await self._channel.receive(deadline):
            self._heard_something = True
            *lines, rest = (self._partial_line + data).split(b"\n")
            self._partial_line = rest[:LONGEST_LINE]  # enough to stay too long
            for line in lines:
                reply = parse_reply(line)
                if reply is not None and reply.tag == self._tag:
                    return reply
            if loop.time() >= deadline:
                break
        return None

    def _no_reply(self, command: str, wait: float) -> LinkError:
        advice = (
            "it sent other text, so check the baud rate and the rig's checksum and tag"
            if self._heard_something
            else "check the cable, the baud rate and device.timeout"
        )
        return LinkError(f"device.url: no reply to {command} from {self._place} within {wait:g} s; {advice}")
