"""The tables of a report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from drivers.device import GAIN_SIGNALS, Signal, Values
from hil.design.goal import ENTRIES
from hil.model.description import describe
from hil.report.subject import Subject
from hil.report.summary import fate
from hil.results.comparison import (
    OLD,
    Row,
    figure_rows,
    in_one_unit,
    is_stable,
    named_tunings,
    new_name,
    register_names,
)
from hil.results.plant import plant_words
from hil.results.words import duration, rounded
from hil.store.run import StoredCompensator, StoredDesign, StoredTuning

_MOST_ROWS = 40
_MARGINS = ("gain_margin", "phase_margin", "delay_margin")
_PID_HEAD = ["kc", "ti, s", "td, s", "b"]


@dataclass(frozen=True)
class Cell:
    text: str
    aside: str = ""  # in smaller type
    look: Literal["", "met", "missed", "wished"] = ""


@dataclass(frozen=True)
class Table:
    title: str
    head: list[str]
    rows: Sequence[Sequence[Cell | str]]
    note: str = ""
    # On a phone, a `stacked` row has its name above its cells, and `cards` also name each cell.
    layout: Literal["plain", "words", "stacked", "cards"] = "plain"
    bold_row: str | None = None
    bold_column: str | None = None


def _register_rows(subject: Subject, columns: Sequence[Values]) -> list[list[str]]:
    device = subject.loop.device

    def typed(signal: Signal, values: Values) -> str:
        info, value = device.describe(signal), values.get(signal, math.nan)
        if value == 0 and info.has_off_code:
            return "off"
        # A scaled whole number is shown in full. Further digits of a float change nothing.
        return rounded(value, 9 if info.resolution else 5)

    names = register_names(device, subject.loop.pv_unit)
    signals = [signal for signal in GAIN_SIGNALS if any(signal in values for values in columns)]
    return [[names.get(s, s), *(typed(s, each) for each in columns)] for s in signals]


def gains(subject: Subject) -> Table | None:
    run, device, words = subject.run, subject.loop.device, fate(subject)
    columns: dict[str, Values] = {}
    if run.found and device.has_pid:
        columns[words.found] = run.found
    if subject.new_registers:
        columns[words.new] = subject.new_registers
    if not columns:
        return None
    title = words.title if subject.new_registers else "Gains, as found in the device"
    note = f"{device.pid.form.capitalize()} form, {device.pid.action} action"
    note += ", in the device's own units." if device.has_pid else "."
    rows = _register_rows(subject, list(columns.values()))
    return Table(title, ["Setting", *columns], rows, note, bold_column=words.new)


def _figure_rows(subject: Subject) -> list[Row]:
    unit = subject.loop.out_unit
    return [*figure_rows(unit), Row("output_noise", f"output noise, {unit}" if unit else "output noise")]


def _nominal(subject: Subject, tuning: StoredTuning, row: Row) -> str:
    return row.cell(subject.nominal(tuning)) if tuning.gains.usable else "no control"


def _with_worst_case(subject: Subject, tuning: StoredTuning | StoredCompensator, row: Row) -> Cell:
    is_judged = row.key in ENTRIES and is_stable(tuning.predicted)
    worst = f"({row.cell(tuning.predicted)})" if is_judged else ""
    if isinstance(tuning, StoredTuning):
        return Cell(_nominal(subject, tuning, row), worst)
    return Cell("" if worst else row.cell(tuning.predicted), worst)


def _against_the_goal(design: StoredDesign, worst: float, row: Row) -> Cell:
    limit, wish = design.goal.get(row.key), design.wishes.get(row.key)
    if limit is not None and worst > limit:
        return Cell("✗ missed", f"≤ {row.words(limit)}", "missed")
    if wish is not None and worst > wish:
        return Cell("△ not reached", f"≤ {row.words(wish)}", "wished")
    limit = limit if wish is None else wish
    return Cell("") if limit is None else Cell("✓ met", f"≤ {row.words(limit)}", "met")


def figures(subject: Subject) -> Table | None:
    """The nominal figures, with the worst case and the goal beside them."""
    design = subject.run.design
    rows = [row for row in _figure_rows(subject) if row.key not in _MARGINS]
    if design is None:
        if subject.run.command == "rollback":
            return None
        limits = subject.loop.full_goal.model_dump()
        entries = [[r.label, f"≤ {r.words(limits[r.key])}"] for r in rows if limits.get(r.key) is not None]
        entries += [["style", limits["style"]]] * bool(limits.get("style"))
        return Table(
            "The goal", ["Entry", "Asked for"], entries, "This run made no design, so nothing was judged."
        )
    judged = design.compensator if design.compensator and design.new.misses else design.new
    new = fate(subject).new
    named = {"Old": design.old, new: design.new, "Compensator": design.compensator}
    columns = {name: each for name, each in named.items() if each}
    rows = in_one_unit(rows, map(subject.nominal, named_tunings(design).values()))
    cells = [
        [
            Cell(row.label),
            *(_with_worst_case(subject, each, row) for each in columns.values()),
            _against_the_goal(design, judged.predicted.get(row.key, math.nan), row),
        ]
        for row in rows
    ]
    where = ", at the operating point where each is worst" * (len(subject.points) > 1)
    whose = "the compensator's" if judged is design.compensator else "the"
    note = (
        f"Predicted by the models{where}. The goal is judged on {whose} worst case, in brackets, which "
        "allows for what the test left unknown."
    )
    if any(row[-1].look == "wished" for row in cells):
        note += " △ marks an aim of the style that was not reached, which is a warning and no failure."
    layout: Literal["stacked", "plain"] = "stacked" if design.compensator else "plain"
    return Table("What the gains do", ["Figure", *columns, "Goal"], cells, note, layout, bold_column=new)


def side_by_side(subject: Subject, design: StoredDesign) -> Table:
    columns = named_tunings(design)
    own = {OLD: subject.run.found, new_name(design): design.registers}
    rows = [
        [row.label, *(_nominal(subject, each, row) for each in columns.values())]
        for row in in_one_unit(figure_rows(subject.loop.out_unit), map(subject.nominal, columns.values()))
    ]
    if design.styles:
        rows += _register_rows(subject, [own.get(name, each.registers) for name, each in columns.items()])
    note = (
        f"This run's choice is in bold. The load error is the area under the error after a load worth 1 "
        f"{subject.loop.out_unit or 'unit'} of output, in {subject.pv_unit} times seconds. Valve travel is "
        "what noise alone causes. The margins say how much more gain, phase lag or dead time would make the "
        "loop unstable. Peak sensitivity sums them up: 1.3 is very safe, and above 2 the loop rings."
    )
    if any(0 < subject.nominal(each).get("gain_margin", 1) < 1 for each in columns.values()):
        note += " A gain margin such as 1/4 means that the nearer danger is too little gain."
    return Table(
        "",
        ["Figure", *columns],
        rows,
        note,
        "stacked" if design.styles else "plain",
        bold_column=new_name(design),
    )


def control(subject: Subject) -> Table | None:
    if (log := subject.run.control) is None:
        return None
    rows = [
        [f"set-point, {subject.pv_unit}", rounded(log.setpoint, 5)],
        ["duration", duration(log.duration)],
        [f"area under the error, {subject.pv_unit} times s", rounded(log.iae)],
        [f"last error, {subject.pv_unit}", rounded(log.final_error)],
    ]
    return Table("Control from this computer", ["Controller", log.controller], rows)


def plant(subject: Subject) -> Table:
    units = subject.loop.pv_unit, subject.loop.out_unit
    rows = [[subject.point_label(k), plant_words(describe(m), *units)] for k, m in enumerate(subject.family)]
    note = "The true value lies within the ± about 19 times in 20. Very quick lags count as dead time."
    return Table("", ["Operating point", "The plant there"], rows, note, "words")


def _pid_cells(pid: dict[str, float]) -> list[str]:
    return [rounded(float(pid[key]), 4) for key in ("kc", "ti", "td", "b")]


def _verdict(tuning: StoredTuning) -> Cell:
    if not tuning.misses:
        return Cell("✓ met", look="met")
    entry = tuning.misses[0].partition(" is ")[0]
    cause = entry.replace("max_", "peak ").replace("_", " ") if entry in ENTRIES else tuning.misses[0]
    return Cell(f"✗ {cause}", look="missed")


def methods(subject: Subject, design: StoredDesign) -> list[Table]:
    shown = [row for row in figure_rows("") if row.key in (*ENTRIES, "load_iae")]
    shown = in_one_unit(shown, (each.predicted for each in design.compared.values()))
    compared: list[list[Cell | str]] = [
        [name, *_pid_cells(each.pid), *(row.cell(each.predicted) for row in shown), _verdict(each)]
        for name, each in list(design.compared.items())[:_MOST_ROWS]
    ]
    head = ["Method", *_PID_HEAD, *(row.label for row in shown), "Goal"]
    note = (
        "Every figure here is the worst case, and the chosen method is in bold. Gains are in the ideal form, "
    )
    note += f"where kc is the change of output for an error of 1 {subject.loop.pv_unit or 'unit'}."
    tables = [Table("Methods compared", head, compared, note, "cards", design.method)] * bool(compared)
    if design.skipped:
        rows = [list(each) for each in design.skipped.items()][:_MOST_ROWS]
        tables.append(Table("Methods that do not apply", ["Method", "Why"], rows, layout="words"))
    if design.compensator:
        rows = [[name, rounded(value, 4)] for name, value in design.compensator.parameters.items()]
        note = f"Model: {design.compensator.model}"
        tables.append(Table("The compensator", ["Parameter", "Value"], rows[:_MOST_ROWS], note))
    if design.schedule:
        rows = [
            [entry["point"], *_pid_cells(entry["pid"]), rounded(float(entry["improvement"]))]
            for entry in design.schedule[:_MOST_ROWS]
        ]
        note = "One PID for each point would do much better than one for all."
        tables.append(
            Table("A schedule", ["Point", *_PID_HEAD, "times less load error"], rows, note, "stacked")
        )
    return tables
