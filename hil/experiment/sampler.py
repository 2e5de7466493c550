"""Takes readings on a steady beat, through short gaps in the link, until the time is up."""

import math
from collections.abc import Awaitable, Callable

from drivers.device import DeviceError, Reading
from hil.errors import AbortedError, UnreachableError
from hil.experiment.bench import Bench


class Sampler:
    def __init__(self, bench: Bench, deadline: float) -> None:
        self._bench, self._deadline = bench, deadline
        self._tick = self._heard = bench.clock.now()

    async def next_reading(self, read: Callable[[], Awaitable[Reading]]) -> Reading:
        """Raises as soon as the run must stop."""
        while True:
            await self._wait_for_tick()
            try:
                reading = await read()
            except DeviceError as error:
                if self._bench.clock.now() - self._heard > self._bench.loop.link_gap:
                    raise UnreachableError(f"the link was lost ({error})") from None
            else:
                self._heard = self._bench.clock.now()
                return reading

    async def _wait_for_tick(self) -> None:
        bench = self._bench
        clock, period, limits = bench.clock, bench.loop.sample_time, bench.loop.limits
        self._tick += period * max(math.ceil((clock.now() - self._tick) / period - 0.5), 1)
        await clock.sleep_until(self._tick, bench.stop)
        if bench.stop.reason:
            raise AbortedError(bench.stop.reason)
        way_back = 3 * period + (limits.step / limits.out_rate if limits.out_rate else 0.0)
        if clock.now() + way_back > self._deadline:
            raise AbortedError(f"time ran out; raise limits.duration, now {limits.duration:g} s")
