"""Numbers and tables as plain text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def number(value: object, infinity: str = "-") -> str:
    if isinstance(value, float | int):
        return f"{value:.4g}" if math.isfinite(value) else "-" if math.isnan(value) else infinity
    return "-" if value is None else str(value)


def table(rows: Sequence[Sequence[object]], infinity: str = "-") -> str:
    cells = [[number(value, infinity) for value in row] for row in rows]
    widths = [max(len(row[k]) for row in cells) for k in range(len(cells[0]))]
    return "\n".join(("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells)


def listed(values: Mapping[Any, object]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in values.items())


def warning_lines(warnings: list[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]


def clock_time(seconds: float) -> str:
    minutes, second = divmod(max(round(seconds), 0), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
