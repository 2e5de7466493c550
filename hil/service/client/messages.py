"""What a client makes of an agent's messages. Anyone may have sent them, so nothing in them is trusted."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from hil.service.protocol import OFFLINE, ONLINE, Topic
from hil.workflows.inputs import AUTO, MANUAL, Observer, Reading

MAX_MESSAGE_BYTES = 2 * 2**20
_MAX_DEPTH = 16
_MAX_ENTRIES = 20_000  # of sites and loops together


def printable(text: str) -> str:
    """One line that cannot send commands to a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def _harmless(value: Any, depth: int) -> Any:
    if depth > _MAX_DEPTH:
        raise RecursionError
    if isinstance(value, dict):
        return {printable(key): _harmless(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_harmless(item, depth + 1) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return printable(value) if isinstance(value, str) else value


def json_object(payload: bytes) -> dict[str, Any]:
    """Empty if the payload is no JSON object, or is beyond the limits."""
    try:
        value = _harmless(json.loads(payload), 0) if len(payload) <= MAX_MESSAGE_BYTES else None
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


class LoopState(BaseModel):
    """A newer agent may add keys, and they are kept."""

    model_config = {"extra": "allow"}

    phase: str = "unknown"
    progress: float = Field(0.0, ge=0, le=1)
    busy: bool = False
    command: str | None = None
    action: str | None = None
    allow: list[str] | None = None
    takes_sent: bool = False  # an agent that does not say so refuses a command with that key
    takes_part_bytes: bool = False  # likewise
    takes_design: bool = False  # likewise for the actions design, check and runs
    has_pid: bool = True  # an agent of an earlier release does not say
    hears_commands: bool = True
    broker_refusal: str | None = None  # of the agent's subscription or of its replies
    pid: dict[str, float | None] | None = None
    reachable: bool | None = None
    last: dict[str, Any] | None = None
    proposal: dict[str, Any] | None = None


class Sample(BaseModel):
    time: float
    pv: float | None
    sp: float | None
    out: float | None
    mode: Literal["auto", "manual"]
    time_left: float
    expected_time_left: float | None = None
    band: tuple[float, float] | None = None  # in a trial

    def tell(self, observer: Observer) -> None:
        pv, sp, out = (math.nan if value is None else value for value in (self.pv, self.sp, self.out))
        mode = MANUAL if self.mode == "manual" else AUTO
        observer.sample(Reading(self.time, {"pv": pv, "sp": sp, "out": out, "mode": mode}), self.time_left)
        if self.expected_time_left is not None:
            observer.estimate(self.expected_time_left)
        if self.band:
            observer.band(*self.band)


def parse_sample(payload: bytes) -> Sample | None:
    try:
        return Sample.model_validate(json_object(payload))
    except ValidationError:
        return None


@dataclass
class Fleet:
    """The latest that was heard of each site and loop."""

    statuses: dict[str, str] = field(default_factory=dict)
    states: dict[tuple[str, str], LoopState] = field(default_factory=dict)

    def note(self, topic: Topic, payload: bytes) -> None:
        site, loop = printable(topic.site), printable(topic.loop)
        if len(self.statuses) + len(self.states) >= _MAX_ENTRIES:
            return
        if topic.kind == "status":
            self.statuses.pop(site, None)
            if payload in (ONLINE.encode(), OFFLINE.encode()):
                self.statuses[site] = payload.decode()
        elif topic.kind == "state" and not payload:  # a retained state was cleared
            self.states.pop((site, loop), None)
        elif topic.kind == "state":
            try:
                self.states[site, loop] = LoopState.model_validate(json_object(payload))
            except ValidationError:
                self.states[site, loop] = LoopState()

    @property
    def sites(self) -> list[str]:
        return sorted({*self.statuses, *(site for site, _ in self.states)})

    def loops(self, site: str) -> dict[str, LoopState]:
        return {loop: self.states[place, loop] for place, loop in sorted(self.states) if place == site}
