"""CODESYS trace exports: settings as `key; value`, then each variable's own rows of `; time; value`."""

import re

from hil.trends.contents import Channel, Channels
from hil.trends.formats.delimited import split
from hil.trends.formats.text import Text
from hil.trends.hints import Findings, Hints
from hil.trends.limits import MAX_COLUMNS, require_at_most
from hil.trends.table.columns import Column, signals_among

_VARIABLE = re.compile(r"\d+\.Variable")
_MILLISECONDS, _MICROSECONDS = 16, 32  # bits of the trace's Flags


def separator_of_trace(text: Text) -> str | None:
    """None if it is no trace. One that went through a spreadsheet may have lost its semicolons."""
    return next((mark for mark in ";,\t" if text.holds(rb'(?m)^"?\d+\.Variable"? *' + mark.encode())), None)


def trace_channels(text: Text, separator: str, hints: Hints, findings: Findings) -> Channels:
    variables: list[tuple[str, Channel]] = []
    unit, in_data, strays = "ms", False, []
    for line, cells in split(text.lines(), separator):
        key, first, second = [*cells, "", ""][:3]
        if in_data and not key:
            variables[-1][1].add(line, first, second)
        elif _VARIABLE.fullmatch(key):
            variables.append((first, Channel(repr(first[:60]), time_unit=unit)))
            in_data = False
            require_at_most(len(variables), MAX_COLUMNS, "variables")
        elif variables and re.fullmatch(r"\d+\.Data", key):
            in_data = True
        elif key == "Flags" and not variables and re.fullmatch(r"[0-9]{1,10}", first):
            unit = "us" if int(first) & (_MILLISECONDS | _MICROSECONDS) == _MICROSECONDS else "ms"
        elif not key or (in_data and not re.match(r"\d+\.\w", key)):
            strays.append(line)
    findings.dialect |= {"format": "codesys", "separator": "semicolon" if separator == ";" else separator}
    findings.warn_of_rows("Rows that belong to no variable were left out", strays)
    if hints.time is not None:
        findings.warn("--time was not used: each variable of a trace has its own times.")
    columns = [Column(k, name) for k, (name, _) in enumerate(variables)]
    out, pv, sp = signals_among(columns, [], hints, findings)
    return Channels(variables[out.index][1], variables[pv.index][1], variables[sp.index][1] if sp else None)
