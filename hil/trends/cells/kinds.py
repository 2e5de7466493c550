"""What a cell looks like."""

from typing import Literal

from hil.trends.cells.dates import looks_like_date, split_stamp
from hil.trends.cells.numbers import SWITCH_WORDS, parse_number

Kind = Literal["empty", "number", "date", "clock", "stamp", "word"]


def kind_of(cell: str) -> Kind:
    """A stamp is a date with a clock."""
    if not cell:
        return "empty"
    if parse_number(cell) is not None or cell.casefold() in SWITCH_WORDS:
        return "number"
    if parts := split_stamp(cell):
        return "clock" if not parts.date else "stamp" if looks_like_date(parts.date) else "word"
    return "date" if looks_like_date(cell) else "word"


def is_value(cell: str) -> bool:
    """A number or a time."""
    return kind_of(cell) not in ("word", "empty")
