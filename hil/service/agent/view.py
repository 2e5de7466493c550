"""What watchers see of one loop: its state, and samples during a run."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from hil.results.base import plain
from hil.service import protocol
from hil.service.agent.outbox import Message
from hil.service.failures import RefusedError
from hil.workflows.inputs import MANUAL, Member, Observer, Reading
from hil.workflows.serve import ServedLoop
from hil.workflows.watch import Bounds

log = logging.getLogger(__name__)
_WAITING_SAMPLES = 5


class View(Observer):
    """A run may report from any thread: it only leaves values here, and the link collects them."""

    def __init__(self, site: str, served: ServedLoop) -> None:
        self.site, self.name = site, served.loop.name
        self.state: dict[str, Any] = {
            "phase": "idle",
            "progress": 0.0,
            "busy": False,
            "command": None,
            "action": None,
            "allow": list(served.allow),
            "takes_sent": True,
            "takes_part_bytes": True,
            "takes_design": True,
            "has_pid": served.loop.device.has_pid,
            "hears_commands": True,
            "broker_refusal": None,
            "bounds": Bounds.of(served.loop).model_dump(mode="json"),
            "pid": None,
            "registers": None,
            "register_names": None,
            "mode": None,
            "model": None,
            "reachable": False,
            "last": None,
            "proposal": None,
        }
        self._shown: dict[str, Any] | None = None
        self.refusals: dict[str, RefusedError] = {}  # by the kind of topic
        self._samples: deque[tuple[Reading, dict[str, Any]]] = deque(maxlen=_WAITING_SAMPLES)
        self._next_sample = self._latest = self._end = -math.inf  # the last two are in plant time
        self._band: tuple[float, float] | None = None  # that a trial has predicted for the latest sample
        self.describe: Callable[[Member, float], None] = lambda *_: None  # puts a model into the state

    def phase(self, name: str, progress: float) -> None:
        if not progress:  # another run begins
            self._end = -math.inf
        self.state.update(phase=name, progress=round(min(max(progress, 0.0), 1.0), 2))

    def sample(self, reading: Reading, time_left: float) -> None:
        now, period = time.monotonic(), protocol.TELEMETRY_PERIOD
        self.state["reachable"] = True
        self._latest, band, self._band = reading.time, self._band, None
        if now >= self._next_sample:
            # Half a period of slack, so that jitter drops nothing from a loop that samples at this rate.
            self._next_sample = max(self._next_sample + period, now + period / 2)
            expected = self._end - reading.time if self._end > reading.time else None
            more = {"time_left": time_left, "expected_time_left": expected}
            self._samples.append((reading, more | ({"band": band} if band else {})))

    def model(self, member: Member, fit_percent: float) -> None:
        self.describe(member, fit_percent)

    def band(self, lowest: float, highest: float) -> None:
        self._band = lowest, highest

    def estimate(self, time_left: float) -> None:
        self._end = self._latest + time_left

    def tell(self, line: str) -> None:
        log.warning(line)

    def note_refusal(self, kind: str, refusal: RefusedError | None) -> None:
        """None once the broker has accepted that kind of topic."""
        earlier = self.refusals.get(kind)
        if (earlier and earlier.code) == (refusal and refusal.code):
            return
        if refusal:
            self.refusals[kind] = refusal
            log.warning("%s: %s.", self.name, refusal)
        else:
            del self.refusals[kind]
            log.info("%s: the broker accepts the %s topic again.", self.name, kind)
        # A refusal of the state cannot be told in the state.
        worst = self.refusals.get("command") or self.refusals.get("reply")
        self.state.update(hears_commands="command" not in self.refusals, broker_refusal=worst and str(worst))

    def start_again(self) -> None:
        """For a broker that may not hold the retained state."""
        self._shown = None
        self._samples.clear()

    def news(self) -> list[Message]:
        messages, state = [], dict(self.state)
        while self._samples:
            reading, more = self._samples.popleft()
            values = {"time": reading.time, "pv": reading["pv"], "sp": reading["sp"], "out": reading["out"]}
            mode = "manual" if reading["mode"] == MANUAL else "auto"
            payload = protocol.encode(plain(values | {"mode": mode} | more))
            messages.append(Message(protocol.topic(self.site, self.name, "telemetry"), payload, qos=0))
        if state != self._shown:
            self._shown = state
            topic = protocol.topic(self.site, self.name, "state")
            messages.append(Message(topic, protocol.encode(state), retain=True))
        return messages
