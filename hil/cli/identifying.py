"""`hil identify`: models from trend files, and a design for them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hil.cli.design_task import DesignTask, design_task
from hil.cli.output import Output
from hil.cli.render import design_text, number
from hil.design.choice import choose
from hil.design.method import NotApplicableError
from hil.errors import InputError
from hil.experiment.workers import InlineWorker
from hil.identify.fit import Fit, UnusableRecordError
from hil.identify.recording import fit_recording, warnings_about
from hil.model.family import Circle, Family, family_pace
from hil.store.run import StoredDesign
from hil.summary import circle_summary, design_summary, nearest_goal, plain
from hil.trends.hints import Hints
from hil.trends.limits import MAX_FILES
from hil.trends.reading import read_trend

_ROLES = {"time": "time", "out_time": "the output's time", "out": "output", "pv": "measurement"}


def identify(
    output: Output,
    files: Sequence[Path],
    hints: Hints,
    typed: Mapping[str, Any],
    form: Mapping[str, float],
    device_file: Path | None,
    plot: Path | None,
) -> None:
    if len(files) > MAX_FILES:
        raise InputError(f"{len(files)} files are more than the limit of {MAX_FILES}")
    if plot is not None:
        from hil.report.simulation import require_plot_path

        require_plot_path(plot)
    task = design_task(typed, form, device_file) if typed or form or device_file else None
    short = len({path.name for path in files}) == len(files)
    studied = [_study(path, path.name if short else str(path), hints) for path in files]
    fits, entries = [fit for fit, _ in studied], [entry for _, entry in studied]
    warnings = [f"{e['file']}: " * (len(files) > 1) + each for e in entries for each in e["warnings"]]
    result = {"status": "ok", **entries[0], "files": entries}
    family = [fit.member for fit in fits]
    if all(member.plant.ultimate for member in family):
        pace = family_pace(family)
        result |= {"ultimate_frequency": pace} | circle_summary(Circle.of(family, pace))
    if task is not None:
        result |= _designed(family, task, warnings)
    if plot is not None:
        from hil.report.trend import save_fits

        save_fits(plot, fits, [(_name(e["columns"]["out"]), _name(e["columns"]["pv"])) for e in entries])
        result["plot"] = str(plot.resolve())
    result = plain(result | {"warnings": warnings})
    output.finish(result, lambda: _text(result))


def _study(path: Path, name: str, hints: Hints) -> tuple[Fit, dict[str, Any]]:
    trend = read_trend(path, hints)
    record, entry = trend.record, asdict(trend.findings)
    try:
        fit = InlineWorker().submit(fit_recording, record, name).result()
    except UnusableRecordError as error:
        reason = f"{path}: {error}. It was read with {_columns_text(entry['columns'])}."
        if hints.out_before is None and record.out.min() == record.out.max():
            reason += " If it was stepped just before the first row, give its old value as --out-before."
        raise InputError(" ".join([reason, *entry["warnings"]])) from None
    if spikes := record.times.size - fit.record.times.size:
        entry["warnings"].append(f"The fit left out {spikes:,} of {record.times.size:,} samples as spikes.")
    entry["warnings"] += warnings_about(fit)
    return fit, {
        "file": str(path),
        "model": fit.plant.expression(),
        "gain": fit.plant.gain,
        "integrating": fit.plant.integrators > 0,
        "fit_percent": fit.fit_percent,
        "noise": fit.member.noise,
        "samples": record.times.size,
        **entry,
    }


def _designed(family: Family, task: DesignTask, warnings: list[str]) -> dict[str, Any]:
    if task.rounding and all(member.plant.sign != task.rounding.device.pid.sign for member in family):
        moves = "raises" if family[0].plant.sign > 0 else "lowers"
        raise InputError(
            f"in the recording more output {moves} the measurement, against device.pid.action in the loop "
            "file; check that, and the columns"
        )
    try:
        job = InlineWorker().submit(
            choose, family, task.structure, task.goal, task.rounding, task.sample_time
        )
        choice = job.result()
    except NotApplicableError as error:
        return {"status": "infeasible", "reason": str(error)}
    warnings += choice.proposal.notes
    design = StoredDesign.of(choice, task.goal.model_dump(mode="json"))
    if task.rounding and choice.verdict.stable:
        design.registers = task.rounding.registers(choice.verdict.pid)
    missed = {} if design.meets_goal else {"status": "infeasible", "reason": nearest_goal(design)}
    return design_summary(design) | missed


def _name(column: Mapping[str, Any]) -> str:
    return str(column["name"] or f"column {column['number']}")


def _columns_text(columns: Mapping[str, Any]) -> str:
    chosen = [(words, columns[role]) for role, words in _ROLES.items() if columns.get(role)]
    return ", ".join(
        f"{words} = {_name(column)}{' (guessed)' * column['guessed']}" for words, column in chosen
    )


def _file_text(entry: Mapping[str, Any]) -> str:
    times = entry["times"]
    how = [times["format"], times.get("date_order"), "newest first" * times["newest_first"]]
    if times.get("unit_assumed"):
        how.append("taken as seconds (--time-unit changes that)")
    elif "unit" in times:
        how.append(f"in {times['unit']}")
    dialect = (f"{key.replace('_', ' ')} {value}" for key, value in entry["dialect"].items() if value)
    gain = f"{number(entry['gain'])} PV units{' a second' * entry['integrating']} per output unit"
    return (
        f"{entry['file']}\n"
        f"  Read as:  {', '.join(dialect)}\n"
        f"  Columns:  {_columns_text(entry['columns'])}\n"
        f"  Times:    {', '.join(filter(None, how))}\n"
        f"  Samples:  {entry['samples']:,} over {times['span']:.6g} s, {times['sample_time']:.4g} s apart\n"
        f"  Model:    {entry['model']}\n"
        f"  Gain:     {gain}\n"
        f"  Fit:      {entry['fit_percent']:.1f} %"
    )


def _text(result: Mapping[str, Any]) -> str:
    parts = [_file_text(entry) for entry in result["files"]]
    if "method" in result:
        parts += design_text(result)
    parts.append("\n".join(f"Warning: {warning}" for warning in result["warnings"]))
    if "plot" in result:
        parts.append(f"Plot: {result['plot']}")
    elif "method" not in result and result["status"] == "ok":
        parts.append("For gains, add a goal flag such as --max-sensitivity 1.6, or --loop LOOP.")
    return "\n\n".join(filter(None, parts))
