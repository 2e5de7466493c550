"""A process that can be stopped as a person or a service manager stops it, on any system."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

ON_WINDOWS = sys.platform == "win32"
# The system may put its own exit code in place of that of a process which is just ending.
CUT_SHORT = [0xC000_013A] * ON_WINDOWS
_WINDOWS_EVENTS = Path(__file__).with_name("windows_events.py")
_SIGNALS = {
    "Ctrl-C": "SIGINT",
    "Ctrl-Break": "SIGQUIT",
    "Ctrl-Z": "SIGTSTP",
    "terminate": "SIGTERM",
    "close": "SIGHUP",
    "freeze": "SIGSTOP",
    "thaw": "SIGCONT",
}


class Process(subprocess.Popen):
    """It has a process group or a console to itself and its workers, and what is sent reaches them all."""

    def __init__(self, command, **options):
        apart = {"creationflags": subprocess.CREATE_NO_WINDOW} if ON_WINDOWS else {"process_group": 0}
        with ExitStack() as stack:
            if not ON_WINDOWS:  # the tests themselves may run under nohup, which it would inherit
                stack.callback(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_DFL))
            super().__init__(command, **{"stdin": subprocess.DEVNULL} | apart | options)

    def send(self, event):
        """One of `_SIGNALS`, or on Windows one of `EVENTS` in windows_events.py."""
        if self.poll() is not None:
            return
        if ON_WINDOWS:
            command = [sys.executable, _WINDOWS_EVENTS, str(self.pid), event]
            failed = subprocess.call(command, creationflags=subprocess.DETACHED_PROCESS)
            assert not failed or self.poll() is not None
        else:
            os.killpg(self.pid, getattr(signal, _SIGNALS[event]))

    def terminate(self):
        """On Windows that would be a kill. A service's wrapper sends Ctrl-C there."""
        self.send("Ctrl-C" if ON_WINDOWS else "terminate")

    def kill(self):
        super().terminate() if ON_WINDOWS else super().kill()
