"""A column of times as seconds: from dates and times of day, or from plain numbers."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np

from hil.errors import InputError
from hil.model.arrays import Floats
from hil.trends.cells.dates import LONGEST_STAMP, Stamp, day_number, shows_its_order, split_stamp
from hil.trends.hints import DATE_ORDERS, SECONDS_IN, Findings, Hints
from hil.trends.limits import MAX_DATES, require_at_most

DAY, HOUR = 86400.0, 3600.0
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8}
_ZONES |= {"PDT": -7, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_EPOCH = 6e8, 4.2e9  # seconds: 1989 to 2103
_SERIAL = 30_000, 70_000  # days: 1982 to 2091
_SERIAL_ZERO = date(1899, 12, 30).toordinal()


class Moments(NamedTuple):
    seconds: Floats  # NaN where a cell is no time
    period: float | None = None  # after which the clock starts again
    first_day: int | None = None  # of dates in local time: the day from whose start the seconds count


def usual_step(times: Floats) -> float:
    steps = np.abs(np.diff(times))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def read_stamps(cells: list[str], stated_unit: str | None, hints: Hints, findings: Findings) -> Moments:
    dates: dict[str, int] = {}
    zones: dict[str, int] = {}
    clock, date_of, zone_of = np.empty(len(cells)), np.empty(len(cells), int), np.empty(len(cells), int)
    forms = set()
    for k, cell in enumerate(cells):
        # Spreadsheets write midnight as a bare date.
        stamp = split_stamp(cell) or Stamp(cell[:LONGEST_STAMP] or "?", 0.0, "", "")
        clock[k] = stamp.seconds
        date_of[k] = dates.setdefault(stamp.date, len(dates))
        zone_of[k] = zones.setdefault(stamp.zone, len(zones))
        forms.add(stamp.form)
        require_at_most(len(dates), MAX_DATES, "different dates or words", "its times hold")
    offsets = _offsets(list(zones))[zone_of]
    undated = date_of == dates.get("", -1)
    elapsed_days = any("day" in text and text[:1].isdigit() for text in dates)
    if undated.mean() > 0.5 and not elapsed_days:
        findings.times["format"] = "time of day"
        unit = hints.time_unit or stated_unit
        return _times_of_day(np.where(undated, clock - offsets, np.nan), forms, unit)
    findings.times["format"] = "date and time"
    texts = ["0 days" if elapsed_days and not text else text for text in dates]
    seconds, first_day = _dated(texts, date_of, clock - offsets, hints, findings)
    return Moments(seconds, None, None if any(zones) else first_day)


def _offsets(zones: list[str]) -> Floats:
    offsets = []
    for zone in zones:
        name = zone.strip("() ")
        if found := re.search(r"([-+])(\d\d?):?(\d\d)?$", name):
            offsets.append(int(f"{found[1]}1") * (HOUR * int(found[2]) + 60 * int(found[3] or 0)))
        elif name and name not in _ZONES and sum(map(bool, zones)) > 1:
            raise InputError(f"its times are in several zones, and {name} is unknown; export them in UTC")
        else:
            offsets.append(HOUR * _ZONES.get(name, 0))
    # A row that names no zone, among rows that do, is in theirs.
    usual = next((offset for zone, offset in zip(zones, offsets, strict=True) if zone), 0.0)
    return np.array([offset - usual if zone else 0.0 for zone, offset in zip(zones, offsets, strict=True)])


def _times_of_day(clock: Floats, forms: set[str], unit: str | None) -> Moments:
    if "a:b" in forms and "m:s" in forms:
        raise InputError(
            "some of its times have decimals and some, such as 12:30, have none; write all alike"
        )
    period = HOUR if forms - {""} == {"m:s"} else DAY
    if forms - {""} == {"a:b"}:
        if unit not in ("s", "min"):
            raise InputError(
                "a time such as 12:30 may be hours and minutes, or minutes and seconds; give --time-unit min "
                "for the first or --time-unit s for the second"
            )
        if unit == "s":
            clock, period = clock / 60, HOUR
    return Moments(clock, None if np.any(clock > period) else period)


def _dated(
    dates: list[str], date_of: np.ndarray, clock: Floats, hints: Hints, findings: Findings
) -> tuple[Floats, int]:
    days = {order: np.array([day_number(text, order) for text in dates], float) for order in DATE_ORDERS}
    real = np.any([np.isfinite(each) for each in days.values()], axis=0)
    if not real.any():
        return np.full(clock.size, np.nan), 0
    example = dates[int(np.argmax(real))]
    orders = [hints.date_order] if hints.date_order else DATE_ORDERS
    fitting = [order for order in orders if np.isfinite(days[order][real]).all()]
    if not fitting:
        odd = dates[int(np.argmax(real & np.isnan(days[orders[0]])))]
        fault = "against --date-order" if hints.date_order else "and no other order fits all its dates"
        raise InputError(f"the date {odd!r} is not {orders[0]}, {fault}")
    readings = {order: (days[order] - days[order][real].min())[date_of] * DAY + clock for order in fitting}

    def alike(orders: list[str]) -> bool:
        return all(np.array_equal(readings[orders[0]], readings[each], equal_nan=True) for each in orders)

    if not alike(fitting):
        # A wrong order turns the step over midnight into a month or a year.
        fitting = [order for order in fitting if np.nanmax(np.diff(np.sort(readings[order]))) < DAY / 2]
        if not fitting or not alike(fitting):
            raise InputError(
                f"dates such as {example!r} can be read in more than one order; give --date-order day-first "
                "or --date-order month-first"
            )
        findings.warn(f"Dates were read {fitting[0]}, which leaves no gap. --date-order changes that.")
    if len(fitting) == 1 and not shows_its_order(example):
        findings.times["date_order"] = fitting[0]
    return readings[fitting[0]], int(days[fitting[0]][real].min())


def read_elapsed(numbers: Floats, unit: str | None, findings: Findings) -> Moments:
    """Of plain numbers: elapsed, since 1970, or a spreadsheet's days."""
    known = numbers[np.isfinite(numbers)]
    if not (step := usual_step(known)):
        return Moments(numbers)
    size, form = float(np.median(known)), "elapsed"
    if unit is None:
        unit, form = _unit_by_size(size, step)
        findings.times["unit_assumed"] = form == "elapsed"
    findings.times |= {"format": form, "unit": unit}
    start = np.floor(known.min())
    seconds = (numbers - start) * SECONDS_IN[unit]
    if unit == "d":  # a double holds a date to about a microsecond
        dated = _SERIAL[0] < size < _SERIAL[1]
        period = DAY if known.min() >= 0 and known.max() < 1 else None
        return Moments(np.round(seconds, 3), period, _SERIAL_ZERO + int(start) if dated else None)
    return Moments(np.round(seconds, 6) if form == "epoch" else seconds)


