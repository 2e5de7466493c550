from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Context

from hil.cli import options as o
from hil.results.words import warning_lines

if TYPE_CHECKING:
    from hil.workflows.identify import Identification, Recording


def identify(
    context: Context,
    goal: dict[str, Any],
    form: dict[str, float],
    files: list[Path] = o.argument("CSV, text, xlsx or a CODESYS trace; one for each point.", "FILE..."),
    time: str | None = o.flag("The time's column: a name, or a number from 0. Default: guessed.", "C"),
    out: str | None = o.flag("The controller output's column. Default: guessed.", "C"),
    pv: str | None = o.flag("The measurement's column. Default: guessed.", "C"),
    sp: str | None = o.flag("The set-point's column, for a loop in automatic. Default: guessed.", "C"),
    sample_time: float | None = o.flag("Seconds between rows, in place of a time column.", "S"),
    out_before: float | None = o.flag("The output before the first row. Default: that row's.", "V"),
    time_unit: str | None = o.flag("ns, us, ms, s, min, h or d. Default: the file's, or s."),
    date_order: str | None = o.flag("day-first, month-first or year-first. Default: guessed."),
    decimal: str | None = o.flag("The decimal mark: point or comma. Default: guessed."),
    separator: str | None = o.flag("comma, semicolon, tab, bar or space. Default: guessed."),
    encoding: str | None = o.flag("Such as utf-8, utf-16 or cp1252. Default: guessed."),
    sheet: str | None = o.flag("A workbook's sheet: a name, or a number from 0."),
    loop: Path | None = o.FOR_LOOP,
    profile: str | None = o.PROFILE,
    b: float | None = o.WEIGHT,
    plot: Path | None = o.PLOT,
) -> None:
    """Fit a model to a recorded trend. With a goal flag or --loop, design for it too.

    hil identify step.csv --style balanced --plot fit.png
    """
    from hil.workflows.design_task import Target
    from hil.workflows.identify import Hints, Identify

    hints = Hints(
        time, out, pv, sample_time, out_before, time_unit, date_order, decimal, separator, encoding, sheet, sp
    )
    target = Target(form | o.given(setpoint_weight=b), loop, profile, o.device_keys(goal))
    result = Identify(files, hints, goal, target, plot).run()
    context.obj.show(result, lambda _: _text(result, verbose=context.obj.verbose))


def _file_text(file: "Recording") -> str:
    times = file.times
    how = [times["format"], times.get("date_order"), "newest first" * times["newest_first"]]
    if times.get("unit_assumed"):
        how.append("taken as seconds (--time-unit changes that)")
    elif "unit" in times:
        how.append(f"in {times['unit']}")
    dialect = (f"{key.replace('_', ' ')} {value}" for key, value in file.dialect.items() if value)
    return (
        f"{file.file}\n"
        f"  Read as:  {', '.join(dialect)}\n"
        f"  Columns:  {file.columns_text}\n"
        f"  Times:    {', '.join(filter(None, how))}\n"
        f"  Samples:  {file.samples:,} over {times['span']:.6g} s, {times['sample_time']:.4g} s apart\n"
        f"  Loop:     {'closed' if file.closed_loop else 'open: no feedback shows in the output'}\n"
        f"  Plant:    {file.description}\n"
        f"  Model:    {file.model}\n"
        f"  Noise:    {file.noise:.2g}, as a standard deviation\n"
        f"  Fit:      {file.fit_percent:.1f} %"
    ) + "".join(f"\n  Found:    {each.message}" for each in file.findings if not each.is_warning)


def _text(result: "Identification", *, verbose: bool) -> str:
    from hil.cli.text.design import design_text

    parts = [
        *map(_file_text, result.files),
        *design_text(result, verbose=verbose),
        "\n".join(warning_lines(result.warnings)),
    ]
    if result.plot:
        parts.append(f"Plot: {result.plot}")
    elif result.method is None and result.status == "ok":
        parts.append("For gains, add a goal flag such as --style balanced, or --loop LOOP.")
    return "\n\n".join(filter(None, parts))
