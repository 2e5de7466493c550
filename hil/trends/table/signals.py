"""Takes the signals out of a table: one with a column for each, or one with a row for each tag and time."""

import re
from collections.abc import Iterator
from dataclasses import replace

from hil.errors import InputError
from hil.trends.cells.kinds import is_value, kind_of
from hil.trends.contents import Channel, Channels, Grid, Row
from hil.trends.hints import Findings, Hints
from hil.trends.limits import MAX_COLUMNS, require_at_most
from hil.trends.table.clocks import Clock, clocks_for, clocks_in
from hil.trends.table.columns import Column, matches, signals_among
from hil.trends.table.layout import Layout, layout_of

_TAG_WORDS = {"tag", "tagname", "name", "varname", "variable", "signal", "point", "channel", "item", "field"}
_VALUE_WORDS = {"value", "val", "varvalue", "wert"}
_QUALITY_WORDS = {"quality", "status", "qualität"}
_COMMENT = re.compile(r"#(?![A-Z#])|//")  # and not a spreadsheet's #N/A
_MISSHAPEN = 0.05  # of the rows
_FOOTER_ROWS = 20
_PREVIEW_ROWS = 5

_Signals = tuple[Channel, Channel, Channel | None]  # output, measurement and set-point


class Table:
    """Making one reads only the top of the file."""

    def __init__(self, grid: Grid, hints: Hints, findings: Findings) -> None:
        self._grid, self._hints, self.findings = grid, hints, findings
        self._layout = layout = layout_of(grid, findings)
        findings.dialect |= {"header_line": layout.header_line, "first_data_line": layout.head[0][0]}
        findings.preview.columns = [column.name for column in layout.columns]
        findings.preview.rows = [cells for _, cells in layout.head[:_PREVIEW_ROWS]]
        findings.preview.signals = dict(enumerate(findings.preview.columns))
        try:
            self._clocks = clocks_in(layout, hints)
            self._tagged = _tag_and_value(layout, hints) if self._clocks else None
            if self._tagged is None:
                times = [column for clock in self._clocks for column in clock.columns]
                self._signals = signals_among(layout.columns, times, hints, findings)
                if clash := set(times).intersection(self._signals):
                    raise InputError(f"the column {clash.pop().label} is the time, so it cannot be a signal")
        except InputError as error:  # an odd header or code page is the likely cause
            raise InputError(". ".join([str(error), *findings.warnings])) from None

    def channels(self) -> Channels:
        out, pv, sp = self._by_tag(*self._tagged) if self._tagged else self._by_column(*self._signals)
        numeric = [column for column in self._layout.columns if column.kind == "number"]
        others = [cell for column in numeric[:50] for cell in self._layout.sample(column)[:50]]
        return Channels(out, pv, sp, others)

    def _by_column(self, out: Column, pv: Column, sp: Column | None) -> _Signals:
        lines: list[int] = []
        channels = {column: Channel(column.label, lines) for column in (out, pv, sp) if column}
        times: dict[Clock, list[str]] = {}
        if self._clocks:
            own = clocks_for(self._clocks, out, pv)
            self._note_clocks(*own)
            of_sp = [clocks_for(self._clocks, sp, pv)[0]] if sp else []
            for channel, clock in zip(channels.values(), (*own, *of_sp), strict=True):
                channel.times, channel.time_unit = times.setdefault(clock, []), clock.parts[-1].time_unit
        sources = [(channel, column.index, self._quality_of(column)) for column, channel in channels.items()]
        for line, cells in self._body():
            lines.append(line)
            for clock, stamps in times.items():
                stamps.append(clock.read(cells))
            for channel, index, quality in sources:
                channel.values.append(_judged(cells, index, quality))
        return channels[out], channels[pv], channels[sp] if sp else None

    def _by_tag(self, tag: Column, value: Column) -> _Signals:
        clock, quality = self._clocks[0], self._quality_of(value)
        self._note_clocks(clock, clock)
        found: dict[str, Channel] = {}
        for line, cells in self._body():
            name = cells[tag.index]
            if name not in found:
                found[name] = Channel(repr(name[:60]), time_unit=clock.parts[-1].time_unit)
                require_at_most(len(found), MAX_COLUMNS, "tags")
            found[name].add(line, clock.read(cells), _judged(cells, value.index, quality))
        self.findings.dialect["tag_column"] = tag.name
        tags = [Column(k, name) for k, name in enumerate(found)]
        out, pv, sp = signals_among(tags, [], self._hints, self.findings)
        return found[out.name], found[pv.name], found[sp.name] if sp else None

    def _note_clocks(self, *clocks: Clock) -> None:
        for role, clock in zip(("out_time", "time"), clocks, strict=True):
            if role == "time" or clock != clocks[1]:
                name = " + ".join(column.name for column in clock.columns if column.name)
                self.findings.note_column(role, name, clock.parts[0].index, self._hints.time)

    def _quality_of(self, signal: Column) -> int | None:
        following = self._layout.columns[signal.index + 1 :][:1]
        return next((column.index for column in following if column.words & _QUALITY_WORDS), None)

    def _body(self) -> Iterator[Row]:
        """Rows of the table's width."""
        layout, spaced = self._layout, self._grid.separator == " "
        width, start, above = len(layout.columns), layout.head[0][0], {tuple(c) for _, c in layout.above}
        openings = {cells[0] for cells in above}
        text, misshapen, count = [], [], 0
        waiting: list[Row] = []
        for line, cells in self._grid.rows():
            if line < start:
                continue
            repeated = cells[0] in openings and tuple(cells) in above
            remark = len(cells) < width and not any(map(is_value, cells))
            if repeated or remark or _COMMENT.match(cells[0]):
                text.append(line)
                continue
            count += 1
            if len(cells) != width:
                spills = self._grid.separator and any(kind_of(cell) == "number" for cell in cells[width:])
                if spills or (spaced and len(cells) < width):  # its cells may have slipped
                    misshapen.append(line)
                    cells = []
                cells = cells[:width] + [""] * (width - len(cells))
            waiting.append((line, cells))
            if len(waiting) > _FOOTER_ROWS:
                yield waiting.pop(0)
        # Without times, only its label tells a row of sums or means from a sample.
        while waiting and not self._clocks and self._is_labelled(waiting[-1][1]):
            text.append(waiting.pop()[0])
        yield from waiting
        if len(misshapen) > max(_MISSHAPEN * count, _FOOTER_ROWS):
            raise InputError(
                f"{len(misshapen):,} rows, from line {misshapen[0]}, do not have {width} columns; "
                "export it with semicolons or tabs, or give --separator"
            )
        self.findings.warn_of_rows("Rows of text were left out", sorted(text))
        what = f"Rows that do not have the table's {width} columns were left out"
        self.findings.warn_of_rows(what, misshapen)

    def _is_labelled(self, cells: list[str]) -> bool:
        return any(c.kind != "word" and kind_of(cells[c.index]) == "word" for c in self._layout.columns[:1])


def _judged(cells: list[str], index: int, quality: int | None) -> str:
    """A historian keeps a stale number beside a bad quality."""
    return cells[quality] if quality is not None and cells[quality][:3].lower() == "bad" else cells[index]


def _tag_and_value(layout: Layout, hints: Hints) -> tuple[Column, Column] | None:
    columns = layout.columns
    tags = [column for column in columns if column.words & _TAG_WORDS and column.kind == "word"]
    values = [column for column in columns if column.words & _VALUE_WORDS]
    by_name = [replace(column, index=-1) for column in columns]
    if not tags or len(values) != 1 or all(name and matches(by_name, name) for name in (hints.out, hints.pv)):
        return None
    return tags[0], values[0]
