"""What an experiment moves: the output in manual, or the set-point in automatic."""

import math
from typing import Protocol

from drivers.device import AUTO
from hil.config.gains import kick, pid_in, structure_of
from hil.errors import InputError
from hil.guard import Guard, may_be_swapped

# Shares of the output's room. The device's PID adds noise and overshoot, so a set-point may not ask for all.
USABLE_OUTPUT, _KICK_SHARE = 0.8, 0.45  # the second is for half of a swing from side to side
_AGAINST_ITS_LIMIT = 0.02  # of the step: with less room no move would show


class Excitation(Protocol):
    sign: int  # +1 if pushing it up raises the measurement

    @property
    def rest(self) -> float: ...

    @property
    def window(self) -> tuple[float, float]:
        """Where it may go at this operating point."""

    @property
    def step(self) -> float:
        """The largest move that the limits allow."""

    async def engage(self) -> None: ...

    async def move(self, value: float) -> None:
        """Call it at every sample: a limit on rate may need several to get there."""


class OutputExcitation:
    def __init__(self, guard: Guard) -> None:
        self._guard = guard
        self.sign = guard.loop.device.pid.sign

    @property
    def rest(self) -> float:
        return self._guard.rest

    @property
    def window(self) -> tuple[float, float]:
        return self._guard.out_window

    @property
    def step(self) -> float:
        low, high = self.window
        return max(high - self.rest, self.rest - low)

    async def engage(self) -> None:
        await self._guard.to_manual()

    async def move(self, value: float) -> None:
        await self._guard.move("out", value)


class SetpointExcitation:
    sign = 1

    def __init__(self, guard: Guard) -> None:
        self._guard, loop = guard, guard.loop
        self.pid = pid_in(loop.device, guard.reading.values)
        self.structure = structure_of(loop, guard.found)
        self.rest = self._position = guard.reading["sp"]

    @property
    def output_room(self) -> float:
        (low, high), rest = self._guard.out_window, self._guard.rest
        return min(high - rest, rest - low)

    @property
    def step(self) -> float:
        jump = max(kick(self.pid, self.structure), abs(self.pid.kc))
        return min(self._guard.loop.limits.setpoint_step, _KICK_SHARE * self.output_room / jump)

    @property
    def window(self) -> tuple[float, float]:
        low, high = self._guard.loop.limits.pv
        return max(low, self.rest - self.step), min(high, self.rest + self.step)

    async def engage(self) -> None:
        if self._guard.found["mode"] != AUTO or not self.pid.usable:
            words = 'experiment.excite: "setpoint" needs a loop that is running in automatic'
            if self._guard.found["mode"] != AUTO:
                words += ". " + may_be_swapped(self._guard.loop, "The mode reads manual")
            raise InputError(words)
        if self._guard.loop.limits.pv_room(self.rest) <= 0:
            raise InputError(f"limits.pv: the set-point is at {self.rest:g}, which is not inside it")
        if self.output_room < _AGAINST_ITS_LIMIT * self._guard.loop.limits.step:
            raise InputError(
                "limits.out: the output rests against its limit, so the set-point cannot move it"
            )

    async def move(self, value: float) -> None:
        loop = self._guard.loop
        jump = kick(self.pid, self.structure)
        reach = loop.limits.out_rate * loop.sample_time / jump if loop.limits.out_rate and jump else math.inf
        self._position = min(max(value, self._position - reach), self._position + reach)
        await self._guard.move("sp", self._position)
