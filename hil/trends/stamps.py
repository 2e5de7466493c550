"""Dates and times of day as seconds."""

import math
import re
from typing import NamedTuple

import numpy as np

from hil.errors import InputError
from hil.model.arrays import Floats
from hil.trends.dates import day_number, shows_its_order
from hil.trends.findings import Findings
from hil.trends.hints import DATE_ORDERS, Hints
from hil.trends.limits import MAX_DATES

DAY, HOUR = 86400.0, 3600.0
_LONGEST = 80  # characters
_TAIL = (
    r" ?(?:([AaPp])\.? ?[Mm]\.?)? ?(\(?[A-Z]{0,5} ?(?:[-+]\d\d?(?::?\d\d)?)?\)?)"
    r"(?: [A-Z]{3,5}|\[[\w/]+\])?(,? .*\d.*)?"
)
_CLOCKS = (
    re.compile(r"(|.*?[^\d:])(\d{1,4}):(\d\d?)(?::(\d\d?))?(?:([.,:])(\d{1,9}))?" + _TAIL),
    re.compile(r"(.{6,}?[ T_-])(\d\d?)[.-](\d\d)[.-](\d\d)(?:([.,])(\d{1,9}))?" + _TAIL),
    re.compile(r"((?:19|20)\d{6}[ T_-]?)(\d\d)(\d\d)(\d\d)(?:([.,])(\d{1,9}))?" + _TAIL),
    re.compile(r"()(\d\d?)\.(\d\d)\.(\d\d)(,)(\d{1,9})" + _TAIL),
)
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8}
_ZONES |= {"PDT": -7, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}


class Stamp(NamedTuple):
    date: str
    seconds: float  # of the day; NaN if there is no such time
    zone: str
    form: str  # "h:m:s"; "m:s"; or "a:b", which may be either hours and minutes or minutes and seconds


class Moments(NamedTuple):
    seconds: Floats  # NaN where a cell is no time
    period: float | None = None  # after which the clock starts again
    first_day: int | None = None  # of dates in local time: the day from whose start the seconds count


def split_stamp(cell: str) -> Stamp | None:
    if len(cell) > _LONGEST:
        return None
    cell = cell.strip("'[]") if cell.isascii() else " ".join(cell.split())
    for pattern in _CLOCKS:
        if found := pattern.fullmatch(cell):
            break
    else:
        return None
    before, first, second, third, mark, decimals, half, zone, after = found.groups("")
    date = (before.rstrip(" T_-,") + after).strip(" ,").removeprefix("TOD#")
    hours, minutes = int(first), int(second)
    # After a colon comes a count of milliseconds, which some programs do not pad.
    fraction = float(f"0.{decimals.zfill(3) if mark == ':' else decimals}")
    if decimals and not third:
        return Stamp(date, 60 * hours + minutes + fraction, zone, "m:s")
    if half and hours <= 12:
        hours = hours % 12 + 12 * (half in "Pp")
    seconds = 3600 * hours + 60 * minutes + int(third or 0) + fraction
    valid = minutes < 60 and int(third or 0) <= 60 and (hours <= 24 or not date)
    return Stamp(date, seconds if valid else math.nan, zone, "h:m:s" if third or date or half else "a:b")


def read_stamps(cells: list[str], stated_unit: str | None, hints: Hints, findings: Findings) -> Moments:
    dates: dict[str, int] = {}
    zones: dict[str, int] = {}
    clock, date_of, zone_of = np.empty(len(cells)), np.empty(len(cells), int), np.empty(len(cells), int)
    forms = set()
    for k, cell in enumerate(cells):
        # Spreadsheets write midnight as a bare date.
        stamp = split_stamp(cell) or Stamp(cell[:_LONGEST] or "?", 0.0, "", "")
        clock[k] = stamp.seconds
        date_of[k] = dates.setdefault(stamp.date, len(dates))
        zone_of[k] = zones.setdefault(stamp.zone, len(zones))
        forms.add(stamp.form)
        if len(dates) > MAX_DATES:
            raise InputError(f"its times hold more than the limit of {MAX_DATES:,} different dates or words")
    offsets = _offsets(list(zones))[zone_of]
    undated = date_of == dates.get("", -1)
    elapsed_days = any("day" in text and text[:1].isdigit() for text in dates)
    if undated.mean() > 0.5 and not elapsed_days:
        findings.times["format"] = "time of day"
        return _times_of_day(
            np.where(undated, clock - offsets, np.nan), forms, hints.time_unit or stated_unit
        )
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
