"""A toy protocol with named tags: one JSON object a line, over TCP. A test copies it into `drivers`."""

import asyncio
import json

from drivers.channels.tcp import TcpChannel
from drivers.config import DeviceConfig
from drivers.device import LinkError, Reading, RejectedError, Signal
from drivers.driver import Driver


class ToyConfig(DeviceConfig):
    tags: dict[Signal, str]

    driver, signal_table = "drivers.toy:ToyDriver", "tags"

    @property
    def signals(self):
        return frozenset(self.tags)

    def describe(self, signal):
        return super().describe(signal)._replace(place=self.tags.get(signal))

    @property
    def loop_address(self):
        return self.tags["out"]


class ToyDriver(Driver[ToyConfig]):
    def __init__(self, config, now):
        super().__init__(config, now)
        self._channel = TcpChannel(config.endpoint, config.timeout)

    async def read(self):
        held = await self._ask({})
        return Reading(self._now(), {signal: held[tag] for signal, tag in self.config.tags.items()})

    async def write(self, values):
        await self._ask({self.config.tags[signal]: value for signal, value in values.items()})
        return self._now()

    async def close(self):
        self._channel.close()

    async def _ask(self, changes):
        """The device makes the changes, and answers with every tag."""
        if not self._channel.is_open:
            await self._channel.open()
        self._channel.send(json.dumps(changes).encode() + b"\n")
        line = await self._channel.receive_line(asyncio.get_running_loop().time() + self.config.timeout, 1000)
        if line is None:
            self._channel.close(abruptly=True)
            raise LinkError("device.url: no reply")
        if "refused" in (reply := json.loads(line)):
            raise RejectedError(reply["refused"])
        return reply
