"""The commands that keep a plant's twin and guard its tuning."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from hil.cli import options as o
from hil.cli.desk_commands import DerivativeFilter, ScanTime, Vary


def twin(
    context: Context,
    run: Annotated[str, Argument(metavar="RUN", help="A run's id, or its folder.", show_default=False)],
    file: Annotated[Path, Option("--output", "-o", metavar="FILE", help="What to write.")] = Path(
        "twin.toml"
    ),
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
    json: o.Json = False,
) -> None:
    """Write a loop file whose emulator is the plant that a run identified."""
    from hil.cli import twins

    twins.write_twin(context.obj, run, file, force=force)


@o.with_goal_flags
def verify(
    context: Context,
    goal: dict[str, Any],
    loop: Annotated[
        Path | None, Argument(metavar="LOOP", help="A twin, or a rig's loop file.", show_default=False)
    ] = None,
    kc: Annotated[
        float | None, Option("--kc", help="Output units per PV unit; negative for direct action.")
    ] = None,
    ti: Annotated[
        float | None, Option("--ti", help="Integral time in seconds. Default: no integral.")
    ] = None,
    td: Annotated[float | None, Option("--td", help="Derivative time in seconds. Default 0.")] = None,
    b: Annotated[float | None, Option("--b", help="Set-point weight. Default: the device's, or 1.")] = None,
    c: Annotated[float | None, Option("--c", help="Derivative weight. Default: the device's, or 0.")] = None,
    run: Annotated[
        str | None, Option("--run", metavar="RUN", help="Take the gains that this run designed.")
    ] = None,
    plant: Annotated[
        str | None, Option("--plant", metavar="EXPR", help="An expression in s, in place of an emulator.")
    ] = None,
    vary: Vary = None,
    derivative_filter: DerivativeFilter = None,
    scan_time: ScanTime = None,
    junit: Annotated[Path | None, Option("--junit", metavar="FILE", help="Write JUnit XML.")] = None,
    json: o.Json = False,
) -> None:
    """Judge gains against a goal, on a twin, a rig or a plant expression. Exits 5 on a miss."""
    from hil.cli import verification

    gains = verification.gains_from(o.given(kc=kc, ti=ti, td=td, b=b, c=c), run)
    form = o.given(derivative_filter=derivative_filter, scan_time=scan_time)
    verification.verify(context.obj, loop, plant, vary, gains, goal, form, junit)


COMMANDS = (twin, verify)
