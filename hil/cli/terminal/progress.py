"""A run's phase, live values and time left. A thread writes them, so a stuck terminal stalls nothing."""

import os
import queue
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from hil.cli.terminal.output import say
from hil.errors import InputError
from hil.results.words import clock_time
from hil.workflows.inputs import MANUAL, Observer, Reading

_NO_REDIRECTION: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False}
_REFRESH = 0.2  # real seconds


class Progress(Observer):
    def __init__(self) -> None:
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._phase, self._progress = "", 0.0
        self._reading: Reading | None = None
        self._time_left = 0.0
        self._end: float | None = None  # as estimated, in plant time
        self._thread = threading.Thread(target=self._show, daemon=True)
        self._thread.start()

    def phase(self, name: str, progress: float) -> None:
        self._phase, self._progress = name, progress
        values = "" if sys.stderr.isatty() else self._values()
        self._lines.put(f"{clock_time(self._now)}  {name}{values}")

    def sample(self, reading: Reading, time_left: float) -> None:
        self._reading, self._time_left = reading, time_left

    def estimate(self, time_left: float) -> None:
        if self._end is None:
            self._lines.put(f"The whole run should take about {clock_time(self._now + time_left)}.")
        self._end = self._now + time_left

    @property
    def _now(self) -> float:
        return self._reading.time if self._reading else 0.0

    def tell(self, line: str) -> None:
        self._lines.put(line)

    def close(self) -> None:
        self._lines.put(None)
        self._thread.join(timeout=2)

    def ask_for_condition(self, name: str) -> Future[None]:
        answer: Future[None] = Future()

        def wait_for_enter() -> None:
            byte = b" "
            with suppress(OSError):
                while (byte := os.read(0, 1)) not in (b"\n", b""):
                    pass
            if answer.set_running_or_notify_cancel():
                unanswered = InputError(
                    f"experiment.conditions: nobody confirmed {name!r}; run this at a terminal"
                )
                answer.set_result(None) if byte == b"\n" else answer.set_exception(unanswered)

        self.tell(f"Set up the condition {name!r}, then press Enter.")
        threading.Thread(target=wait_for_enter, daemon=True).start()
        return answer

    def _values(self) -> str:
        reading = self._reading
        if reading is None:
            return ""
        left = f"at most {clock_time(self._time_left)} left"
        if self._end is not None and self._end > reading.time:
            left = f"about {clock_time(self._end - reading.time)} left"
        mode = "manual" if reading["mode"] == MANUAL else "auto"
        return f"  pv {reading['pv']:.4g}  sp {reading['sp']:.4g}  out {reading['out']:.4g}  {mode}  {left}"

    def _show(self) -> None:
        if not sys.stderr.isatty():
            while (line := self._lines.get()) is not None:
                say(line)
            return
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        console = Console(stderr=True)
        live = Live(None, console=console, auto_refresh=False, transient=True, **_NO_REDIRECTION)
        with suppress(OSError), live:
            while True:
                with suppress(queue.Empty):
                    if (line := self._lines.get(timeout=_REFRESH)) is None:
                        return
                    live.console.print(Text(line))
                status = f"{self._progress:4.0%}  {self._phase}{self._values()}"
                live.update(Text(status, no_wrap=True), refresh=True)
