"""The figures behind a result."""

import math

from hil.results.design import Compensator, DesignResult, Tuning
from hil.results.run import RunResult
from hil.results.simulation import SimulationResult
from hil.results.words import listed, table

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


def compensator_text(compensator: Compensator) -> str:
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


def plant_details(result: RunResult) -> list[str]:
    if (circle := result.circle) is None:
        return []
    lines = ["The plant, with two standard deviations of each figure:"]
    for point in result.points:
        lines.append(f"  At {point.name}: {point.description or point.model}.")
        lines.append(f"    It fits to {point.fit_percent:.1f} %, as {point.model}")
        lines += [f"    {each.message}" for each in point.findings if not each.is_warning]
    lines.append(
        f"  Its ultimate frequency is {result.ultimate_frequency:.3g} rad/s. The dispersion circle at "
        f"{circle.frequency:.3g} rad/s has centre {complex(*circle.centre):.3g} "
        f"and radius {circle.radius:.3g}."
    )
    return ["\n".join(lines)]


def design_details(result: DesignResult) -> list[str]:
    if result.method is None:
        return []
    new, old = result.compared[result.method], result.old
    columns = {"old": old.predicted} if old else {}
    columns["new" if result.pid else "nearest"] = new.predicted
    rows: list[list[object]] = [["", *columns]]
    rows += [[label, *(each[name] for each in columns.values())] for name, label in _MEASURE_LABELS.items()]
    parts = [
        f"The gains in ideal form and seconds: {listed(new.pid)}",
        f"The worst case that the measurements allow, which is what the goal is held to:\n{table(rows)}",
    ]
    if own := {k: v for k, v in result.details.items() if isinstance(v, float | int | str) and v != math.inf}:
        parts.append(f"The method's own figures: {listed(own)}")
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


def simulation_details(result: SimulationResult) -> list[str]:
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
    return parts
