"""Puts rows in the order of time, and refuses times that cannot be trusted."""

from datetime import date

import numpy as np

from hil.errors import InputError
from hil.model.arrays import Floats
from hil.trends.hints import Findings
from hil.trends.times.moments import DAY, HOUR, Moments, usual_step

_CROWDED = 6  # pairs of rows; more are a second recording
_COARSE = 0.3  # the share of repeated stamps that shows a clock slower than the logger
_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def in_order(
    moments: Moments, values: Floats, lines: np.ndarray, findings: Findings
) -> tuple[np.ndarray, Floats]:
    """The rows' indices, oldest first, and their times. `values` has a column for each signal."""
    times, rows = moments.seconds, np.arange(lines.size)
    if moments.period:
        times = np.unwrap(times, period=moments.period)
    if np.sign(np.diff(times)).sum() < 0:
        rows, times = rows[::-1], times[::-1]
        findings.times["newest_first"] = True
    if moments.first_day is not None:
        times = _without_summer_time(times, moments.first_day, lines[rows], findings)
    late = times < np.maximum.accumulate(times)
    if late.any():
        order = np.argsort(times, kind="stable")
        if not _fit_in(times, order, late, values[rows]):
            at = int(np.argmax(late))
            raise InputError(
                f"at line {lines[rows[at]]} the time goes back by {times[at - 1] - times[at]:.6g} s, "
                "as when a clock is set or a second recording begins; keep one recording in a file"
            )
        findings.warn_of_rows("Rows out of order were sorted by time", lines[rows[late]])
        rows, times = rows[order], times[order]
    return rows, _spread(times, values[rows], findings)


def _without_summer_time(times: Floats, first_day: int, lines: np.ndarray, findings: Findings) -> Floats:
    """Clocks change by one hour, on the hour, early on a Sunday in spring or autumn."""
    step, steps, mended = usual_step(times), np.diff(times), times.copy()
    if step > HOUR / 4:
        return times
    for at in np.flatnonzero(np.abs(np.abs(steps - step) - HOUR) <= step / 2) + 1:
        day, clock = date.fromordinal(max(first_day + int(times[at] // DAY), 1)), times[at] % DAY
        on_the_hour = HOUR <= clock < 5 * HOUR and clock % HOUR <= 1.5 * step
        if on_the_hour and day.isoweekday() == 7 and day.month in _CHANGE_MONTHS:
            mended[at:] -= np.copysign(HOUR, steps[at - 1])
            findings.warn(f"At line {lines[at]} the clock changes for summer time; that hour was corrected.")
    return mended


def _fit_in(times: Floats, order: np.ndarray, late: np.ndarray, values: Floats) -> bool:
    """Late rows belong if they fill holes or repeat other rows, and not if they crowd them or lie apart."""
    ordered = times[order]
    step = usual_step(times if np.mean(np.diff(times) >= 0) > 0.9 else ordered)
    gaps, meeting = np.diff(ordered), np.diff(late[order])
    copies = (gaps == 0) & _same_as_before(values[order])
    crowded = np.count_nonzero(meeting & (gaps < 0.6 * step) & ~copies)
    return int(crowded) <= _CROWDED and not np.any(meeting & (gaps > 10 * step))


def _same_as_before(values: Floats) -> np.ndarray:
    same: np.ndarray = np.all((values[1:] == values[:-1]) | np.isnan(values[1:] - values[:-1]), axis=1)
    return same


def _spread(times: Floats, values: Floats, findings: Findings) -> Floats:
    """Where the stamps are coarser than the sampling, the rows of each one share its interval."""
    repeated = np.diff(times) == 0
    if repeated.sum() < _COARSE * repeated.size or _same_as_before(values)[repeated].all():
        return times
    ticks, starts, counts = np.unique(times, return_index=True, return_counts=True)
    if ticks.size < 3:
        return times
    tick = usual_step(ticks)
    usual = float(np.median(counts[1:-1]))
    spacing, begins = tick / counts, ticks.copy()
    # The first and the last interval are only partly recorded.
    spacing[[0, -1]] = tick / np.maximum(counts[[0, -1]], usual)
    begins[0] += tick - counts[0] * spacing[0]
    spacing[1:-1] = np.minimum(spacing[1:-1], np.diff(ticks)[1:] / counts[1:-1])
    findings.warn(f"About {usual:g} rows share each time stamp, and were spread evenly over its {tick:g} s.")
    spread: Floats = np.repeat(begins - starts * spacing, counts)
    return np.sort(spread + np.arange(times.size) * np.repeat(spacing, counts))
