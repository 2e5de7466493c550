"""The one table of a result: sets of gains side by side."""

import math
from collections.abc import Mapping

from hil.results.comparison import figure_rows, has_offset, in_one_unit, named_tunings, new_name
from hil.results.design import DesignResult, Tuning
from hil.results.words import rounded, table

_IDEAL_NAMES = {
    "kc": "gain kc",
    "ti": "integral time ti, s",
    "td": "derivative time td, s",
    "b": "set-point weight b",
    "c": "derivative weight c",
}
_UNWEIGHTED = "unweighted_overshoot"


def _typed(value: float | None, *, may_be_off: bool) -> str:
    if value is None:
        return "-"
    return "off" if may_be_off and (value == 0 or math.isinf(value)) else rounded(value, 4)


def _gain_rows(tunings: list[Tuning], names: Mapping[str, str]) -> list[list[object]]:
    """In the device's own form and units where it has `names`. A weight that nobody uses is left out."""
    columns = [{str(k): v for k, v in (each.registers if names else each.pid).items()} for each in tunings]
    rows: list[list[object]] = []
    for key, label in (names or _IDEAL_NAMES).items():
        values = [column.get(key) for column in columns]
        if key != "c" or any(values):
            rows.append(
                [label, *(_typed(value, may_be_off=key in ("i", "d", "ti", "td")) for value in values)]
            )
    return rows


def side_by_side(tunings: Mapping[str, Tuning], result: DesignResult) -> str:
    shown = list(tunings.values())
    rows: list[list[object]] = [["", *tunings]]
    rows += _gain_rows(shown, {str(signal): name for signal, name in result.register_names.items()})
    if result.register_names and any(each.gains.usable and not each.registers for each in shown):
        rows += _gain_rows(shown, {})  # gains that the device cannot hold have only their ideal form
    has_noise = any(0 < each.nominal.get("travel", 0) < math.inf for each in shown)
    is_unweighted_too = any(_UNWEIGHTED in each.nominal for each in shown)
    figures = figure_rows(result.units.get("out", ""), with_travel=has_noise)
    for row in in_one_unit(figures, (each.nominal for each in shown)):
        lines = [row]
        if row.key == "overshoot" and is_unweighted_too:
            lines.append(row._replace(key=_UNWEIGHTED, label="  with no weight, b = 1"))
        if row.key == "overshoot" and any(has_offset(each.nominal) for each in shown):
            lines.append(row._replace(key="offset", label="lasting offset, %"))
        for line in lines:
            cells = (
                line.cell(each.nominal or each.predicted) if each.gains.usable else "-" for each in shown
            )
            rows.append([line.label, *cells])
    return table(rows)


def comparison_text(result: DesignResult) -> list[str]:
    """The sentence on what changes, and the table."""
    if (design := result.as_design()) is None:
        return []
    own = new_name(design)
    tunings = {f"{name}*" if name == own else name: each for name, each in named_tunings(design).items()}
    which = "The nearest gains, which miss the goal" if design.new.misses else "The new gains"
    count = f" Each figure is the worst of {result.point_count} operating points." * (result.point_count > 1)
    note = f"  * {which}, by the method {result.method}.{count}"
    return [*filter(None, [result.summary]), f"{side_by_side(tunings, result)}\n{note}"]
