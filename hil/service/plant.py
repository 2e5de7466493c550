"""One loop's device, real or emulated, and the benches on which jobs reach it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import TypeVar

from hil.awake import kept_awake
from hil.emulation import build_emulator, emulated_bench
from hil.experiment.bench import Bench
from hil.loopfile import Loop
from hil.opening import real_bench
from hil.store.home import Home, loop_key

log = logging.getLogger(__name__)

Result = TypeVar("Result")


class Plant:
    def __init__(self, loop: Loop, home: Home, emulate: bool) -> None:
        self.loop, self.home, self.emulated = loop, home, emulate
        self.key = loop_key(loop, emulate)
        self.folder = home.of_loop(self.key)
        self._emulator = build_emulator(loop) if emulate else None
        self._turn = asyncio.Lock()

    async def run(
        self, loop: Loop, worker: Executor, work: Callable[[Bench], Awaitable[Result]], *, writes: bool = True
    ) -> Result:
        """`loop` is this one, perhaps with another goal. Between uses the device is left to others."""

        async def on_stepped_time() -> Result:
            async with emulated_bench(loop, self.home, self._emulator) as bench:
                bench.worker = worker
                return await work(bench)

        async with self._turn:
            if self.emulated:  # stepped time blocks during a fit, so it gets an event loop of its own
                return await asyncio.to_thread(lambda: asyncio.run(on_stepped_time()))
            with kept_awake(log.warning) if writes else nullcontext():
                async with real_bench(loop, self.home, worker) as bench:
                    return await work(bench)
