from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Context

from hil.cli import options as o
from hil.results.words import listed, table, warning_lines

if TYPE_CHECKING:
    from hil.results.verification import Verification

_MOST_POINTS_SHOWN = 20


def verify(
    context: Context,
    goal: dict[str, Any],
    form: dict[str, float],
    loop: Path | None = o.argument("A twin, or a rig's loop file.", "LOOP", default=None),
    kc: float | None = o.flag(o.KC_HELP),
    ti: float | None = o.TI,
    td: float | None = o.flag("Derivative time in seconds. Default 0."),
    b: float | None = o.flag("Set-point weight. Default: the device's, or 1."),
    c: float | None = o.flag("Derivative weight. Default: the device's, or 0."),
    run: str | None = o.flag("Take the gains that this run designed.", "RUN", "--run"),
    plant: str | None = o.flag("An expression in s, in place of an emulator.", "EXPR"),
    vary: list[str] | None = o.VARY,
    junit: Path | None = o.flag("Write JUnit XML.", "FILE"),
) -> None:
    """Judge gains against a goal, on a twin, a rig or a plant expression. Exits 5 on a miss.

    hil verify twin.toml --kc 1.2 --ti 30 --overshoot 10
    """
    from hil.workflows.inputs import Home
    from hil.workflows.verify import Verify

    gains = o.given(kc=kc, ti=ti, td=td, b=b, c=c)
    request = Verify(loop, gains, run, plant, o.intervals(vary), goal, form, junit)
    context.obj.show(request.run(Home.default()), _text)


def _text(result: "Verification") -> str:
    heading = [f"Gains: {listed(vars(result.pid))}"]
    if result.registers:
        heading.append(f"In the device's own form and units: {listed(result.registers)}")
    rows: list[list[object]] = [["entry", "goal", "worst", "at", ""]]
    rows += [[key, e.limit, e.worst, e.at, "met" if e.met else "MISSED"] for key, e in result.entries.items()]
    parts = ["\n".join(heading), table(rows)]
    if 1 < len(result.points) <= _MOST_POINTS_SHOWN:
        names = [*result.entries, "load_iae"]
        figures = ([point.name, *(point.predicted[name] for name in names)] for point in result.points)
        parts.append(table([["point", *names], *figures]))
    return "\n\n".join(
        parts + warning_lines(result.warnings) + ["The goal is met."] * (result.status == "ok")
    )
