"""Runs, designs and simulations in words and tables."""

import math
from dataclasses import asdict

from hil.results.design import Compensator, DesignResult, Tuning
from hil.results.run import RunResult
from hil.results.simulation import SimulationResult
from hil.results.words import listed, table, warning_lines

_GAIN_LABELS = {
    "kc": "gain kc",
    "ti": "integral time ti, s",
    "td": "derivative time td, s",
    "b": "set-point weight b",
    "c": "derivative weight c",
}
_MEASURE_LABELS = {
    "max_sensitivity": "peak sensitivity",
    "overshoot": "overshoot, %",
    "settling_time": "settling time, s",
    "output_noise": "output noise",
    "load_iae": "load IAE",
}
_STEP_LABELS = {
    "overshoot": "overshoot, %",
    "settling_time": "settling time, s",
    "peak_error": "largest error",
    "iae": "IAE",
    "ise": "ISE",
    "itae": "ITAE",
    "total_variation": "total variation of the output",
}
_MARGIN_LABELS = {
    "gain": "gain, as a factor",
    "phase": "phase, degrees",
    "delay": "delay, s",
    "peak_sensitivity": "peak of |S|, Ms",
    "peak_complementary_sensitivity": "peak of |T|, Mt",
}


def _shortfall(tuning: Tuning) -> str:
    """Short enough for a table: the goal's entry, where the miss begins with one."""
    entry = tuning.misses[0].partition(" ")[0]
    return f"misses {entry}" if entry in _MEASURE_LABELS else tuning.misses[0]


def _compensator_text(compensator: Compensator) -> str:
    misses, system = compensator.misses, compensator.difference_equations
    lines = [
        f"The compensator itself, for the model {compensator.model}, and its worst case:",
        f"  {listed(compensator.parameters)}",
        table([[label, compensator.predicted[name]] for name, label in _MEASURE_LABELS.items()]),
        f"  It misses the goal: {' and '.join(misses)}." if misses else "  It meets the goal.",
    ]
    if system is None:
        return "\n".join([*lines, "  Add --scan-time to get its difference equations."])
    lines.append(f"Its difference equations, every {system.sample_time:g} s; --json gives every digit:")
    for equation in system.equations:
        terms = (f"{size:.6g} {signal}[k{-ago or ''}]" for size, signal, ago in equation.terms)
        lines.append(f"  {equation.signal}[k] = {' + '.join(terms).replace('+ -', '- ') or 0}")
    return "\n".join(lines)


def design_text(result: DesignResult, *, is_for_device: bool = True) -> list[str]:
    if result.method is None:
        return []
    new, old = result.compared[result.method], result.old
    columns = {"old": asdict(old.pid) | old.predicted} if old else {}
    columns["new" if result.pid else "nearest"] = new.pid | new.predicted
    rows: list[list[object]] = [["", *columns]]
    labels = _GAIN_LABELS | _MEASURE_LABELS
    rows += [[label, *(c[name] for c in columns.values())] for name, label in labels.items()]
    parts = [f"Gains by the method {result.method}, and their worst case:\n{table(rows)}"]
    if old and not math.isfinite(old.predicted["max_sensitivity"]):
        # A proportional band of zero is an infinite gain.
        fault = "do not hold this plant stable" if 0 < abs(old.pid.kc) < math.inf else "are zero"
        parts[-1] += f"\n  The old gains {fault}."
    if result.compensator:
        if new.misses:
            parts[-1] += f"\n  These gains miss the goal: {' and '.join(new.misses)}."
        parts.append(_compensator_text(result.compensator))
    if own := {k: v for k, v in result.details.items() if isinstance(v, float | int | str) and v != math.inf}:
        parts.append(f"The method's own figures: {listed(own)}")
    if result.registers and is_for_device:
        parts.append(f"In the device's own form and units: {listed(result.registers)}")
    if len(result.compared) + len(result.skipped) > 1:
        rows = [["method", "kc", "ti", "td", "peak S", "load IAE", "goal"]]
        for name, each in result.compared.items():
            figures = map((each.pid | each.predicted).get, ("kc", "ti", "td", "max_sensitivity", "load_iae"))
            rows.append([name, *figures, _shortfall(each) if each.misses else "met"])
        skipped = [f"\n  {name} does not apply: {reason}" for name, reason in result.skipped.items()]
        parts.append(f"Methods compared:\n{table(rows)}{''.join(skipped)}")
    if result.schedule:
        rows = [["point", "kc", "ti", "td", "b", "times less IAE"]]
        for at in result.schedule:
            rows.append([at["point"], *map(at["pid"].get, ("kc", "ti", "td", "b")), at["improvement"]])
        parts.append(f"One PID for all points costs much against one for each. A schedule:\n{table(rows)}")
    return parts


