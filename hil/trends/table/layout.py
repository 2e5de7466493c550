"""Finds the table below a title block, and its names and units."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest

from hil.errors import InputError
from hil.trends.cells.kinds import Kind, is_value, kind_of
from hil.trends.contents import Grid, Row
from hil.trends.hints import Findings
from hil.trends.limits import HEAD_ROWS, MAX_COLUMNS, require_at_most
from hil.trends.table.columns import Column, time_unit_of

_RUN = 5  # rows of data that begin a table
_HEADER_ROWS = 12
_JUDGED_ROWS = 60
_EMPTY: Kind = "empty"
_UNIT = re.compile(
    r"[(\[].*[)\]]|.{0,3}[%°º/].{0,4}|-+|deg ?.|[mk]?(?:v|a|w|pa|bar|g|m|hz)|[cfk]|rpm|psi.?|pct|percent"
    r"|units?|volts?|[dmyh]{2,4}[-:/.].*",
    re.IGNORECASE,
)
_MISSING = re.compile(
    r"bad.*|nan|null|none|n/?a|#.*[!?a]|no data|[-?*]+|.*(?:fail|failed|timeout)|shutdown", re.IGNORECASE
)
_REMARK = re.compile(r"^(?:#+|//|%(?=\s*\w))\s*")


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    head: list[Row]  # the first rows of data
    above: list[Row]
    header_line: int | None

    def sample(self, column: Column) -> list[str]:
        return [cell for _, cells in self.head for cell in cells[column.index : column.index + 1] if cell]


def layout_of(grid: Grid, findings: Findings) -> Layout:
    rows = []
    for line, cells in islice(grid.rows(), HEAD_ROWS):
        require_at_most(len(cells), MAX_COLUMNS, "columns", f"line {line} has")
        rows.append((line, cells))
    later = [cells for _, cells in rows[len(rows) // 2 :]]
    later = later[:: len(later) // _JUDGED_ROWS + 1 | 1]
    # Footers of a short file must not shape the table.
    later = [cells for cells in later if any(map(is_value, cells))]
    kinds = _column_kinds(later)
    valued = [k for k, kind in enumerate(kinds) if kind not in ("word", "empty")]
    start = _first_data_row(rows, kinds, valued)
    if start is None:
        raise InputError(
            f"it holds no table of numbers with two or more columns within its first {HEAD_ROWS // 2} lines"
            + ("; if it does, give --separator" if grid.separator else "")
        )
    widths = Counter(len(cells) for cells in later if _is_data(cells, kinds, valued))
    width = widths.most_common(1)[0][0] if widths else len(kinds)
    headers = _header_rows(rows[:start], valued, grid)
    header_line = headers[0][0] if headers else None
    names = _aligned(headers[0], kinds[:width], later, grid, findings) if headers else []
    # A signal that is logged only on change may have nothing but its first rows.
    early = _column_kinds([cells for _, cells in rows[start : start + _RUN]])
    kinds = [first if kind == _EMPTY else kind for kind, first in zip_longest(kinds, early, fillvalue=_EMPTY)]
    columns = [
        Column(
            k,
            " ".join(names[k].split()) if k < len(names) else "",
            kinds[k] if k < len(kinds) else "empty",
            tuple(cells[k] for _, cells in headers[1:] if names and k < len(cells) and cells[k]),
        )
        for k in range(max(len(names), width, 0 if grid.separator == " " else valued[-1] + 1))
    ]
    skipped = [k for k, row in rows[:start] if k > (header_line or 0) and "number" in map(kind_of, row)]
    findings.warn_of_rows("Rows above the data were left out, though they hold numbers", skipped)
    return Layout(columns, rows[start:], rows[:start], header_line)


def _column_kinds(rows: list[list[str]]) -> list[Kind]:
    kinds: list[Kind] = []
    for k in range(max(map(len, rows), default=0)):
        cells = [row[k] for row in rows if k < len(row) and row[k] and not _MISSING.fullmatch(row[k])]
        counts = Counter(map(kind_of, cells))
        counts["word"] //= 4  # a signal may be faulty for long, but a column of text seldom holds numbers
        kinds.append(counts.most_common(1)[0][0] if cells else "empty")
    return kinds


def _is_data(cells: list[str], kinds: list[Kind], valued: list[int]) -> bool:
    if len(cells) < 2 or len(cells) <= valued[0]:
        return False
    first = cells[valued[0]]
    if kinds[valued[0]] != "number":
        return kind_of(first) in ("date", "clock", "stamp")
    if not first or _MISSING.fullmatch(first):
        rest = {kind_of(cells[k]) for k in valued[1:] if k < len(cells)}
        return "number" in rest and "word" not in rest
    return kind_of(first) == "number" and not _REMARK.match(cells[0])


def _words_in(cells: list[str], valued: list[int]) -> list[str]:
    own = [cells[k] for k in valued if k < len(cells)]
    return [cell for cell in own if kind_of(cell) == "word" and not _MISSING.fullmatch(cell)]


def _first_data_row(rows: list[Row], kinds: list[Kind], valued: list[int]) -> int | None:
    if not valued:
        return None
    data = [_is_data(cells, kinds, valued) for _, cells in rows]
    end = len(rows)
    runs = (k for k in range(end) if data[k] and sum(data[k : k + _RUN]) >= min(_RUN - 1, end - k))
    start = next(runs, None)
    if start is None or sum(data) < 2:
        return None
    # What looks like data is still the title block if a new and complete header follows it soon.
    above = [cells for _, cells in rows[:start]]
    for k in range(start, min(start + 30, len(rows) // 2)):
        cells = rows[k][1]
        if data[k] or cells in above or len(set(_words_in(cells, valued))) < max(len(valued), 2):
            continue
        if k - start < _RUN or not any(len(_words_in(each, valued)) == len(valued) for each in above[-2:]):
            return next((later for later in range(k, len(rows)) if data[later]), None)
    return start


def _header_rows(above: list[Row], valued: list[int], grid: Grid) -> list[Row]:
    """The row of names, and then the others."""
    rows = []
    for line, cells in above[-_HEADER_ROWS:]:
        cells = [_REMARK.sub("", cells[0]) or "#", *cells[1:]]
        rows.append((line, cells[1:] if grid.separator == " " and cells[0] in ("#", "%") else cells))
    fewest = max(len(valued) / 2, min(len(valued), 2))
    worded = [row for row in rows if len(_words_in(row[1], valued)) >= fewest]
    # Tags may be numbers.
    worded = worded or [row for row in rows[-1:] if len(row[1]) > valued[-1]]

    def merit(row: Row) -> tuple[bool, bool, int, bool, int]:
        cells = [cell for cell in row[1] if cell]
        units = sum(bool(_UNIT.fullmatch(cell) or time_unit_of(cell)) for cell in cells)
        timed = any(re.search("time|date|zeit", cell, re.IGNORECASE) for cell in cells[:2])
        distinct = len({cell for k, cell in enumerate(row[1]) if k in valued and cell})
        return units <= len(cells) / 2, len(row[1]) > valued[-1], distinct, timed, row[0]

    if grid.separator == " ":  # there a title's words would pass for names
        worded = [row for row in worded if len(row[1]) == valued[-1] + 1] or worded[-1:]
    ranked = sorted(worded, key=merit, reverse=True)
    # A unit row may be mostly empty.
    below = [row for row in rows if ranked and row[0] > ranked[0][0] and row not in ranked]
    return ranked + [row for row in below if "number" not in map(kind_of, row[1])]


def _aligned(
    header: Row, kinds: list[Kind], rows: list[list[str]], grid: Grid, findings: Findings
) -> list[str]:
    """The names, one for each column; or none, if they cannot be matched with the columns."""
    line, names = header
    filled = [k for k, kind in enumerate(kinds) if kind != "empty"]
    if grid.split_widely is None and "number" not in kinds[len(names) :]:
        return names
    for each in [names, *([grid.split_widely(line)] if grid.split_widely else [])]:
        each = [name for name in each if name]
        if len(each) == len(filled) - 1 and grid.separator == " " and kinds[:2] == ["date", "clock"]:
            each.insert(1, "")
        if len(each) == len(filled):
            by_place = dict(zip(filled, each, strict=True))
            return [by_place.get(k, "") for k in range(len(kinds))]
    fault = f"line {line} names {len(names)} columns, but the rows have {len(kinds)}"
    if grid.separator == "," and not any("." in cell for cells in rows for cell in cells[1:]):
        raise InputError(
            f"{fault}, as when commas both separate and mark decimals; export it with semicolons"
        )
    findings.warn(f"The names were not used: {fault}.")
    return []
