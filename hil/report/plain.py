"""Charts and tables as plain data, for a browser to draw."""

import math
from typing import Any

from hil.model.arrays import Floats
from hil.report import style
from hil.report.chart import Chart
from hil.report.tables import Cell, Table

# The browser has a light and a dark colour for each.
_ROLES = {
    style.BLACK: "ink",
    style.GREY: "muted",
    style.SKY: "band",
}


def plain_chart(chart: Chart) -> dict[str, Any]:
    panels = [
        {
            "label": panel.label,
            "height": panel.height,
            "marks": [
                {"x": _numbers(mark.x, 9), "y": _numbers(mark.y, 7), "role": _ROLES.get(mark.colour, "main")}
                | {"look": mark.look, "name": mark.name, "width": mark.width}
                for mark in panel.marks
            ],
        }
        for panel in chart.panels
    ]
    centre, half = chart.square or (0j, None)
    square = half and {"x": centre.real, "y": centre.imag, "half": half}
    words = {"title": chart.title, "label": chart.label, "caption": chart.caption}
    return words | {"panels": panels, "square": square}


def plain_table(table: Table) -> dict[str, Any]:
    def text(cell: Cell | str) -> str:
        return cell if isinstance(cell, str) else f"{cell.text} {cell.aside}".strip()

    rows = [[text(cell) for cell in row] for row in table.rows]
    return {"title": table.title, "head": table.head, "rows": rows, "note": table.note}


def _numbers(values: Floats, digits: int) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values.tolist()]
