"""Reads a trend file of any kind."""

from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.config.files import read_bytes
from hil.errors import InputError
from hil.identify.feedback import SetPoint
from hil.identify.record import Record
from hil.trends.assembly import record_of
from hil.trends.contents import Channels
from hil.trends.formats.codesys import separator_of_trace, trace_channels
from hil.trends.formats.delimited import grid_of
from hil.trends.formats.text import Text
from hil.trends.formats.workbook import sheets_of
from hil.trends.hints import Findings, Hints, Preview
from hil.trends.limits import MAX_BYTES
from hil.trends.table.signals import Table

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password; save it as xlsx without one, or as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF": "a PDF; export the trend as CSV or xlsx",
}


@dataclass(frozen=True)
class Trend:
    record: Record  # its times are seconds from the first measurement
    set_point: SetPoint | None
    findings: Findings

    def between(self, start: float, end: float) -> "Trend":
        """A stretch of it, whose times count from its own first measurement."""
        whole = self.record
        kept = whole.only((whole.times >= start) & (whole.times <= end))
        if kept.times.size < 2:
            raise InputError(f"the stretch from {start:g} to {end:g} s holds fewer than two samples")
        origin = kept.times[0]
        first = max(int(whole.out_times.searchsorted(origin, "right")) - 1, 0)
        moves = slice(first, max(int(whole.out_times.searchsorted(kept.times[-1], "right")), first + 1))
        before = float(whole.out[first - 1]) if first and whole.out_times[first] == origin else None
        before = before if first else whole.out_before
        out_times = np.maximum(whole.out_times[moves] - origin, 0.0 if first else -np.inf)
        record = Record(kept.times - origin, kept.pv, out_times, whole.out[moves], before)
        set_point = self.set_point and self.set_point._replace(times=self.set_point.times - origin)
        findings = deepcopy(self.findings)
        findings.times["span"] = record.span
        return Trend(record, set_point, findings)


def read_trend(path: Path, hints: Hints, preview: Preview | None = None) -> Trend:
    """The content decides the format, whatever the file is called. `preview` is filled in on the way."""
    data = read_bytes(path, MAX_BYTES)
    try:
        read = _from_workbook if data[:4] == b"PK\3\4" else _from_text
        channels, findings = read(data, hints, preview or Preview())
        del data
        findings.columns.setdefault("time", None)
        findings.times["newest_first"] = False
        return Trend(*record_of(channels, hints, findings), findings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_text(data: bytes, hints: Hints, preview: Preview) -> tuple[Channels, Findings]:
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"it is {what}")
    findings = Findings(preview=preview)
    text = Text(data, hints, findings)
    if separator := separator_of_trace(text):
        return trace_channels(text, separator, hints, findings), findings
    return Table(grid_of(text, hints, findings), hints, findings).channels(), findings


def _from_workbook(data: bytes, hints: Hints, preview: Preview) -> tuple[Channels, Findings]:
    tables, faults = dict[str, Table](), []
    for title, grid in sheets_of(data, hints.sheet).items():
        preview.sheets.append(title)
        seen = Preview() if tables else preview  # the first sheet that holds a trend is the one to show
        try:
            tables[title] = Table(
                grid, hints, Findings(dialect={"format": "xlsx", "sheet": title}, preview=seen)
            )
        except InputError as error:
            faults.append(f"sheet {title!r}: {error}")
    if not tables:
        raise InputError("; ".join(faults[:5]) or "all its sheets are hidden; give --sheet")
    if len(tables) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, tables)):.400} all hold a trend; give --sheet")
    (table,) = tables.values()
    return table.channels(), table.findings
