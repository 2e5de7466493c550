"""Which columns of a table hold the time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from hil.errors import InputError
from hil.trends.cells.numbers import parse_number
from hil.trends.hints import Hints
from hil.trends.table.columns import Column, listing, matches, named, time_unit_of
from hil.trends.table.layout import Layout

_TIME_WORDS = {"time", "timestamp", "datetime", "date", "elapsed", "epoch", "zeit", "zeitstempel", "temps"}
_TIME_WORDS |= {"tiempo", "tijd", "tid", "czas", "время", "时间", "runtime", "uptime"}


@dataclass(frozen=True)
class Clock:
    """One column, or a date and a time of day, and perhaps a further one for milliseconds or AM and PM."""

    parts: tuple[Column, ...]
    suffix: Column | None = None

    @property
    def columns(self) -> tuple[Column, ...]:
        return (*self.parts, self.suffix) if self.suffix else self.parts

    def read(self, cells: list[str]) -> str:
        text = cells[self.parts[-1].index]
        if len(self.parts) == 2 and text:
            text = f"{cells[self.parts[0].index]} {text}"
        if self.suffix and text:
            suffix = cells[self.suffix.index]
            if not suffix.isdigit():
                text += f" {suffix}"
            elif text[-3:-2] == ":":
                text += f":{suffix}"
        return text


def clocks_in(layout: Layout, hints: Hints) -> list[Clock]:
    """Empty only if `--sample-time` stands in for them."""
    columns = layout.columns
    if hints.time is not None:
        mark = "+" if "+" in hints.time else ","
        if not matches(columns, hints.time) and hints.time.count(mark) == 1:
            pair = [named(columns, name, "--time") for name in hints.time.split(mark)]
            return [_completed(sorted(pair, key=lambda column: column.kind == "clock"), layout)]
        return [_completed([named(columns, hints.time, "--time")], layout)]
    signals = [column for name in (hints.out, hints.pv) if name for column in matches(columns, name)]
    found = (
        [column for column in columns if column.kind in ("stamp", "clock")]
        or [column for column in columns if column not in signals and _counts_time(column, layout)]
        or [column for column in columns if column.kind == "date"]
    )
    if not found and hints.sample_time is None:
        raise InputError(
            "no column is plainly the time; give --time, or --sample-time for the seconds between rows. "
            f"The columns are {listing(columns)}"
        )
    return [_completed([column], layout) for column in found]


def clocks_for(clocks: Sequence[Clock], out: Column, pv: Column) -> tuple[Clock, Clock]:
    """Some programs put a time column before each signal. Otherwise the first serves both."""
    first, second = (
        next((clock for clock in reversed(clocks) if clock.parts[-1].index < signal.index), clocks[0])
        for signal in (out, pv)
    )
    one, other = first.parts[-1], second.parts[-1]
    alike = (one.kind, one.time_unit) == (other.kind, other.time_unit)
    interleaved = any(clocks[0].parts[-1].index < signal.index - 2 for signal in (out, pv))
    adjacent = (one.index, other.index) == (out.index - 1, pv.index - 1)
    return (first, second) if alike and interleaved and (adjacent or one != other) else (clocks[0], clocks[0])


def _counts_time(column: Column, layout: Layout) -> bool:
    words = column.words
    by_unit = len(words) == 1 and len(column.name) > 1 and time_unit_of(min(words))
    short = "t" in words and (column.name == "t" or column.time_unit)  # T alone is often a temperature
    if column.kind != "number" or not (words & _TIME_WORDS or by_unit or short):
        return False
    values = [number.value for cell in layout.sample(column) if (number := parse_number(cell))]
    signs = [after > before for before, after in pairwise(values) if after != before]
    return bool(signs) and not 0.1 < sum(signs) / len(signs) < 0.9


def _completed(parts: list[Column], layout: Layout) -> Clock:
    def nearest(kind: str) -> list[Column]:
        others = [column for column in layout.columns if column.kind == kind]
        return sorted(others, key=lambda column: abs(column.index - parts[0].index))[:1]

    if len(parts) == 1 and parts[0].kind == "clock":
        parts = nearest("date") + parts
    elif len(parts) == 1 and parts[0].kind == "date":
        parts = parts + nearest("clock")
    for column in layout.columns[parts[-1].index + 1 :][:1]:
        small = all(cell.isdigit() and len(cell) <= 3 for cell in layout.sample(column))
        milliseconds = column.time_unit == "ms" and len(column.words) == 1 and small
        halves = column.kind == "word" and {cell.upper() for cell in layout.sample(column)} <= {"AM", "PM"}
        if parts[-1].kind != "number" and (milliseconds or halves):
            return Clock(tuple(parts), column)
    return Clock(tuple(parts))
