"""What the user says about a file, and what the reader tells of its choices and of what it left out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.errors import InputError

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DATE_ORDERS = ("day-first", "month-first", "year-first")
DECIMAL_MARKS = {"point": ".", "comma": ","}
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_LINES_SHOWN = 3


@dataclass(frozen=True)
class Hints:
    """Each field is the flag of the same name. None leaves the matter to the file."""

    time: str | None = None
    out: str | None = None
    pv: str | None = None
    sample_time: float | None = None
    out_before: float | None = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    sp: str | None = None

    def __post_init__(self) -> None:
        for flag, value, allowed in (
            ("--time-unit", self.time_unit, SECONDS_IN),
            ("--date-order", self.date_order, DATE_ORDERS),
            ("--decimal", self.decimal, DECIMAL_MARKS),
            ("--separator", self.separator, SEPARATORS),
        ):
            if value is not None and value not in allowed:
                raise InputError(f"{flag} {value!r:.40}: it must be one of {', '.join(allowed)}")
        if self.sample_time is not None and not 1e-9 <= self.sample_time <= 1e6:
            raise InputError("--sample-time must lie between 1e-9 and 1e6 seconds")
        if self.out_before is not None and not abs(self.out_before) < 1e30:
            raise InputError("--out-before must be a finite number")


@dataclass
class Preview:
    """What the reader has seen of a file, even if it then gave up. A user picks columns from it."""

    sheets: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)  # the first
    signals: dict[int, str] = field(default_factory=dict)  # by number: the columns, or else the file's tags


@dataclass
class Findings:
    columns: dict[str, Any] = field(default_factory=dict)
    times: dict[str, Any] = field(default_factory=dict)
    dialect: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    preview: Preview = field(default_factory=Preview)

    def note_column(self, role: str, name: str, number: int, hint: str | None) -> None:
        self.columns[role] = {"name": name or None, "number": number, "guessed": hint is None}

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def warn_of_rows(self, what: str, lines: Sequence[int] | np.ndarray) -> None:
        """Says nothing if there are no such rows."""
        if len(lines):
            shown = ", ".join(str(line) for line in lines[:_LINES_SHOWN])
            more = f" and {len(lines) - _LINES_SHOWN:,} more" if len(lines) > _LINES_SHOWN else ""
            self.warn(f"{what}: line{'s' * (len(lines) > 1)} {shown}{more}.")
