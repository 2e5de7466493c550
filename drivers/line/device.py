"""A rig that speaks the line protocol on a serial port."""

import asyncio
from collections.abc import Callable

from drivers.channels.serial_port import SerialChannel
from drivers.device import SIGNALS, LinkError, RangeError, Reading, RejectedError, Signal, Values
from drivers.driver import Driver
from drivers.line.config import LineConfig
from drivers.line.protocol import LONGEST_LINE, TAGS, Reply, build_request, parse_reply, parse_value

# An Arduino resets when its port opens, and is deaf until its boot loader hands over.
_GREETINGS = 6
_GREETING_INTERVAL = 0.5  # seconds


class LineDriver(Driver[LineConfig]):
    """A timeout leaves the port open: tags tell a late reply apart, and reopening would reset the rig."""

    def __init__(self, config: LineConfig, now: Callable[[], float]) -> None:
        super().__init__(config, now)
        self._timeout, self._place = config.timeout, config.endpoint.place
        self._signals = [signal for signal in SIGNALS if signal in config.signals - {"heartbeat"}]
        self._channel = SerialChannel(config.endpoint, config.timeout)
        self._lock, self._tag, self._is_awake = asyncio.Lock(), 0, False

    async def read(self) -> Reading:
        reply, time = await self._exchange("GET")
        if not reply.accepted:
            raise RejectedError(f"device.url: the rig at {self._place} refused GET: {reply.text}")
        fields = reply.fields
        return Reading(time, {signal: self._decode(signal, fields) for signal in self._signals})

    async def write(self, values: Values) -> float:
        if not values:
            return self._now()
        for signal in values:
            if not (info := self.config.describe(signal)).writable:
                raise RangeError(f"{info.key}: {signal} is only ever read")
        fields = " ".join(f"{signal}={self.config.encode(signal, value)}" for signal, value in values.items())
        reply, time = await self._exchange(f"SET {fields}")
        if not reply.accepted:
            raise RejectedError(f"device.url: the rig at {self._place} refused {fields}: {reply.text}")
        return time

    async def close(self) -> None:
        self._channel.close(abruptly=True)

    def _decode(self, signal: Signal, fields: dict[str, str]) -> float:
        if (value := parse_value(signal, fields.get(signal, ""))) is None:
            sent = f"{signal}={fields[signal]}, which is not a number" if signal in fields else f"no {signal}"
            raise LinkError(f"{self.config.describe(signal).key}: the rig at {self._place} sent {sent}")
        return value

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
        self._tag = (self._tag + 1) % TAGS
        return build_request(self._tag, command)

    async def _receive_reply(self, wait: float) -> Reply | None:
        deadline = asyncio.get_running_loop().time() + wait
        while (line := await self._channel.receive_line(deadline, LONGEST_LINE)) is not None:
            if (reply := parse_reply(line)) is not None and reply.tag == self._tag:
                return reply
        return None

    def _no_reply(self, command: str, wait: float) -> LinkError:
        advice = (
            "it sent other text, so check the baud rate and the rig's checksum and tag"
            if self._channel.has_heard
            else "check the cable, the baud rate and device.timeout"
        )
        return LinkError(f"device.url: no reply to {command} from {self._place} within {wait:g} s; {advice}")
