"""Turns every signal that would end or suspend the process into a request to stop."""

import signal
from collections.abc import Callable

_MEANINGS = {
    "SIGINT": "interrupted",
    "SIGBREAK": "interrupted",
    "SIGQUIT": "interrupted",
    "SIGTSTP": "interrupted",  # suspending would leave the output wherever it is
    "SIGTERM": "terminated",
    "SIGHUP": "the terminal was closed",
}


def stop_on_signals(stop: Callable[[str], None]) -> None:
    """A second signal is no stronger than the first."""
    for name, meaning in _MEANINGS.items():
        number = getattr(signal, name, None)
        under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
        if number is not None and not under_nohup:
            signal.signal(number, lambda *_, reason=meaning: stop(reason))
