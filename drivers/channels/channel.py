"""What a TCP connection and a serial port have in common."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque

from drivers.device import LinkError
from drivers.url import Endpoint

# Bounds the memory that a babbling device can take while nobody reads. The oldest chunks go first.
_MOST_CHUNKS = 256


class Inbox:
    """What has arrived on one opening of a channel.

    `chunks` and `failure` may be filled from any thread. `wake` must then be called in the event loop.
    """

    def __init__(self) -> None:
        self.chunks: deque[bytes] = deque(maxlen=_MOST_CHUNKS)
        self.failure: str | None = None
        self._waiter: asyncio.Future[None] | None = None

    def wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    async def take(self, deadline: float) -> bytes:
        # A bare future and a timer, because asyncio.wait_for can swallow a cancel on Python 3.11.
        loop = asyncio.get_running_loop()
        while not self.chunks:
            if self.failure is not None:
                raise LinkError(self.failure)
            if loop.time() >= deadline:
                return b""
            self._waiter = loop.create_future()
            timer = loop.call_at(deadline, self.wake)
            try:
                await self._waiter
            finally:
                timer.cancel()
        return b"".join([self.chunks.popleft() for _ in range(len(self.chunks))])


class Channel(ABC):
    """Serves one task at a time. Every failure is a LinkError that names `device.url`."""

    def __init__(self, endpoint: Endpoint, timeout: float) -> None:
        self._endpoint, self._timeout, self._inbox = endpoint, timeout, Inbox()
        self.has_heard, self._unread = False, b""  # since the input was last discarded
        self._mark_closed()

    @property
    def is_open(self) -> bool:
        return self._inbox.failure is None

    async def receive(self, deadline: float) -> bytes:
        """The bytes that have come, or none at `deadline`, which is on the event loop's clock."""
        return await self._inbox.take(deadline)

    async def receive_line(self, deadline: float, longest: int) -> bytes | None:
        """Without its line feed, and cut to `longest` bytes. None at `deadline`."""
        while b"\n" not in self._unread:
            if asyncio.get_running_loop().time() >= deadline or not (data := await self.receive(deadline)):
                return None
            self.has_heard, self._unread = True, self._unread[:longest] + data
        line, _, self._unread = self._unread.partition(b"\n")
        return line[:longest]

    def discard_input(self) -> None:
        self._inbox.chunks.clear()
        self.has_heard, self._unread = False, b""

    @abstractmethod
    async def open(self) -> None:
        """Open afresh, dropping any earlier opening."""

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    def close(self, *, abruptly: bool = False) -> None:
        """Never raises. After an abrupt close, bytes that are still queued are not delivered."""

    def _lost(self, cause: str) -> str:
        return f"device.url: lost {self._endpoint.place}: {cause}"

    def _mark_closed(self) -> None:
        self._inbox.failure = self._inbox.failure or self._lost("the link was closed")
        self._inbox.wake()
