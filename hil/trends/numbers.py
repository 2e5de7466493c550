"""Cells as numbers, with either decimal mark and any grouping of thousands."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hil.errors import InputError
from hil.model.arrays import Floats

EXACT = "e0"  # ends a number that came from a typed cell, and so says nothing about the text around it
SWITCH_WORDS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "wahr": 1.0, "falsch": 0.0}
_LONGEST = 64  # characters
_ODD_UNITS = 0.05  # of a column
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019\uff0e\uff0c\uff0d", "--   '.,-")
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>[.,]?\d(?:[\d.,]|[ '](?=\d{3}))*)(?:[eEdD](?P<power>[-+]?\d{1,3}))?"
    r"(?P<end>[-)]?) ?(?P<unit>(?:[%‰°º]|[^\W\d_])(?:[^\W\d_]|[/°%]|(?<=m)[23]){0,7})?"
)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_MARK = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}})(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_WITHOUT_GROUPS = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


class Number(NamedTuple):
    value: float  # if it is in doubt, with its mark as the decimal one
    mark: str  # the decimal mark that it proves; or, if it is in doubt, the mark that it holds
    in_doubt: bool  # as 1,234 is
    unit: str


def parse_number(cell: str) -> Number | None:
    if len(cell) > _LONGEST:
        return None
    found = _NUMBER.fullmatch((cell if cell.isascii() else cell.translate(_PLAIN)).strip("'\"="))
    if found is None:
        return None
    sign, digits, power, end, unit = found.groups("")
    marks = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(digits)]
    if not marks or (sign == "(") != (end == ")"):
        return None
    held = "." if "." in digits else "," if "," in digits else ""
    mark = marks[0] if len(marks) == 1 else held
    value = float(f"{digits.translate(_WITHOUT_GROUPS[mark or '.'])}e{power or 0}")
    in_doubt = len(marks) == 2 and bool(held) and not power
    return Number(
        -value if sign in ("-", "(") or end else value, "" if power == "0" else mark, in_doubt, unit
    )


def proven_marks(cells: Iterable[str]) -> set[str]:
    return {number.mark for number in map(parse_number, cells) if number and not number.in_doubt} - {""}


class NumberColumn:
    """Read in two steps, since another column may have to tell what 1,234 means in this one."""

    def __init__(self, name: str, cells: list[str]) -> None:
        self.name, self.unit = name, ""
        self.proven: set[str] = set()
        self.doubtful: str | None = None  # the first such cell
        self.all_in_doubt = False
        self._doubts = {mark: np.zeros(len(cells), bool) for mark in ".,"}
        self._values = self._plainly(cells)
        if self._values.size != len(cells):
            self._values = self._cell_by_cell(cells)
        self._values[~np.isfinite(self._values)] = np.nan

    @property
    def doubtful_mark(self) -> str:
        return "." if self._doubts["."].any() else ","

    def values(self, decimal: str) -> Floats:
        """NaN where a cell is no number."""
        grouped = self._doubts["," if decimal == "." else "."]
        return np.where(grouped, np.round(self._values * 1000), self._values)

    def _plainly(self, cells: list[str]) -> Floats:
        """The quick way, for a column with one mark that it proves to be decimal. Otherwise empty."""
        with suppress(ValueError):
            marks = {mark for mark in ".," if any(mark in cell for cell in cells)}
            proof = (c for c in cells if ("." in c or "," in c) and not _EITHER_WAY.fullmatch(c))
            first = next(proof, "")
            if not marks or (len(marks) == 1 and first):
                values = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
                self.proven = set() if first.endswith(EXACT) else marks
                return values
        return np.empty(0)

    def _cell_by_cell(self, cells: list[str]) -> Floats:
        counts = Counter(cells)
        numbers = {cell: number for cell in counts if (number := parse_number(cell))}
        if not numbers:
            return np.array([SWITCH_WORDS.get(cell.casefold(), math.nan) for cell in cells])
        units: Counter[str] = Counter()
        for cell, number in numbers.items():
            units[number.unit] += counts[cell]
        (self.unit, usual), *others = units.most_common()
        if others and others[0][1] > _ODD_UNITS * usual:
            both = " and ".join(repr(unit) if unit else "none" for unit in (self.unit, others[0][0]))
            raise InputError(f"the column {self.name} mixes the units {both}; export it in one unit")
        numbers = {cell: number for cell, number in numbers.items() if number.unit == self.unit}
        self.proven = {number.mark for number in numbers.values() if not number.in_doubt} - {""}
        doubts = {cell: number.mark for cell, number in numbers.items() if number.in_doubt}
        self.doubtful, self.all_in_doubt = next(iter(doubts), None), len(doubts) == len(numbers)
        self._doubts = {mark: np.array([doubts.get(cell) == mark for cell in cells]) for mark in ".,"}
        return np.array([numbers[cell].value if cell in numbers else math.nan for cell in cells])
