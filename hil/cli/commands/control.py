from pathlib import Path

from typer import Context

from hil.cli import options as o


def control(
    context: Context,
    loop: Path = o.LOOP_FILE,
    run: str | None = o.argument(
        "The design: an id, or a part of one. Default: this loop's latest.", default=None
    ),
    setpoint: float | None = o.flag("Default: the loop's own; in manual, the present measurement."),
    duration: float | None = o.flag("Seconds. Default: as long as the limits allow."),
    emulate: bool = o.EMULATE,
    yes: bool = o.YES,
) -> None:
    """Run a designed compensator or PID from this computer, and then hand the loop back.

    hil control loop.toml --setpoint 45 --duration 600
    """
    from hil.cli import live
    from hil.cli.text.run import control_text
    from hil.workflows.control import Control

    request = Control(run, setpoint, duration)
    live.run(context.obj, request, loop, emulate=emulate, yes=yes, words=control_text)
