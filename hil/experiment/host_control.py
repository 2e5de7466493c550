"""Runs a discrete controller on the plant from this computer, in manual and through the guard."""

import math
from collections.abc import Callable

from hil.guard import Guard
from hil.model.discrete import DiscreteController

AtRest = Callable[[float, float], DiscreteController]  # from the measurement and the output

# Against a drift the output ramps while a small error stands still, just as with a dead actuator.
_TRAILING_ERROR = 0.01  # of the range of limits.pv


class HostController:
    """The output stays within `limits.step` of its own recent mean, which counts as where it rests.

    So it can reach all of `limits.out`, but by no more than about one step in each `period`.
    """

    def __init__(self, guard: Guard, controller: DiscreteController, period: float) -> None:
        self._guard, self._controller = guard, controller
        self._following = -math.expm1(-guard.loop.sample_time / period)

    @staticmethod
    async def engage(guard: Guard, at_rest: AtRest, period: float) -> "HostController":
        """Without a bump: the controller starts from where the loop rests."""
        controller = at_rest(guard.sensor.level, guard.rest)
        await guard.to_manual()
        await guard.sample()
        await guard.move("out", guard.rest)
        await guard.sample()
        return HostController(guard, controller, period)

    async def steer(self, setpoint: float) -> None:
        """Acts on the latest reading, and waits for the next."""
        guard, pv, began = self._guard, self._measurement(), self._guard.now
        low, high = guard.loop.limits.pv
        is_astray = abs(setpoint - guard.sensor.level) > _TRAILING_ERROR * (high - low)
        out = self._controller.step(setpoint, pv, *guard.out_reach)
        await guard.move("out", out)
        guard.rest_at(guard.rest + (out - guard.rest) * self._following)
        await guard.sample(target=setpoint if is_astray else None, setpoint=setpoint)
        # A controller counts dead time in samples, so it must live through those that were lost.
        for _ in range(round((guard.now - began) / guard.loop.sample_time) - 1):
            self._controller.step(setpoint, pv, out, out)

    def _measurement(self) -> float:
        """Unfiltered unless it has spikes, since the design allows for no further lag."""
        sensor = self._guard.sensor
        return sensor.recent_median() if sensor.is_spiky else sensor.values[-1]
