"""One signal as it stands in a file, whatever the file's layout."""

from dataclasses import dataclass, field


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
    other_cells: list[str] = field(default_factory=list)  # a sample of the rest, to show the decimal mark
