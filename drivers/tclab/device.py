"""One heater of a TCLab and its sensor, as a loop that is always in manual."""

import asyncio
import re
from collections.abc import Callable

from drivers.device import NO_PID, LinkError, RangeError, Reading, RejectedError, Values
from drivers.driver import Driver
from drivers.tclab.config import COUNTS_A_PERCENT, TclabConfig
from drivers.tclab.link import BoardLink

_NUMBER = re.compile(r"-?[0-9]{1,4}(\.[0-9]+)?")


class TclabDriver(Driver[TclabConfig]):
    """It sends only VER, T, R, Q with a plain number, and X.

    Any slip does harm: an unknown command stops both heaters, `Q1 nan` is full power, and the binary
    `Q2B` drives heater 1.
    """

    def __init__(self, config: TclabConfig, now: Callable[[], float]) -> None:
        super().__init__(config, now)
        self._heater = config.heater
        self._link = BoardLink(config.endpoint, config.timeout)
        self._lock = asyncio.Lock()
        self._reads_back = True  # older firmware may lack the R commands
        self._last_power = 0.0

    async def read(self) -> Reading:
        async with self._lock:
            pv, time = await self._ask_number(f"T{self._heater}")
            return Reading(time, {"pv": pv, "out": await self._power(self._heater), **NO_PID})

    async def write(self, values: Values) -> float:
        stored = {signal: self.config.stored_as(signal, value) for signal, value in values.items()}
        for signal, value in stored.items():
            if signal != "out" and value != NO_PID[signal]:
                raise RangeError(f"device.url: a TCLab has no PID, so {signal} cannot be written")
        if "out" not in stored:
            return self._now()
        async with self._lock:
            self._last_power, time = await self._ask_number(f"Q{self._heater} {stored['out']:g}")
        return time

    async def switch_off(self) -> None:
        async with self._lock:
            await self._link.ask("X")
            self._last_power = 0.0
            for heater in COUNTS_A_PERCENT:
                if power := await self._power(heater):
                    raise RejectedError(f"device.url: heater {heater} is still at {power:g} % after X")

    async def close(self) -> None:
        self._link.close()

    async def _power(self, heater: int) -> float:
        if self._reads_back:
            command = f"R{heater}"
            reply = await self._link.ask(command)
            if reply != command:
                return self._number(command, reply)
            self._reads_back, self._last_power = False, 0.0  # the echo means that it stopped the heaters
        return self._last_power

    async def _ask_number(self, command: str) -> tuple[float, float]:
        """Also gives the plant's time midway between command and reply."""
        await self._link.prepare()
        sent_at = self._now()
        reply = await self._link.ask(command)
        return self._number(command, reply), (sent_at + self._now()) / 2

    def _number(self, command: str, reply: str) -> float:
        if not _NUMBER.fullmatch(reply):
            self._link.distrust()
            raise LinkError(
                f"device.url: the TCLab at {self._link.place} answered {command} with {reply!a}, not a "
                "number; if the command was garbled, the board has switched its heaters off"
            )
        return float(reply)
