"""Whether 1,234 is a little over one or over a thousand."""

from hil.errors import InputError
from hil.model.arrays import Floats
from hil.trends.findings import Findings
from hil.trends.hints import DECIMAL_MARKS, Hints
from hil.trends.numbers import NumberColumn, proven_marks

_NAMES = {mark: name for name, mark in DECIMAL_MARKS.items()}


class Decimals:
    """A column's own cells decide, then the other columns in use, then the rest of the file."""

    def __init__(
        self, signals: list[NumberColumn], other_cells: list[str], hints: Hints, findings: Findings
    ) -> None:
        self._given = DECIMAL_MARKS.get(hints.decimal or "")
        self._proven = set().union(*(each.proven for each in signals)) or proven_marks(other_cells)
        self._scaled_alike = all(each.all_in_doubt for each in signals)
        self._findings = findings
        for column in signals:
            if self._given and column.proven and self._given not in column.proven:
                raise InputError(
                    f"the column {column.name} has a decimal {_NAMES[min(column.proven)]}, against --decimal"
                )

    def values(self, column: NumberColumn) -> Floats:
        proven = column.proven or self._proven
        mark = self._given or (min(proven) if len(proven) == 1 else None)
        if column.doubtful is not None:
            mark = mark or self._customary(column)
            if not self._given and not column.proven and mark != column.doubtful_mark:
                self._findings.warn(
                    f"In {column.name}, {column.doubtful!r} was read as thousands, since others have a "
                    f"decimal {_NAMES[mark]}. --decimal changes that."
                )
        self._findings.dialect["decimal"] = _NAMES[mark] if mark else None
        return column.values(mark or ".")

    def _customary(self, column: NumberColumn) -> str:
        mark, separator = column.doubtful_mark, self._findings.dialect.get("separator")
        if mark == "." and separator in ("comma", "space") and not self._proven:
            return mark
        # Three decimals in every cell are common. Whole numbers that never leave the thousands are not.
        if column.all_in_doubt and (mark == "." or separator == "semicolon" or self._scaled_alike):
            self._findings.warn(
                f"Numbers could have a decimal {_NAMES[mark]} or a mark for thousands, and were read as "
                "decimals. --decimal changes that."
            )
            return mark
        raise InputError(
            f"in the column {column.name}, the mark in {column.doubtful!r} may be decimal or may group "
            "thousands; give --decimal point or --decimal comma"
        )
