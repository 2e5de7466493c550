"""Dates as day numbers, in each order that they might be written."""

import re
from datetime import date, datetime
from functools import cache, lru_cache
from typing import Any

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
