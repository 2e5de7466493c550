"""One heater of a TCLab and its sensor, as a loop that is always in manual."""

import asyncio
import math
import re
from collections.abc import Callable, Collection

from drivers.config import DeviceConfig
from drivers.device import MANUAL, LinkError, RangeError, Reading, RejectedError, Signal, Values
from drivers.tclab.link import BoardLink

# The board rounds the power down to a PWM count and does not say so. Only whole counts are sent.
_COUNTS_A_PERCENT = {1: 2, 2: 1}
# What stands in for the settings of the PID that the board lacks.
_NO_PID: Values = {"mode": MANUAL, "sp": 0.0, "p": 0.0, "i": 0.0, "d": 0.0, "b": 1.0}
_NUMBER = re.compile(r"-?[0-9]{1,4}(\.[0-9]+)?")


class TclabDevice:
    """It sends only VER, T, R, Q with a plain number, and X.

    Any slip does harm: an unknown command stops both heaters, `Q1 nan` is full power, and the binary
    `Q2B` drives heater 1.
    """

    def __init__(self, config: DeviceConfig, now: Callable[[], float]) -> None:
        self._now, self._heater = now, config.endpoint.heater
        self._link = BoardLink(config.endpoint, config.timeout)
        self._lock = asyncio.Lock()
        self._reads_back = True  # older firmware may lack the R commands
        self._last_power = 0.0

    async def read(self) -> Reading:
        async with self._lock:
            pv, time = await self._ask_number(f"T{self._heater}")
            return Reading(time, {"pv": pv, "out": await self._power(self._heater), **_NO_PID})

    async def write(self, values: Values) -> float:
        stored = {signal: self.stored_as(signal, value) for signal, value in values.items()}
        for signal, value in stored.items():
            if signal != "out" and value != _NO_PID[signal]:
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
            for heater in _COUNTS_A_PERCENT:
                if power := await self._power(heater):
                    raise RejectedError(f"device.url: heater {heater} is still at {power:g} % after X")

    def stored_as(self, signal: Signal, value: float) -> float:
        """Gains pass unrounded, since they are for a PID on this computer."""
        if signal != "out" and signal not in _NO_PID:
            raise RangeError(f"device.url: {signal} cannot be written to a TCLab")
        if not math.isfinite(value):
            raise RangeError(f"device.url: {signal} = {value} is not a finite number")
        if signal != "out":
            return value
        if not 0 <= value <= 100:
            raise RangeError(f"limits.out: a TCLab's heater takes 0 to 100 %, not {value:g}")
        return round(value * _COUNTS_A_PERCENT[self._heater]) / _COUNTS_A_PERCENT[self._heater]

    def writes_at_once(self, signals: Collection[Signal]) -> bool:
        return True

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
