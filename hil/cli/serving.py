"""Runs a service that samples plants, until a signal asks it to stop."""

import asyncio
import ctypes
import gc
import logging
import platform
import sys
from collections.abc import Awaitable, Callable

from hil.cli.terminal.output import say
from hil.cli.terminal.process import stop_on_signals
from hil.cli.terminal.spool import spooled_stderr
from hil.workflows.inputs import run_to_end

_SWITCH_INTERVAL = 0.0005  # seconds that sampling waits, at each system call, for a thread that computes
_M_ARENA_MAX = -8  # from glibc's malloc.h


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A command's own text must not pass for another line of the log.
        say(self.format(record) if record.exc_info else record.getMessage().replace("\n", " "))


def _share_one_heap() -> None:
    """glibc gives each thread a heap that keeps what it once held: about 70 MB in all, for 50 loops."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def serve_until_stopped(logger: str, service: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    """`service` must hand its loops back once the event is set."""

    async def run() -> None:
        stop, events = asyncio.Event(), asyncio.get_running_loop()

        def ask_to_stop(reason: str) -> None:
            if not events.is_closed():
                events.call_soon_threadsafe(stop.set)

        stop_on_signals(ask_to_stop)
        await service(stop)

    log, handler, interval = logging.getLogger(logger), _ToStandardError(), sys.getswitchinterval()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    _share_one_heap()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.freeze()  # a full collection would otherwise walk every library, and delay samples
    try:
        with spooled_stderr():
            run_to_end(run())
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)
        log.removeHandler(handler)
