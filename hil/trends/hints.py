"""What the user says about a file."""

import math
from dataclasses import dataclass

from hil.errors import InputError

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DATE_ORDERS = ("day-first", "month-first", "year-first")
DECIMAL_MARKS = {"point": ".", "comma": ","}
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}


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
        if self.out_before is not None and not (
            math.isfinite(self.out_before) and abs(self.out_before) < 1e30
        ):
            raise InputError("--out-before must be a finite number")
