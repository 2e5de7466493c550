"""Results in words and tables."""

from collections.abc import Mapping, Sequence
from typing import Any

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


def number(value: object) -> str:
    return "-" if value is None else f"{value:.4g}" if isinstance(value, float | int) else str(value)


def table(rows: Sequence[Sequence[object]]) -> str:
    cells = [[number(value) for value in row] for row in rows]
    widths = [max(len(row[k]) for row in cells) for k in range(len(cells[0]))]
    return "\n".join(("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells)


def gains_text(pid: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in pid.items())


def _shortfall(tuning: Mapping[str, Any]) -> str:
    """Short enough for a table: the goal's entry, where the miss begins with one."""
    miss: str = tuning["misses"][0]
    entry = miss.partition(" ")[0]
    return f"misses {entry}" if entry in _MEASURE_LABELS else miss


def _compensator_text(compensator: Mapping[str, Any]) -> str:
    rows = [[label, compensator["predicted"][name]] for name, label in _MEASURE_LABELS.items()]
    misses, system = compensator["misses"], compensator["difference_equations"]
    lines = [
        f"The compensator itself, for the model {compensator['model']}, and its worst case:",
        f"  {gains_text(compensator['parameters'])}",
        table(rows),
        f"  It misses the goal: {' and '.join(misses)}." if misses else "  It meets the goal.",
    ]
    if system is None:
        return "\n".join([*lines, "  Add --scan-time to get its difference equations."])
    lines.append(f"Its difference equations, every {system['sample_time']:g} s; --json gives every digit:")
    for equation in system["equations"]:
        terms = (f"{size:.6g} {signal}[k{-ago or ''}]" for size, signal, ago in equation["terms"])
        lines.append(f"  {equation['signal']}[k] = {' + '.join(terms).replace('+ -', '- ') or 0}")
    return "\n".join(lines)


def design_text(result: Mapping[str, Any]) -> list[str]:
    """Of the keys that `design_summary` gives."""
    new = result["compared"][result["method"]]
    columns = {"new" if "pid" in result else "nearest": (new["pid"], new["predicted"])}
    if "old" in result:
        columns = {"old": (result["old"]["pid"], result["old"]["predicted"]), **columns}
    rows: list[list[object]] = [["", *columns]]
    rows += [[label, *(each[0][name] for each in columns.values())] for name, label in _GAIN_LABELS.items()]
    rows += [
        [label, *(each[1][name] for each in columns.values())] for name, label in _MEASURE_LABELS.items()
    ]
    parts = [f"Gains by the method {result['method']}, and their worst case:\n{table(rows)}"]
    if "old" in result and result["old"]["predicted"]["max_sensitivity"] is None:
        # A proportional band of zero is an infinite gain, which the summary gives as None.
        fault = "do not hold this plant stable" if result["old"]["pid"]["kc"] else "are zero"
        parts[-1] += f"\n  The old gains {fault}."
    if "compensator" in result:
        if new["misses"]:
            parts[-1] += f"\n  These gains miss the goal: {' and '.join(new['misses'])}."
        parts.append(_compensator_text(result["compensator"]))
    if own := {
        key: value for key, value in result["details"].items() if isinstance(value, float | int | str)
    }:
        parts.append(f"The method's own figures: {gains_text(own)}")
    if "registers" in result and not result.get("gains_kept_with_run"):
        parts.append(f"In the device's own form and units: {gains_text(result['registers'])}")
    if len(result["compared"]) + len(result["skipped"]) > 1:
        rows = [["method", "kc", "ti", "td", "peak S", "load IAE", "goal"]]
        for name, each in result["compared"].items():
            figures = [each["predicted"][key] for key in ("max_sensitivity", "load_iae")]
            verdict = _shortfall(each) if each["misses"] else "met"
            rows.append([name, *(each["pid"][key] for key in ("kc", "ti", "td")), *figures, verdict])
        skipped = [f"\n  {name} does not apply: {reason}" for name, reason in result["skipped"].items()]
        parts.append(f"Methods compared:\n{table(rows)}{''.join(skipped)}")
    if result["schedule"]:
        rows = [["point", "kc", "ti", "td", "b", "times less IAE"]]
        for entry in result["schedule"]:
            rows.append(
                [
                    entry["point"],
                    *(entry["pid"][key] for key in ("kc", "ti", "td", "b")),
                    entry["improvement"],
                ]
            )
        parts.append(f"One PID for all points costs much against one for each. A schedule:\n{table(rows)}")
    return parts


def simulation_text(result: Mapping[str, Any]) -> list[str]:
    """Of the keys that `worst_summary` gives."""
    parts, count = [], len(result.get("members", ()))
    if result.get("stable"):
        rows: list[list[object]] = [["after a unit step of", "set-point", "load"]]
        rows += [[text, result["setpoint"][key], result["load"][key]] for key, text in _STEP_LABELS.items()]
        margins = [[text, result["margins"][key] or "none"] for key, text in _MARGIN_LABELS.items()]
        scope = f"The worst of {count} plants within the intervals" if count > 1 else "The loop"
        scope += ", with the compensator" * ("compensator" in result)
        parts += [f"{scope}:\n{table(rows)}", f"Margins:\n{table(margins)}"]
    elif count:
        where = [member["name"] for member in result["members"] if not member["stable"] and member["name"]]
        parts.append(
            "The loop is not stable"
            + (f" at {len(where)} of {count} plants, such as {where[0]}." if where else ".")
        )
    if result.get("poles"):
        poles = (f"{re:.4g}" + (f" +- {im:.4g}j" if im else "") for re, im in result["poles"])
        parts.append(f"Rightmost poles, 1/s: {', '.join(poles)}")
    parts += [f"Warning: {warning}" for warning in result.get("warnings", ())]
    return parts + ([f"Plot: {result['plot']}"] if "plot" in result else [])


def control_text(result: Mapping[str, Any]) -> str:
    """Of what `run_summary` gives for `hil control`."""
    lines = [f"Warning: {warning}" for warning in result["warnings"]]
    if control := result.get("control"):
        lines.append(
            f"The {control['controller'].replace('pid', 'PID')} ran for {control['duration']:.4g} s with the "
            f"set-point at {control['setpoint']:.4g}. The IAE was {control['iae']:.4g}, and the last error "
            f"{control['final_error']:.3g}."
        )
    if result["status"] == "ok":
        lines.append("The loop is back as it was found.")
    return "\n".join([*lines, f"Run {result['run']}."])


def run_text(result: Mapping[str, Any]) -> str:
    """Of what `run_summary` gives."""
    parts = []
    if "points" in result:
        rows = [
            ["point", "fit, %", "model"],
            *([p["name"], p["fit_percent"], p["model"]] for p in result["points"]),
        ]
        circle = result["circle"]
        centre = complex(*circle["centre"])
        parts.append(
            f"The plant, whose ultimate frequency is {result['ultimate_frequency']:.4g} rad/s:\n"
            f"{table(rows)}\n  Dispersion circle at {circle['frequency']:.4g} rad/s: "
            f"centre {centre:.3g}, radius {circle['radius']:.3g}"
        )
    if "method" in result:
        parts += design_text(result)
    if (law := result.get("law")) and result["status"] in ("proposed", "applied"):
        parts += [law["message"]] * (law["message"] not in result["warnings"])
    parts += [f"Warning: {warning}" for warning in result.get("warnings", ())]
    closing = [_outcome(result)]
    if "points" in result or result["status"] not in ("refused", "unreachable"):
        took = f", {result['plant_time']:.0f} s of plant time" if result["plant_time"] else ""
        closing.append(f"Run {result['run']}{took}.")
    if "report" in result:
        closing.append(f"Report: {result['report']}")
    return "\n\n".join([*parts, "\n".join(filter(None, closing))]).strip()


def _outcome(result: Mapping[str, Any]) -> str | None:
    """What became of the gains, and the command that comes next. The reason for a failure is told apart."""
    loop = "LOOP --emulate" if result.get("emulated") else "LOOP"
    match result["status"]:
        case "proposed" | "applied" if result.get("gains_kept_with_run"):
            tried = (
                "passed their trial"
                if result["status"] == "applied"
                else f"are untried (see `hil apply {loop}`)"
            )
            return (
                f"The gains {tried}. The board has no PID, so they are kept with the run, and "
                f"`hil control {loop} --setpoint PV` runs them. Both heaters are off."
            )
        case "proposed":
            lines = []
            if "pid" in result:
                lines.append(
                    f"The gains are proposed, not written. `hil apply {loop}` writes and tries them."
                )
            if "compensator" in result and not result["compensator"]["misses"]:
                lines.append(f"`hil control {loop}` runs the compensator from this computer.")
            return "\n".join(lines)
        case "applied" if result["emulated"]:
            return "The gains passed their trial on the emulated plant."
        case "applied":
            return (
                "The gains passed their trial and are applied. `hil rollback LOOP` brings back the old ones."
            )
        case "infeasible" if result.get("nearest_goal"):
            flags = " ".join(
                f"--{name.replace('_', '-')} {v:g}" for name, v in result["nearest_goal"].items()
            )
            command = f"hil design --run {result['run']} {flags}"
            return f"To take the nearest goal, with no new experiment:\n  {command}"
        case "ok":
            return result.get("reason")
    return None
