"""Gives each row of the two channels its time."""

from typing import NamedTuple

import numpy as np

from hil.errors import InputError
from hil.model.arrays import Floats
from hil.trends.cells.dates import split_stamp
from hil.trends.cells.kinds import kind_of
from hil.trends.cells.numbers import Decimals, NumberColumn
from hil.trends.contents import Channel
from hil.trends.hints import Findings, Hints
from hil.trends.table.columns import time_unit_of
from hil.trends.times.moments import Moments, read_elapsed, read_stamps, usual_step
from hil.trends.times.ordering import in_order

_JUDGED = 50  # cells
_MOST_UNTIMED = 0.25  # of the rows


class Series(NamedTuple):
    """Oldest first. A value is NaN where the row has none."""

    times: Floats
    values: Floats
    lines: np.ndarray


Signal = tuple[Channel, Floats]


def timed(out: Signal, pv: Signal, decimals: Decimals, hints: Hints, findings: Findings) -> list[Series]:
    if hints.sample_time is None:
        return _by_the_clock(out, pv, decimals, hints, findings)
    if out[0].lines is not pv[0].lines:
        raise InputError(
            "each of its signals has its own times, so --sample-time does not apply; leave it out"
        )
    direction, seen = 1, Findings()
    if pv[0].times:
        try:
            step = usual_step(_by_the_clock(out, pv, decimals, hints, seen)[1].times)
            if abs(step / hints.sample_time - 1) > 0.05:
                findings.warn(f"--sample-time was used, though the file's own times lie {step:.4g} s apart.")
        except InputError:  # the flag is also the way round times that cannot be read
            findings.warn("The file's own times cannot be used, so its rows were taken as oldest first.")
        direction = -1 if seen.times.get("newest_first") else 1
    findings.columns["time"] = None
    findings.times |= {"format": "sample time", "unit": "s", "newest_first": direction < 0}
    times, lines = np.arange(pv[1].size) * hints.sample_time, np.array(pv[0].lines)
    skips = lines[:-1][np.diff(lines) > usual_step(lines)] + 1
    findings.warn_of_rows("Rows without data were not counted as samples", skips)
    return [Series(times, values[::direction], lines[::direction]) for _, values in (out, pv)]


def _by_the_clock(
    out: Signal, pv: Signal, decimals: Decimals, hints: Hints, findings: Findings
) -> list[Series]:
    shared = out[0].times is pv[0].times
    cells = pv[0].times if shared else out[0].times + pv[0].times  # read as one, so in one way
    moments = _moments(cells, pv[0].time_unit, decimals, hints, findings)
    series = []
    for signals, offset in [((out, pv), 0)] if shared else [((out,), 0), ((pv,), len(out[0].times))]:
        channel, values = signals[0][0], np.column_stack([values for _, values in signals])
        lines, seconds = np.array(channel.lines), moments.seconds[offset : offset + len(values)]
        filled = np.isfinite(values).any(axis=1)
        untimed, kept = filled & np.isnan(seconds), filled & np.isfinite(seconds)
        if untimed.sum() > _MOST_UNTIMED * filled.sum():
            at = int(np.argmax(untimed))
            raise InputError(
                f"{untimed.sum():,} of its times cannot be read, such as {channel.times[at]!r:.60} in line "
                f"{lines[at]}; give another --time, or --sample-time"
            )
        findings.warn_of_rows("Rows without a readable time were left out", lines[untimed])
        rows, times = in_order(moments._replace(seconds=seconds[kept]), values[kept], lines[kept], findings)
        series += [Series(times, column[kept][rows], lines[kept][rows]) for column in values.T]
    if moments.period:  # the two may have been counted from different midnights
        turns = round((series[1].times[0] - series[0].times[0]) / moments.period)
        series[0] = series[0]._replace(times=series[0].times + turns * moments.period)
    return series


def _moments(
    cells: list[str], unit: str | None, decimals: Decimals, hints: Hints, findings: Findings
) -> Moments:
    sample = [cell for cell in cells[:: len(cells) // _JUDGED + 1] if cell]
    if sum(kind_of(cell) == "number" and not split_stamp(cell) for cell in sample) <= len(sample) / 2:
        return read_stamps(cells, unit, hints, findings)
    column = NumberColumn("of times", cells)
    if column.unit and not (hints.time_unit or time_unit_of(column.unit)):
        raise InputError(f"its times are in the unknown unit {column.unit!r}; give --time-unit")
    unit = hints.time_unit or time_unit_of(column.unit) or unit
    return read_elapsed(decimals.values(column), unit, findings)
