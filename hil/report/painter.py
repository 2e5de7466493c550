"""Where charts are drawn: in this process, or in a helper that loads matplotlib while a run goes on."""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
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


class _Helped(Painter):
    def __init__(self, helper: subprocess.Popen[bytes], thread: ThreadPoolExecutor) -> None:
        self._helper, self._thread = helper, thread

    def submit(self, chart: Chart, prefix: str) -> Future[str]:
        return self._thread.submit(self._ask, chart, prefix)

    def _ask(self, chart: Chart, prefix: str) -> str:
        there, back = self._helper.stdin, self._helper.stdout
        if there and back:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                pickle.dump((chart, prefix), there)
                there.flush()
                return str(pickle.load(back))
        return _draw(chart, prefix)


@contextmanager
def helped_painter() -> Iterator[Painter]:
    """The helper gets no signal from the terminal, and ends when its input does."""
    helper = None
    with suppress(OSError):
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )
    if helper is None:
        yield Painter()
        return
    thread = ThreadPoolExecutor(1)
    try:
        yield _Helped(helper, thread)
    finally:
        helper.kill()
        thread.shutdown(cancel_futures=True)
        helper.communicate()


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
