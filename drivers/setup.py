"""What `hil init` asks and writes for one kind of device. Every fault here is a ValueError."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

from drivers.profiles.profile import Profile

Answer = TypeVar("Answer")
_KEY = re.compile(r"[a-z][a-z0-9_]*(\.[a-z][a-z0-9_]*){0,3}")


class Questions(Protocol):
    """Each answer is what was `given` under `flag`, or else is asked for."""

    can_ask: bool

    def ask(
        self, flag: str, given: str | None, question: str, read: Callable[[str], Answer], default: str = ...
    ) -> Answer: ...

    def choose(
        self, flag: str, given: str | None, question: str, choices: Mapping[str, str], default: str = ...
    ) -> str: ...


@dataclass
class Setup:
    questions: Questions
    profile: Profile | None
    unit: str | None
    places: Mapping[str, str]  # by signal, where it is in the device

    name: ClassVar[str] = ""  # in the menu, which leaves out a protocol with none
    summary: ClassVar[str] = ""
    example: ClassVar[str] = ""  # of a URL
    takes_profiles: ClassVar[bool] = False
    pv_limits: ClassVar[str] = ""
    step: ClassVar[float] = 0.1  # of the output's range
    sample_time: ClassVar[float] = 0.5
    note: ClassVar[str] = ""
    rig: ClassVar[str] = ""  # the emulator's, for a device that is always the same plant
    comments: ClassVar[Mapping[str, str]] = {}  # by dotted key

    def tables(self, url: str) -> dict[str, Any]:
        """Its own keys under [device]."""
        if self.places or self.unit is not None:
            raise ValueError("--register and --unit are for Modbus devices")
        return {}


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r:.60} is not a number")
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def whole(text: str) -> int:
    try:
        return int(text, 16 if text.strip().lower().startswith("0x") else 10)
    except ValueError:
        raise ValueError(f"{text!r:.60} is not a whole number") from None


def setting(text: str) -> float | bool | str:
    """A value of the loop file, typed without quotes."""
    for read in (whole, number):
        try:
            return read(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text, text)


def enter(flag: str, tables: dict[str, Any], key: str, value: Any) -> None:
    """`key` may be dotted."""
    if not _KEY.fullmatch(key):
        raise ValueError(f"{flag}: {key!r:.60} is not a key of the loop file")
    *path, last = key.split(".")
    for part in path:
        tables = tables.setdefault(part, {})
        if not isinstance(tables, dict):
            raise ValueError(f"{flag}: {part} is not a table, so {key} cannot be set")
    both_tables = isinstance(value, dict) and isinstance(tables.get(last), dict)
    tables[last] = tables[last] | value if both_tables else value
