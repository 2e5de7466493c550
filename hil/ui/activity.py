"""What a loop is doing, as every tab sees it. It belongs to no tab."""

import itertools
import math
from collections import deque
from concurrent.futures import Future
from typing import Any

from hil.ui.trend import Trend
from hil.workflows.inputs import Member, Observer, Reading, StopRequest, mode_name

_MOST_WAITING = 20_000  # values between two collections
_MOST_PHASES, _MOST_REMARKS, _MOST_MODELS = 200, 20, 100
_numbers = itertools.count(1)


class Activity(Observer):
    """A run reports from its own thread, and only leaves values here. `collect` takes them up."""

    def __init__(self, action: str, ticket: str = "") -> None:
        self.number, self.action, self.ticket = next(_numbers), action, ticket
        self.stop, self.trend = StopRequest(), Trend()
        self.result: dict[str, Any] | None = None
        self.reading: Reading | None = None
        self.models: deque[dict[str, Any]] = deque(maxlen=_MOST_MODELS)  # as described
        self.fits: deque[tuple[Member, float]] = deque(maxlen=_MOST_MODELS)  # that wait for that
        self._values: deque[tuple[str, float, float]] = deque(maxlen=_MOST_WAITING)
        self._phases: deque[tuple[float, str]] = deque(maxlen=_MOST_PHASES)
        self._remarks: deque[str] = deque(maxlen=_MOST_REMARKS)
        self._progress, self._limit, self._end = 0.0, math.inf, -math.inf  # the last two are times
        self._question: tuple[str, Future[None]] | None = None

    @property
    def is_running(self) -> bool:
        return self.result is None

    @property
    def _now(self) -> float:
        return self.reading.time if self.reading else -math.inf

    def phase(self, name: str, progress: float) -> None:
        self._progress = progress
        if not self._phases or self._phases[-1][1] != name:
            self._phases.append((self._now, name))

    def sample(self, reading: Reading, time_left: float) -> None:
        if reading.time >= self._now:  # a broker may repeat an old one
            self.reading, self._limit = reading, reading.time + time_left
            self._values.extend((signal, reading.time, reading[signal]) for signal in ("pv", "sp", "out"))

    def estimate(self, time_left: float) -> None:
        self._end = self._now + time_left

    def model(self, member: Member, fit_percent: float) -> None:
        self.fits.append((member, fit_percent))

    def band(self, lowest: float, highest: float) -> None:
        self._values.extend((("lowest", self._now, lowest), ("highest", self._now, highest)))

    def tell(self, line: str) -> None:
        self._remarks.append(line)

    def ask_for_condition(self, name: str) -> Future[None]:
        self._question = name, Future()
        return self._question[1]

    @property
    def condition(self) -> str | None:
        """That the run is waiting for."""
        question = self._question
        return question[0] if question and not question[1].done() and self.is_running else None

    def confirm(self, name: str) -> None:
        """A second click must not confirm the next condition, so each names its own."""
        question = self._question
        if question and self.condition == name and question[1].set_running_or_notify_cancel():
            question[1].set_result(None)

    def collect(self) -> None:
        for _ in range(len(self._values)):
            self.trend.add(*self._values.popleft())

    def outline(self) -> dict[str, Any]:
        """For the list of loops."""
        return {
            "number": self.number,
            "action": self.action,
            "running": self.is_running,
            "stopping": self.is_running and bool(self.stop.reason),
            "phase": self._phases[-1][1] if self._phases else "starting",
            "progress": round(self._progress, 2),
            "condition": self.condition,
            "result": self.result,
        }

    def details(self) -> dict[str, Any]:
        """For the tabs that show this loop. The deques are copied at once, since the run adds to them."""
        return {
            "phases": list(self._phases),
            "mode": self.reading and mode_name(self.reading["mode"]),
            "remarks": list(self._remarks),
            "models": list(self.models),
            "time_left": self._end - self._now if self._end > self._now else None,
            "most_time_left": self._limit - self._now,
        }
