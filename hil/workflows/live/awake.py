"""Keeps the computer from going to sleep. A thread does the asking, so a run never waits for it."""

import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from hil.workflows import is_switched_on

_REFUSED = "This computer could not be kept awake. The run goes on; see that it does not go to sleep."
# The lock lasts as long as `cat`, which ends when its input is closed, as it also is if hil is killed.
_INHIBIT = ("systemd-inhibit", "--what=idle:sleep", "--who=hil", "--why=A run holds a control loop", "cat")


def _hold_by_desktop(release: threading.Event) -> bool:
    """Windows, macOS, and Linux within a desktop session. False if it was not granted."""
    from wakepy import keep

    with keep.running(on_fail="pass") as mode:
        if mode.active:
            return release.wait()
    return False


def _hold_by_logind(release: threading.Event) -> bool:
    """Linux with no desktop session. False if it was not granted."""
    if sys.platform != "linux":
        return False
    # In a session of its own it cannot ask for a password, and Ctrl-C does not end it before the restoring.
    with subprocess.Popen(
        _INHIBIT,
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as holder:
        assert holder.stdin is not None
        assert holder.stdout is not None
        holder.stdin.write(b"\n")  # the echo shows that `cat` runs, and so that the lock was granted
        return bool(holder.stdout.read(1)) and release.wait()


class _SleepLock:
    """Runs that overlap share one request to the system. They must all be on one thread."""

    def __init__(self) -> None:
        self._runs, self._has_told = 0, False
        self._release = threading.Event()

    @contextmanager
    def kept(self, tell: Callable[[str], None]) -> Iterator[None]:
        """`tell` hears of the first refusal, on another thread."""
        if is_switched_on("HIL_KEEP_AWAKE") and not self._runs:
            self._release = threading.Event()
            with suppress(RuntimeError):  # the system has no thread to spare
                threading.Thread(target=self._hold, args=(self._release, tell), daemon=True).start()
        self._runs += 1
        try:
            yield
        finally:
            self._runs -= 1
            if not self._runs:
                self._release.set()

    def _hold(self, release: threading.Event, tell: Callable[[str], None]) -> None:
        for hold in (_hold_by_desktop, _hold_by_logind):
            with suppress(Exception):  # whatever it is, it is no concern of the run's
                if release.is_set() or hold(release):
                    return
        if not (self._has_told or release.is_set()):
            self._has_told = True
            tell(_REFUSED)


kept_awake = _SleepLock().kept
