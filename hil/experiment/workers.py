"""Where fits and designs run."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import wait
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class InlineWorker(Executor):
    """For stepped time, which stands still during a fit."""

    def __init__(self) -> None:
        self._threads = ThreadpoolController()

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        future: Future[Result] = Future()
        try:
            with self._threads.limit(limits=1):  # the matrices are small, and threads only slow them
                future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


@contextmanager
def worker_pool(count: int = 1) -> Iterator[Executor]:
    """The processes start loading at once, and end with this one even if it is killed."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), prepare_worker)
    try:
        for _ in range(count):
            pool.submit(int)
        yield pool
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()  # nobody waits for a fit any longer
        pool.shutdown(cancel_futures=True)


def prepare_worker() -> None:
    # A terminal signals the whole group. The parent decides what happens, once the plant is safe.
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(10)
    import hil.experiment.analysis  # loaded now, not in mid-experiment
    import hil.experiment.law  # noqa: F401

    ThreadpoolController().limit(limits=1)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        wait([parent.sentinel])
        os._exit(0)
