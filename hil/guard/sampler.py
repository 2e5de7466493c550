"""Takes readings on a steady beat, through short gaps in the link, until the time is up."""

import math
from collections.abc import Awaitable, Callable

from drivers.device import DeviceError, Reading
from hil.config.loop_file import Loop
from hil.errors import AbortedError, UnreachableError
from hil.guard.bench import Bench
from hil.guard.watches.limits import PlantError
from hil.guard.writing.scan import time_to_hand_back


class OutOfTimeError(PlantError):
    """limits.duration is used up."""


def longest_absence(loop: Loop) -> float:
    """From one reading to the next."""
    return loop.link_gap + loop.sample_time + loop.device.mode_change_time


def require_no_stall(bench: Bench, since: float) -> None:
    """`since` is when hil last heard from the device, or last failed to."""
    if (away := bench.clock.now() - since) > longest_absence(bench.loop):
        raise AbortedError(
            f"the link was lost for {away:.3g} s, longer than limits.link_gap, because this computer slept "
            "or hil was held up"
        )


def way_back(loop: Loop) -> float:
    """Seconds that a run keeps in hand for restoring."""
    return time_to_hand_back(loop) + (
        loop.limits.step / loop.limits.out_rate if loop.limits.out_rate else 0.0
    )


class Sampler:
    def __init__(self, bench: Bench, deadline: float) -> None:
        self._bench, self._deadline = bench, deadline
        self._tick = self._heard = bench.clock.now()
        self._awake = math.inf  # not before the first reading, which may have to open the link

    async def next_reading(self, read: Callable[[], Awaitable[Reading]]) -> Reading:
        """Raises as soon as the run must stop."""
        while True:
            await self._wait_for_tick()
            try:
                reading = await read()
            except DeviceError as error:
                self._awake = self._bench.clock.now()
                if self._bench.clock.now() - self._heard > self._bench.loop.link_gap:
                    raise UnreachableError(f"the link was lost ({error})") from None
            else:
                require_no_stall(self._bench, self._awake)
                self._heard = self._awake = self._bench.clock.now()
                return reading

    async def _wait_for_tick(self) -> None:
        bench = self._bench
        clock, period, limits = bench.clock, bench.loop.sample_time, bench.loop.limits
        self._tick += period * max(math.ceil((clock.now() - self._tick) / period - 1 / 2), 1)
        await clock.sleep_until(self._tick, bench.stop)
        if bench.stop.reason:
            raise AbortedError(bench.stop.reason)
        require_no_stall(bench, self._awake)
        if clock.now() + way_back(bench.loop) > self._deadline:
            raise OutOfTimeError(f"time ran out; raise limits.duration, now {limits.duration:g} s")
