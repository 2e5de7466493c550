"""What the agent and its clients agree on: topics, names, commands and limits."""

import json
import re
from collections import Counter
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, StrictStr, model_validator

from hil.errors import InputError
from hil.workflows.inputs import RUN_ID, Name, Number, Settings, WholeNumber, must, validated

ONLINE, OFFLINE = "online", "offline"
INVALID_ID = "invalid"  # the reply topic of commands whose own id is unusable
MAX_COMMAND_BYTES = 4096
MAX_COMMAND_DEPTH = 8
COMMANDS_A_MINUTE = 30
LATER_PARTS_A_MINUTE = 600
TELEMETRY_PERIOD = 0.2  # seconds
SMALLEST_PART = 256  # bytes
_AROUND_A_PART = 350  # bytes: the packet's header, the longest id twice, the checksum and the other keys

Action = Literal["tune", "apply", "rollback", "abort", "fetch", "runs", "check", "design"]
# The actions that move nothing, each with those permissions of which it needs one.
PERMITTED_BY = {
    "fetch": {"tune", "apply"},
    "runs": {"tune", "apply"},
    "check": {"tune", "apply"},
    "design": {"tune"},  # or whoever may only approve a site's own proposals could make others
}
LISTED_RUNS = 30

_ACTIONS_OF_KEY = {
    "goal": ("tune", "design"),
    "gains": ("design",),
    "run": ("apply", "fetch", "design"),
    "part": ("fetch",),
    "part_bytes": ("fetch",),
}
_ID = re.compile(r"[A-Za-z0-9_-][A-Za-z0-9_.-]{0,63}")


def is_id(value: object) -> bool:
    return isinstance(value, str) and _ID.fullmatch(value) is not None


_USABLE_ID = must(is_id, "it must be 1 to 64 letters, digits, _, . or -, and not start with a dot")
_RUN_ID = must(RUN_ID.fullmatch, "it must be a run's id, such as 20260314-093000-4f1c2a")


def _moment(value: object) -> datetime:
    problem = "it must be an ISO 8601 time with a zone, such as 2026-03-14T09:30:00Z"
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(problem) from None
    if not isinstance(moment, datetime) or moment.tzinfo is None:
        raise ValueError(problem)
    return moment


class Command(Settings):
    id: Annotated[StrictStr, _USABLE_ID]
    action: Action
    expires: Annotated[datetime, BeforeValidator(_moment)]
    sent: Annotated[datetime, BeforeValidator(_moment)] | None = None  # by the sender's clock
    goal: dict[str, Any] | None = None
    gains: dict[StrictStr, Number] | None = None  # in the device's own form and units
    run: Annotated[StrictStr, _RUN_ID] | None = None
    part: Annotated[WholeNumber, Field(ge=0)] | None = None
    part_bytes: Annotated[WholeNumber, Field(ge=SMALLEST_PART)] | None = None  # at most
    who: Name | None = None

    @model_validator(mode="after")
    def _check_keys_of_action(self) -> Self:
        for key, actions in _ACTIONS_OF_KEY.items():
            if getattr(self, key) is not None and self.action not in actions:
                raise ValueError(f"{key}: it belongs to {' and '.join(actions)}, not to {self.action}")
        if self.run is None and self.action in _ACTIONS_OF_KEY["run"]:
            raise ValueError(f"run: {self.action} must name a run")
        return self

    def payload(self) -> str:
        return self.model_dump_json(exclude_none=True)


def command_fields(payload: bytes) -> dict[str, Any]:
    """The JSON object in a command, not yet checked. Raises InputError."""
    if len(payload) > MAX_COMMAND_BYTES:
        raise InputError(f"the command is too large: {len(payload)} bytes; the limit is {MAX_COMMAND_BYTES}")
    try:
        fields = json.loads(payload, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"the command is not valid JSON: {error!s:.100}") from None
    if not isinstance(fields, dict):
        raise InputError("the command must be a JSON object")
    if _is_deeper(fields, MAX_COMMAND_DEPTH):
        raise InputError(f"the command is nested more than {MAX_COMMAND_DEPTH} deep")
    if re.search(r"[\ud800-\udfff]", json.dumps(fields, ensure_ascii=False)):
        raise InputError("the command holds text that is not Unicode")
    return fields


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"the key {key!r:.60} is given twice")
    return dict(pairs)


def _is_deeper(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_is_deeper(item, depth - 1) for item in items)


def parse_command(payload: bytes) -> Command:
    return validated(Command, command_fields(payload))


def reply_id(payload: bytes) -> str:
    """Where a command is answered, even one that is too large or is cut short."""
    try:
        found = command_fields(payload).get("id")
    except InputError:
        ends = payload[:MAX_COMMAND_BYTES] + b"\n" + payload[-MAX_COMMAND_BYTES:]
        seen = re.search(rb'"id"\s*:\s*"([\w.-]{1,64})"', ends)
        found = seen[1].decode() if seen else None
    return str(found) if is_id(found) else INVALID_ID


def encode(message: dict[str, Any]) -> str:
    return json.dumps(message, allow_nan=False)


def topic(*levels: str) -> str:
    """SITE/status; or SITE/LOOP, and then state, telemetry, command or reply/ID."""
    return "/".join(("hil", *levels))


def part_bytes_within(packet_limit: int, site: str, loop: str) -> int:
    """The largest part of a run whose reply fits, whatever its id. Raises InputError."""
    room = packet_limit - _AROUND_A_PART - len(topic(site, loop, "reply").encode())
    if (size := room // 4 * 3) < SMALLEST_PART:  # base 64 takes four characters for three bytes
        raise InputError(
            f"the broker takes {packet_limit} bytes at most, too few for a fetch; raise its limit"
        )
    return size


class Topic(NamedTuple):
    kind: str  # status, state, telemetry, command or reply
    site: str
    loop: str = ""
    id: str = ""


def parse_topic(topic: str) -> Topic | None:
    match topic.split("/"):
        case ["hil", site, "status"]:
            return Topic("status", site)
        case ["hil", site, loop, ("state" | "telemetry" | "command") as kind]:
            return Topic(kind, site, loop)
        case ["hil", site, loop, "reply", command_id]:
            return Topic("reply", site, loop, command_id)
    return None