def _unit_by_size(size: float, step: float) -> tuple[str, str]:
    for unit in ("ms", "us", "ns"):
        if _EPOCH[0] < size * SECONDS_IN[unit] < _EPOCH[1]:
            return unit, "epoch"
    ambiguity = None
    if _SERIAL[0] < size < _SERIAL[1] and step < 0.045:
        if step * DAY < 75 or (_is_whole(step * DAY / 60) and not _is_round(step)):
            return "d", "spreadsheet date"
        ambiguity = "seconds or a spreadsheet's days"
    elif size < 2 and step < 1e-3 and _is_whole(step * DAY) and not _is_round(step):
        ambiguity = "seconds or fractions of a day"
    elif step >= 95 and abs(step - 60 * round(step / 60)) > 2:  # slow logs count in whole minutes
        ambiguity = "seconds or milliseconds"
    if ambiguity:
        raise InputError(
            f"its times have no unit and lie {step:.4g} apart, so they may be {ambiguity}; "
            f"give --time-unit, one of {', '.join(SECONDS_IN)}"
        )
    return "s", "epoch" if _EPOCH[0] < size < _EPOCH[1] else "elapsed"


def _is_whole(value: float) -> bool:
    return value > 0.5 and abs(value - round(value)) < 0.01


def _is_round(value: float) -> bool:
    return abs(float(f"{value:.2g}") / value - 1) < 5e-4
