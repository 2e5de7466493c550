"""What watchers see of one loop: its state, and samples during a run."""

import logging
import math
import time
from collections import deque
from typing import Any

from hil.results.base import plain
from hil.service import protocol
from hil.service.agent.outbox import Message
from hil.workflows.inputs import MANUAL, Observer, Reading
from hil.workflows.serve import ServedLoop

log = logging.getLogger(__name__)
_WAITING_SAMPLES = 5


class View(Observer):
    """A run may report from any thread: it only leaves values here, and the link collects them."""

    def __init__(self, site: str, served: ServedLoop) -> None:
        self.site, self._name = site, served.loop.name
        self.state: dict[str, Any] = {
            "phase": "idle",
            "progress": 0.0,
            "busy": False,
            "command": None,
            "allow": list(served.allow),
            "takes_sent": True,
            "pid": None,
            "reachable": False,
            "last": None,
            "proposal": None,
        }
        self._shown: dict[str, Any] | None = None
        self._samples: deque[tuple[Reading, float, float | None]] = deque(maxlen=_WAITING_SAMPLES)
        self._next_sample = self._latest = self._end = -math.inf  # the last two are in plant time

    def phase(self, name: str, progress: float) -> None:
        if not progress:  # another run begins
            self._end = -math.inf
        self.state.update(phase=name, progress=round(min(max(progress, 0.0), 1.0), 2))

    def sample(self, reading: Reading, time_left: float) -> None:
        now, period = time.monotonic(), protocol.TELEMETRY_PERIOD
        self.state["reachable"] = True
        self._latest = reading.time
        if now >= self._next_sample:
            # Half a period of slack, so that jitter drops nothing from a loop that samples at this rate.
            self._next_sample = max(self._next_sample + period, now + period / 2)
            self._samples.append(
                (reading, time_left, self._end - reading.time if self._end > reading.time else None)
            )

    def estimate(self, time_left: float) -> None:
        self._end = self._latest + time_left

    def tell(self, line: str) -> None:
        log.warning(line)

    def start_again(self) -> None:
        """For a new connection, whose broker may have lost what was retained."""
        self._shown = None
        self._samples.clear()

    def news(self) -> list[Message]:
        messages, state = [], dict(self.state)
        while self._samples:
            reading, time_left, expected = self._samples.popleft()
            values = {"time": reading.time, "pv": reading["pv"], "sp": reading["sp"], "out": reading["out"]}
            mode = "manual" if reading["mode"] == MANUAL else "auto"
            times = {"time_left": time_left, "expected_time_left": expected}
            payload = protocol.encode(plain(values | {"mode": mode} | times))
            messages.append(Message(protocol.topic(self.site, self._name, "telemetry"), payload, qos=0))
        if state != self._shown:
            self._shown = state
            topic = protocol.topic(self.site, self._name, "state")
            messages.append(Message(topic, protocol.encode(state), retain=True))
        return messages