def simulation_text(result: SimulationResult) -> list[str]:
    parts, count = [], len(result.members)
    if result.stable and result.margins:
        rows: list[list[object]] = [["after a unit step of", "set-point", "load"]]
        rows += [[text, result.setpoint[key], result.load[key]] for key, text in _STEP_LABELS.items()]
        margins = [[text, getattr(result.margins, key)] for key, text in _MARGIN_LABELS.items()]
        scope = f"The worst of {count} plants within the intervals" if count > 1 else "The loop"
        scope += ", with the compensator" * bool(result.compensator)
        parts += [f"{scope}:\n{table(rows, 'infinite')}", f"Margins:\n{table(margins, 'infinite')}"]
    elif count:
        where = [member.name for member in result.members if not member.stable and member.name]
        among = f" at {len(where)} of {count} plants, such as {where[0]}" if where else ""
        parts.append(f"The loop is not stable{among}.")
    if result.poles:
        poles = (f"{re:.4g}" + (f" +- {im:.4g}j" if im else "") for re, im in result.poles)
        parts.append(f"Rightmost poles, 1/s: {', '.join(poles)}")
    return parts + warning_lines(result.warnings) + ([f"Plot: {result.plot}"] if result.plot else [])


def control_text(result: RunResult) -> str:
    lines = warning_lines(result.warnings)
    if control := result.control:
        lines.append(
            f"The {control.controller.replace('pid', 'PID')} ran for {control.duration:.4g} s with the "
            f"set-point at {control.setpoint:.4g}. The IAE was {control.iae:.4g}, and the last error "
            f"{control.final_error:.3g}."
        )
    lines += ["The loop is back as it was found."] * (result.status == "ok")
    return "\n".join([*lines, f"Run {result.run}.", *[f"Report: {result.report}"] * bool(result.report)])


def run_text(result: RunResult) -> str:
    parts = []
    if circle := result.circle:
        rows: list[list[object]] = [
            ["point", "fit, %", "model"],
            *([p.name, p.fit_percent, p.model] for p in result.points),
        ]
        parts.append(
            f"The plant, whose ultimate frequency is {result.ultimate_frequency:.4g} rad/s:\n"
            f"{table(rows)}\n  Dispersion circle at {circle.frequency:.4g} rad/s: "
            f"centre {complex(*circle.centre):.3g}, radius {circle.radius:.3g}"
        )
    found = [(p.name, each.message) for p in result.points for each in p.findings if not each.is_warning]
    if found:
        parts.append("\n  ".join(["Also found:", *(f"At {name}: {message}" for name, message in found)]))
    parts += design_text(result, is_for_device=not result.gains_kept_with_run)
    if result.law and result.status in ("proposed", "applied") and result.law.message not in result.warnings:
        parts.append(result.law.message)
    closing = [_outcome(result)]
    if result.points or result.status not in ("refused", "unreachable"):
        took = f", {result.plant_time:.0f} s of plant time" if result.plant_time else ""
        closing.append(f"Run {result.run}{took}.")
    if result.report:
        closing.append(f"Report: {result.report}")
    return "\n\n".join([*parts, *warning_lines(result.warnings), "\n".join(filter(None, closing))]).strip()


def _outcome(result: RunResult) -> str | None:
    """What became of the gains, and the command that comes next. The reason for a failure is told apart."""
    loop = "LOOP --emulate" if result.emulated else "LOOP"
    match result.status:
        case "proposed" | "applied" if result.gains_kept_with_run:
            untried = f"are untried (see `hil apply {loop}`)"
            tried = "passed their trial" if result.status == "applied" else untried
            return (
                f"The gains {tried}. The device has no PID, so they are kept with the run, and "
                f"`hil control {loop} --setpoint PV` runs them. {result.left_as}"
            ).strip()
        case "proposed":
            proposed = f"The gains are proposed, not written. `hil apply {loop}` writes and tries them."
            lines = [proposed] if result.pid else []
            if result.compensator and not result.compensator.misses:
                lines.append(f"`hil control {loop}` runs the compensator from this computer.")
            return "\n".join(lines)
        case "applied" if result.emulated:
            return "The gains passed their trial on the emulated plant."
        case "applied":
            return (
                "The gains passed their trial and are applied. `hil rollback LOOP` brings back the old ones."
            )
        case "infeasible" if result.nearest_goal:
            flags = " ".join(f"--{name.replace('_', '-')} {v:g}" for name, v in result.nearest_goal.items())
            return (
                f"To take the nearest goal, with no new experiment:\n  hil design --run {result.run} {flags}"
            )
        case "ok":
            return result.reason
    return None
