"""The words and tables of a report."""

import math
from dataclasses import dataclass, field

from drivers.device import GAIN_SIGNALS, Signal, Values
from drivers.pid_form import PidForm
from hil.errors import Status
from hil.report.subject import Subject
from hil.store.run import Run, StoredCompensator, StoredDesign, StoredTuning

_MOST_ROWS = 40
_HEADLINES: dict[Status, tuple[str, str]] = {
    "ok": ("Finished", "The loop is back as it was found."),
    "proposed": (
        "New gains proposed",
        "They meet the goal on the models, and were not written to the device.",
    ),
    "applied": ("New gains applied", "They meet the goal on the models, and passed their trial."),
    "refused": ("Refused", "Nothing was written to the device."),
    "unreachable": ("The device did not answer", "Nothing was written to it."),
    "aborted": ("Stopped early", "No new gains were kept."),
    "infeasible": ("The goal cannot be met", "The loop is as it was found."),
    "rolled_back": ("New gains rejected", "The loop is back on its old gains."),
    "needs_attention": ("The loop needs attention", "It is not as it was found."),
}
_P_NAMES = {
    "gain": "gain",
    "gain_percent": "gain, % per % of span",
    "band_units": "proportional band, PV units",
    "band_percent": "proportional band, % of span",
}
_TIME_UNITS = {"seconds": "s", "minutes": "min", "per_second": "1/s", "per_minute": "1/min"}


@dataclass(frozen=True)
class Table:
    title: str
    head: list[str]
    rows: list[list[str]]
    note: str = ""
    marked: list[bool] = field(default_factory=list)  # rows that stand out


@dataclass(frozen=True)
class Headline:
    title: str
    meaning: str
    tone: str  # good, poor or bad


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return "∞"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.12f}".rstrip("0").rstrip(".") if 1e-8 < abs(rounded) < 1e12 else f"{rounded:g}"


def headline(subject: Subject) -> Headline:
    run, (title, meaning) = subject.run, _HEADLINES[subject.run.status]
    if run.status == "ok" and run.command == "rollback":
        title, meaning = "Earlier gains restored", "The last change of gains is undone."
    elif run.status == "applied" and not subject.loop.device.has_pid:
        title = "New gains passed their trial"
        meaning = "The device has no PID, so they are kept with the run."
    elif run.status == "proposed" and run.design and run.design.new.misses:
        title, meaning = "A compensator is proposed", "It meets the goal; the PID nearest to it does not."
    if run.status == "needs_attention":
        return Headline(title, meaning, "bad")
    return Headline(title, meaning, "good" if run.status in ("ok", "proposed", "applied") else "poor")


def _register_name(form: PidForm, signal: Signal) -> str:
    is_parallel, is_rate = form.form == "parallel", form.i.startswith("per_")
    integral = ("integral gain" if is_parallel else "repeats") if is_rate else "integral time"
    return {
        "p": f"P: {_P_NAMES[form.p]}",
        "i": f"I: {'1 / integral gain' if is_parallel and not is_rate else integral}, {_TIME_UNITS[form.i]}",
        "d": f"D: derivative {'gain' if is_parallel else 'time'}, {_TIME_UNITS[form.d]}",
        "b": "b: set-point weight",
        "c": "c: derivative weight",
    }[signal]


def gains(subject: Subject) -> Table | None:
    run, device = subject.run, subject.loop.device
    columns: dict[str, Values] = {}
    if run.found and device.has_pid:
        columns["Old" if subject.new_registers else "As found"] = run.found
    if subject.new_registers:
        missed = "Nearest" if run.design and run.design.new.misses else "New"
        columns["Rejected" if run.status == "rolled_back" else missed] = subject.new_registers
    if not columns:
        return None

    def typed(signal: Signal, values: Values) -> str:
        info, value = device.describe(signal), values.get(signal)
        if value == 0 and info.has_off_code:
            return "off"
        # A scaled whole number is shown in full. Further digits of a float change nothing.
        return number(value, 9 if info.resolution else 5)

    signals = [signal for signal in GAIN_SIGNALS if any(signal in values for values in columns.values())]
    rows = [[_register_name(device.pid, s), *(typed(s, each) for each in columns.values())] for s in signals]
    note = f"{device.pid.form.capitalize()} form, {device.pid.action} action."
    title = "Gains, as typed into this device" if device.has_pid else "Gains, as this computer runs them"
    return Table(title, ["Setting", *columns], rows, note)


