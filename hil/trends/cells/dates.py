"""Cells as times of day, and as dates in each order that they might be written."""

import math
import re
from datetime import date, datetime
from functools import cache, lru_cache
from typing import Any, NamedTuple

LONGEST_STAMP = 80  # characters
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
_NUMERIC = re.compile(r"(\d{1,4})(?:[-/.年] ?| )(\d\d?)(?:[-/.月] ?| )(\d{1,4})[.日]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_WITHOUT_YEAR = re.compile(r"(\d\d?)[/.](\d\d?)\.?")
_ELAPSED = re.compile(r"(\d{1,4})(?: ?(?:days?|d)|\.)")
_WEEKDAY = re.compile(r"^[^\W\d_]{2,10}\.?,? (?=\d+[-/.]\d)|^(?:L?DT|D|TOD)#")
_PLACES = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}  # of year, month, day
# German, French, Spanish, Italian, Dutch and Portuguese, where they differ from English
_MONTHS = (
    "januar jän janv janvier ene enero gen gennaio januari",
    "februar févr février febrero febbraio februari fev",
    "mär märz mrz mars marzo mrt maart",
    "avr avril abr abril aprile",
    "mai mayo mag maggio mei",
    "juni juin junio giu giugno",
    "juli juil juillet julio lug luglio",
    "août ago agosto augustus",
    "septembre septiembre set settembre",
    "okt oktober octobre octubre ott ottobre out",
    "novembre noviembre",
    "dez dezember déc décembre dic diciembre dicembre",
)


class Stamp(NamedTuple):
    date: str
    seconds: float  # of the day; NaN if there is no such time
    zone: str
    form: str  # "h:m:s"; "m:s"; or "a:b", which may be either hours and minutes or minutes and seconds


def split_stamp(cell: str) -> Stamp | None:
    if len(cell) > LONGEST_STAMP:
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


def looks_like_date(text: str) -> bool:
    return any(day_number(text, order) is not None for order in _PLACES)


def shows_its_order(text: str) -> bool:
    return not re.search(r"(?<!\d)(?<!\d[-/.])\d\d?[-/. ]+\d", text)


@lru_cache(maxsize=2**14)
def day_number(text: str, order: str) -> int | None:
    """As `date.toordinal` counts; for a duration, its whole days."""
    text = _WEEKDAY.sub("", text)
    if elapsed := _ELAPSED.fullmatch(text):
        return int(elapsed[1])
    if _WITHOUT_YEAR.fullmatch(text):
        text = f"{text.rstrip('.')}/2001"
    try:
        if found := _NUMERIC.fullmatch(text) or _COMPACT.fullmatch(text):
            # dateutil swaps day and month by itself when they do not fit, which would hide a wrong order.
            year, month, day = (found[k + 1] for k in _PLACES["year-first" if len(found[1]) == 4 else order])
            if len(year) not in (2, 4):
                return None
            return date(int(year) + 2000 * (len(year) == 2), int(month), int(day)).toordinal()
        return _with_month_name(text, order)
    except (ValueError, OverflowError):
        return None


def _with_month_name(text: str, order: str) -> int | None:
    if len(text) > 40 or not re.search(r"\d", text):
        return None
    reader = _parser()
    if not any(reader.info.month(word) for word in re.findall(r"[^\W\d_]+", text)):
        return None
    plain = re.sub(r"[.,]| de ", " ", text)
    moment = reader.parse(plain, datetime(2001, 1, 1), ignoretz=True, yearfirst=order == "year-first")
    return int(moment.toordinal())


@cache
def _parser() -> Any:
    from dateutil.parser import parser, parserinfo

    names = [(*english, *more.split()) for english, more in zip(parserinfo.MONTHS, _MONTHS, strict=True)]
    return parser(type("Months", (parserinfo,), {"MONTHS": names})())
