"""What is taken from a file, still as text: rows of cells, and then the signals among them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

Row = tuple[int, list[str]]  # the line's number from 1, and its cells, trimmed


@dataclass(frozen=True)
class Grid:
    rows: Callable[[], Iterator[Row]]  # from the top each time, without empty rows
    separator: str | None = None
    # Names may hold the very spaces that separate. This gives a line split only at its wide gaps.
    split_widely: Callable[[int], list[str]] | None = None


@dataclass
class Channel:
    """The lists have one entry for each row. Two channels of one table share `times` and `lines`."""

    name: str
    lines: list[int] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    times: list[str] = field(default_factory=list)  # empty if the file has no times
    time_unit: str | None = None  # as the file states it

    def add(self, line: int, time: str, value: str) -> None:
        self.lines.append(line)
        self.times.append(time)
        self.values.append(value)


@dataclass(frozen=True)
class Channels:
    out: Channel
    pv: Channel
    sp: Channel | None = None
    other_cells: list[str] = field(default_factory=list)  # a sample of the rest, to show the decimal mark
