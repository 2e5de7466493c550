"""The thread that talks to devices. Nothing that a browser does runs on it."""

import asyncio
import threading
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar

from hil.workflows.inputs import Caller, new_event_loop, run_to_end
from hil.workflows.live.installation import Installation, Plan

Outcome = TypeVar("Outcome")
_MOST_THREADS = 200  # each write waits for its journal on one, so no loop may have to queue for one


class PlantThread:
    """One for all real loops, since those on one serial line must share an event loop."""

    def __init__(self) -> None:
        self._events, self._ended = new_event_loop(), asyncio.Event()
        self._events.set_default_executor(ThreadPoolExecutor(_MOST_THREADS))
        self._thread = threading.Thread(target=lambda: run_to_end(self._ended.wait(), self._events))
        self._thread.start()

    async def carry_out(
        self, installation: Installation, plan: Plan[Outcome], caller: Caller, worker: Executor | None = None
    ) -> Outcome:
        """Only `caller.stop` ends it early."""
        placed = asyncio.run_coroutine_threadsafe(installation.carry_out(plan, caller, worker), self._events)
        return await asyncio.shield(asyncio.wrap_future(placed))

    def close(self) -> None:
        self._events.call_soon_threadsafe(self._ended.set)
        self._thread.join()
