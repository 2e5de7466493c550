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
from hil.trends.hints import DECIMAL_MARKS, Findings, Hints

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
_NAMES = {mark: name for name, mark in DECIMAL_MARKS.items()}


class Number(NamedTuple):
    value: float  # if it is ambiguous, with its mark as the decimal one
    mark: str  # the decimal mark that it proves; or, if it is ambiguous, the mark that it holds
    ambiguous: bool  # as 1,234 is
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
    ambiguous = len(marks) == 2 and bool(held) and not power
    is_negative = sign in ("-", "(") or end
    return Number(-value if is_negative else value, "" if power == "0" else mark, ambiguous, unit)


def proven_marks(cells: Iterable[str]) -> set[str]:
    return {number.mark for number in map(parse_number, cells) if number and not number.ambiguous} - {""}


class NumberColumn:
    """Read in two steps, since another column may have to tell what 1,234 means in this one."""

    def __init__(self, name: str, cells: list[str]) -> None:
        self.name, self.unit = name, ""
        self.proven: set[str] = set()
        self.example: str | None = None  # the first ambiguous cell
        self.all_ambiguous = False
        self._ambiguous = {mark: np.zeros(len(cells), bool) for mark in ".,"}
        self._values = self._plainly(cells)
        if self._values.size != len(cells):
            self._values = self._cell_by_cell(cells)
        self._values[~np.isfinite(self._values)] = np.nan

    @property
    def ambiguous_mark(self) -> str:
        return "." if self._ambiguous["."].any() else ","

    def values(self, decimal: str) -> Floats:
        """NaN where a cell is no number."""
        grouped = self._ambiguous["," if decimal == "." else "."]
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
        self.proven = {number.mark for number in numbers.values() if not number.ambiguous} - {""}
        marks = {cell: number.mark for cell, number in numbers.items() if number.ambiguous}
        self.example, self.all_ambiguous = next(iter(marks), None), len(marks) == len(numbers)
        self._ambiguous = {mark: np.array([marks.get(cell) == mark for cell in cells]) for mark in ".,"}
        return np.array([numbers[cell].value if cell in numbers else math.nan for cell in cells])


class Decimals:
    """Whether 1,234 is a little over one or over a thousand.

    A column's own cells decide, then the other columns in use, then the rest of the file.
    """

    def __init__(
        self, signals: list[NumberColumn], other_cells: list[str], hints: Hints, findings: Findings
    ) -> None:
        self._given = DECIMAL_MARKS.get(hints.decimal or "")
        self._proven = set().union(*(each.proven for each in signals)) or proven_marks(other_cells)
        self._scaled_alike = all(each.all_ambiguous for each in signals)
        self._findings = findings
        for column in signals:
            if self._given and column.proven and self._given not in column.proven:
                raise InputError(
                    f"the column {column.name} has a decimal {_NAMES[min(column.proven)]}, against --decimal"
                )

    def values(self, column: NumberColumn) -> Floats:
        proven = column.proven or self._proven
        mark = self._given or (min(proven) if len(proven) == 1 else None)
        if column.example is not None:
            mark = mark or self._customary(column)
            if not self._given and not column.proven and mark != column.ambiguous_mark:
                self._findings.warn(
                    f"In {column.name}, {column.example!r} was read as thousands, since others have a "
                    f"decimal {_NAMES[mark]}. --decimal changes that."
                )
        self._findings.dialect["decimal"] = _NAMES[mark] if mark else None
        return column.values(mark or ".")

    def _customary(self, column: NumberColumn) -> str:
        mark, separator = column.ambiguous_mark, self._findings.dialect.get("separator")
        if mark == "." and separator in ("comma", "space") and not self._proven:
            return mark
        # Three decimals in every cell are common. Whole numbers that never leave the thousands are not.
        if column.all_ambiguous and (mark == "." or separator == "semicolon" or self._scaled_alike):
            self._findings.warn(
                f"Numbers could have a decimal {_NAMES[mark]} or a mark for thousands, and were read as "
                "decimals. --decimal changes that."
            )
            return mark
        raise InputError(
            f"in the column {column.name}, the mark in {column.example!r} may be decimal or may group "
            "thousands; give --decimal point or --decimal comma"
        )