def _measure(tuning: StoredTuning | StoredCompensator, key: str) -> str:
    if not math.isfinite(tuning.predicted["max_sensitivity"]):
        return "no control" if isinstance(tuning, StoredTuning) and not tuning.gains.usable else "unstable"
    return number(tuning.predicted.get(key))


def goal(subject: Subject) -> Table:
    design = subject.run.design
    limits = design.goal if design else subject.loop.full_goal.model_dump()
    names = {
        "max_sensitivity": "Peak sensitivity",
        "overshoot": "Overshoot, %",
        "settling_time": "Settling time, s",
        "output_noise": f"Noise, {subject.out_unit}",
        "load_iae": "Load error (IAE)",
    }
    if design is None:
        rows = [[name, number(limits[key])] for key, name in names.items() if limits.get(key) is not None]
        note = "This run made no design, so nothing was judged."
        return Table("The goal", ["Entry", "At most"], rows, note)
    judged = design.compensator if design.compensator and design.new.misses else design.new
    tunings = {"Old": design.old, "Nearest" if design.new.misses else "New": design.new}
    columns = {name: each for name, each in {**tunings, "Compensator": design.compensator}.items() if each}
    rows = []
    for key, name in names.items():
        limit = limits.get(key)
        result = "" if limit is None else "✓ met" if judged.predicted[key] <= limit else "✗ missed"
        rows.append([name, number(limit), *(_measure(each, key) for each in columns.values()), result])
    note = "The worst case over the operating points, with an allowance for what the data leave unknown."
    note += " The result is the compensator's." * (judged is design.compensator)
    return Table("The goal, at its worst case", ["Entry", "At most", *columns, "Result"], rows, note)


def control(run: Run) -> Table | None:
    if run.control is None:
        return None
    figures = {
        "Set-point": run.control.setpoint,
        "Duration, s": run.control.duration,
        "IAE": run.control.iae,
        "Last error": run.control.final_error,
    }
    rows = [[name, number(value)] for name, value in figures.items()]
    return Table("Control from this computer", ["Controller", run.control.controller], rows)


def methods(design: StoredDesign) -> list[Table]:
    compared = list(design.compared.items())[:_MOST_ROWS]
    rows = [
        [
            name,
            *(number(each.pid[key]) for key in ("kc", "ti", "td", "b")),
            *(_measure(each, key) for key in ("max_sensitivity", "overshoot", "settling_time", "load_iae")),
            f"✗ {each.misses[0].replace('_', ' ')}" if each.misses else "✓ met",
        ]
        for name, each in compared
    ]
    head = ["Method", "kc", "ti, s", "td, s", "b"]
    head += ["Peak S", "Overshoot, %", "Settling, s", "Load IAE", "Goal"]
    note = "Ideal form, in output units per PV unit. The chosen method is in bold."
    tables = [Table("Methods compared", head, rows, note, [name == design.method for name, _ in compared])]
    if design.skipped:
        rows = [list(each) for each in design.skipped.items()][:_MOST_ROWS]
        tables.append(Table("Methods that do not apply", ["Method", "Why"], rows))
    if design.compensator:
        rows = [[name, number(value)] for name, value in design.compensator.parameters.items()][:_MOST_ROWS]
        note = f"Model: {design.compensator.model}"
        tables.append(Table("The compensator", ["Parameter", "Value"], rows, note))
    if design.schedule:
        rows = [
            [
                e["point"],
                *(number(float(e["pid"][k])) for k in ("kc", "ti", "td", "b")),
                number(float(e["improvement"])),
            ]
            for e in design.schedule[:_MOST_ROWS]
        ]
        head = ["Point", "kc", "ti, s", "td, s", "b", "Times less IAE"]
        note = "One PID for each point would do much better than one for all."
        tables.append(Table("A schedule", head, rows, note))
    return tables
