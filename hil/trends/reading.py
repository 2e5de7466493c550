"""Reads a trend file of any kind."""

from dataclasses import dataclass
from pathlib import Path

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
from hil.trends.hints import Findings, Hints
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


def read_trend(path: Path, hints: Hints) -> Trend:
    """The content decides the format, whatever the file is called."""
    data = read_bytes(path, MAX_BYTES)
    try:
        channels, findings = _from_workbook(data, hints) if data[:4] == b"PK\3\4" else _from_text(data, hints)
        del data
        findings.columns.setdefault("time", None)
        findings.times["newest_first"] = False
        return Trend(*record_of(channels, hints, findings), findings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_text(data: bytes, hints: Hints) -> tuple[Channels, Findings]:
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"it is {what}")
    findings = Findings()
    text = Text(data, hints, findings)
    if separator := separator_of_trace(text):
        return trace_channels(text, separator, hints, findings), findings
    return Table(grid_of(text, hints, findings), hints, findings).channels(), findings


def _from_workbook(data: bytes, hints: Hints) -> tuple[Channels, Findings]:
    tables, faults = {}, []
    for title, grid in sheets_of(data, hints.sheet).items():
        try:
            tables[title] = Table(grid, hints, Findings(dialect={"format": "xlsx", "sheet": title}))
        except InputError as error:
            faults.append(f"sheet {title!r}: {error}")
    if not tables:
        raise InputError("; ".join(faults[:5]) or "all its sheets are hidden; give --sheet")
    if len(tables) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, tables)):.400} all hold a trend; give --sheet")
    (table,) = tables.values()
    return table.channels(), table.findings
