"""Where charts are drawn: in this process, or in helpers that load matplotlib while a run goes on."""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from threading import Lock

import numpy as np

from hil.report.chart import Chart, Mark, Panel

_ONE_AT_A_TIME = Lock()  # matplotlib's settings are global


class Painter:
    """Draws in this process."""

    def submit(self, chart: Chart, prefix: str) -> Future[str]:
        drawn: Future[str] = Future()
        try:
            drawn.set_result(_draw(chart, prefix))
        except Exception as error:
            drawn.set_exception(error)
        return drawn


class _Helpers(Painter):
    def __init__(self, processes: list[subprocess.Popen[bytes]], threads: ThreadPoolExecutor) -> None:
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._threads = threads
        for process in processes:
            self._idle.put(process)

    def submit(self, chart: Chart, prefix: str) -> Future[str]:
        return self._threads.submit(self._ask, chart, prefix)

    def _ask(self, chart: Chart, prefix: str) -> str:
        process = self._idle.get()
        try:
            assert process.stdin is not None
            assert process.stdout is not None
            pickle.dump((chart, prefix), process.stdin)
            process.stdin.flush()
            return str(pickle.load(process.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            return _draw(chart, prefix)
        finally:
            self._idle.put(process)


@contextmanager
def helped_painter(count: int) -> Iterator[Painter]:
    """The helpers get no signal from the terminal, and end when their input does."""
    processes = []
    with suppress(OSError):
        for _ in range(count):
            processes.append(
                subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    start_new_session=True,
                )
            )
    threads = ThreadPoolExecutor(max(len(processes), 1))
    try:
        yield _Helpers(processes, threads) if processes else Painter()
    finally:
        for process in processes:
            process.kill()
        threads.shutdown(cancel_futures=True)
        for process in processes:
            process.communicate()


def _draw(chart: Chart, prefix: str) -> str:
    from hil.report.svg import draw

    with _ONE_AT_A_TIME:
        return draw(chart, prefix)


def _serve() -> None:
    gc.disable()  # it lives for a few dozen charts
    line = Mark(np.arange(2.0), np.arange(2.0), "black")
    _draw(Chart("", "time", [Panel("value", [line])]), "warm")  # loads the fonts
    while True:
        sys.stdout.buffer.write(pickle.dumps(_draw(*pickle.load(sys.stdin.buffer))))
        sys.stdout.buffer.flush()
