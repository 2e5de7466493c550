"""Standard error behind a bounded queue, so that a paused terminal or a full pipe holds up nobody."""

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import TextIO

_MOST_WAITING = 256 * 1024  # characters
_LAST_WAIT = 2.0  # seconds that the end of a command waits for what is still queued


def _unbuffered(stream: TextIO) -> TextIO:
    """Python aborts at exit if a thread is stuck inside the buffer of sys.stderr, so this goes around it."""
    try:
        raw = open(stream.fileno(), "wb", buffering=0, closefd=False)  # noqa: SIM115
    except (OSError, ValueError):
        return stream
    return io.TextIOWrapper(raw, stream.encoding, "replace", write_through=True)


class _Spool(io.TextIOBase):
    def __init__(self, stream: TextIO) -> None:
        self._stream = _unbuffered(stream)
        self._changed = threading.Condition()
        self._waiting: list[str] = []
        self._size = self._dropped = 0
        self._is_ending = False
        self._thread = threading.Thread(target=self._pass_on, daemon=True)
        self._thread.start()

    def fileno(self) -> int:
        return self._stream.fileno()

    def write(self, text: str) -> int:
        with self._changed:
            if self._size < _MOST_WAITING:
                self._waiting.append(text)
                self._size += len(text)
                self._changed.notify()
            else:
                self._dropped += text.count("\n")
        return len(text)

    def end(self) -> None:
        with self._changed:
            self._is_ending = True
            self._changed.notify()
        self._thread.join(_LAST_WAIT)

    def _pass_on(self) -> None:
        while texts := self._take():
            for text in texts:
                with suppress(OSError, ValueError):  # a closed terminal is no error
                    self._stream.write(text)

    def _take(self) -> list[str]:
        """Empty once it has ended."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_ending)
            texts, dropped = self._waiting, self._dropped
            self._waiting, self._size, self._dropped = [], 0, 0
        if dropped:
            texts.append(f"{dropped} lines of the log were dropped here, because nothing was reading it.\n")
        return texts


@contextmanager
def spooled_stderr() -> Iterator[None]:
    """It takes the place of sys.stderr, so other libraries' logs and Python's warnings pass it too."""
    spool = _Spool(sys.stderr)
    try:
        with redirect_stderr(spool):
            yield
    finally:
        spool.end()
