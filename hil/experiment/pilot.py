"""Runs a discrete controller on the plant from this computer, in manual and through the guard."""

import math
import statistics
from collections.abc import Callable

from hil.experiment.guard import Guard
from hil.experiment.transfer import to_manual
from hil.model.discrete import DiscreteController

AtRest = Callable[[float, float], DiscreteController]  # from the measurement and the output

# Against a drift the output ramps while a small error stands still, just as with a dead actuator.
_TRAILING_ERROR = 0.01  # of the range of limits.pv


class Pilot:
    """The output stays within `limits.step` of its own recent mean, which counts as where it rests.

    So it can reach all of `limits.out`, but by no more than about one step in each `period`.
    """

    def __init__(self, guard: Guard, controller: DiscreteController, period: float) -> None:
        self._guard, self._controller = guard, controller
        self._following = -math.expm1(-guard.loop.sample_time / period)

    @staticmethod
    async def engage(guard: Guard, at_rest: AtRest, period: float) -> "Pilot":
        """Without a bump: the controller starts from where the loop rests."""
        controller = at_rest(guard.sensor.level, guard.rest)
        await to_manual(guard)
        await guard.sample()
        await guard.set_output(guard.rest)
        await guard.sample()
        return Pilot(guard, controller, period)

    async def steer(self, setpoint: float) -> None:
        """Acts on the latest reading, and waits for the next."""
        guard, pv, began = self._guard, self._measurement(), self._guard.now
        (low, high), guard.own_setpoint = guard.loop.limits.pv, setpoint
        is_astray = abs(setpoint - guard.sensor.level) > _TRAILING_ERROR * (high - low)
        guard.target = setpoint if is_astray else None
        out = self._controller.step(setpoint, pv, *guard.output_reach)
        await guard.set_output(out)
        guard.rest += (out - guard.rest) * self._following
        await guard.sample()
        # A controller counts dead time in samples, so it must live through those that were lost.
        for _ in range(round((guard.now - began) / guard.loop.sample_time) - 1):
            self._controller.step(setpoint, pv, out, out)

    def _measurement(self) -> float:
        """Unfiltered unless it has spikes, since the design allows for no further lag."""
        sensor = self._guard.sensor
        return statistics.median(sensor.values[-3:]) if sensor.lag_samples > 2 else sensor.values[-1]
