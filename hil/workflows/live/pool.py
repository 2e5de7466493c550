"""Worker processes that all loops share. One that dies, or whose job is given up, is replaced."""

import multiprocessing
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError, wait
from contextlib import suppress
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from hil.errors import AbortedError
from hil.workflows.live.workers import prepare_worker

if TYPE_CHECKING:  # a new process loads this file before it has lowered its priority
    from hil.guard import StopRequest

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_Task = tuple[Callable[[], Any], Future[Any]]
_POLL = 0.1  # seconds between looks at whether a result is still wanted


def _work(pipe: Connection) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager signals the whole group
    prepare_worker()
    with suppress(EOFError, OSError):
        while True:
            call = pipe.recv()
            try:
                pipe.send((call(), None))
            except Exception as error:
                pipe.send((None, error))


def _shield_new_processes() -> None:
    """Those of this thread. A terminal signals the whole group, perhaps before one has set its handlers."""
    if sys.platform != "win32":
        resource_tracker.ensure_running()  # whose start would lift the block
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGQUIT, signal.SIGTSTP])


class _Process:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_work, args=(far_end,))
        with far_end:
            self.process.start()

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class Pool:
    """Fits for which a plant is waiting go first, and designs never fill the last free process."""

    def __init__(self, count: int) -> None:
        self._urgent: deque[_Task] = deque()
        self._patient: deque[_Task] = deque()
        self._patient_room = max(count - 1, 1)
        self._changed, self._closed = threading.Condition(), False
        self._threads = [threading.Thread(target=self._feed, daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    def submit(self, call: Callable[[], Result], *, urgent: bool) -> Future[Result]:
        """The future can be cancelled until it is done."""
        future: Future[Result] = Future()
        with self._changed:
            (self._urgent if urgent else self._patient).append((call, future))
            self._changed.notify_all()
        return future

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _feed(self) -> None:
        worker = None
        with suppress(OSError):  # it is tried again for the first task, which can report the failure
            _shield_new_processes()
            worker = _Process()
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closed or self._urgent or (self._patient and self._patient_room)
                )
                if self._closed:
                    break
                is_patient = not self._urgent
                call, future = (self._urgent or self._patient).popleft()
                self._patient_room -= is_patient
            if not future.cancelled():
                worker = self._run(worker, call, future)
            with self._changed:
                self._patient_room += is_patient
                self._changed.notify_all()
        if worker:
            worker.end()

    def _run(self, worker: _Process | None, call: Callable[[], Any], future: Future[Any]) -> _Process | None:
        """Returns the process, if it can be used again."""
        if worker and not worker.process.is_alive():
            worker.end()
            worker = None
        try:
            worker = worker or _Process()
            worker.pipe.send(call)
            while not worker.pipe.poll(_POLL):
                if future.cancelled() or self._closed:
                    worker.end()
                    return None
            result, error = worker.pipe.recv()
        except Exception as failure:
            if worker:
                worker.end()
            worker, result = None, None
            error = AbortedError(f"the process that makes fits and designs failed with {failure!r:.100}")
        with suppress(InvalidStateError):
            future.set_exception(error) if error else future.set_result(result)
        return worker


class Lane(Executor):
    """One job's use of the pool. Leaving it gives up whatever the job left behind."""

    def __init__(self, pool: Pool, is_urgent: Callable[[], bool], wait_until: "StopRequest | None") -> None:
        """With `wait_until`, `submit` blocks until the result or that stop, so stepped time stands still."""
        self._pool, self._is_urgent, self._wait_until = pool, is_urgent, wait_until
        self._futures: list[Future[Any]] = []

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        future = self._pool.submit(partial(fn, *args, **kwargs), urgent=self._is_urgent())
        self._futures = [*(each for each in self._futures if not each.done()), future]
        while self._wait_until and not (self._wait_until.reason or future.done()):
            wait([future], _POLL)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for future in self._futures:
            future.cancel()
