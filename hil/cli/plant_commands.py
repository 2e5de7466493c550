"""The commands that talk to a device."""

from typing import Annotated, Any

from typer import Argument, Context, Option

from hil.cli import options as o


def demo(
    context: Context,
    rig: Annotated[
        str, Argument(help="tank, conveyor, level, boiler, reactor, recycle, motor or heater.")
    ] = "tank",
    json: o.Json = False,
) -> None:
    """Tune an emulated rig and apply the result. It needs nothing else."""
    from hil.cli import live

    live.demo(context.obj, rig)


@o.with_goal_flags
def tune(
    context: Context,
    goal: dict[str, Any],
    loop: o.LoopFile,
    apply: Annotated[bool, Option("--apply", help="Write the gains, try them, and keep or revert.")] = False,
    emulate: o.Emulate = False,
    yes: o.Yes = False,
    json: o.Json = False,
) -> None:
    """Run the experiment and propose gains. Goal flags override the loop file."""
    from hil.cli import live

    live.tune(context.obj, loop, goal, apply=apply, emulate=emulate, yes=yes)


def apply(
    context: Context,
    loop: o.LoopFile,
    run: Annotated[str | None, Argument(help="The proposal; by default the latest.")] = None,
    emulate: o.Emulate = False,
    yes: o.Yes = False,
    json: o.Json = False,
) -> None:
    """Write a proposal's gains, try them, and keep or revert."""
    from hil.cli import live

    live.apply(context.obj, loop, run, emulate=emulate, yes=yes)


def control(
    context: Context,
    loop: o.LoopFile,
    run: Annotated[str | None, Argument(help="The design; by default the latest.")] = None,
    setpoint: Annotated[
        float | None, Option(help="Default: the loop's own; in manual, the present measurement.")
    ] = None,
    duration: Annotated[float | None, Option(help="Seconds. Default: as long as the limits allow.")] = None,
    emulate: o.Emulate = False,
    yes: o.Yes = False,
    json: o.Json = False,
) -> None:
    """Run a designed compensator or PID from this computer, and then hand the loop back."""
    from hil.cli import live

    live.control(context.obj, loop, run, setpoint=setpoint, duration=duration, emulate=emulate, yes=yes)


def rollback(context: Context, loop: o.LoopFile, yes: o.Yes = False, json: o.Json = False) -> None:
    """Bring back the gains from before the last change."""
    from hil.cli import live

    live.rollback(context.obj, loop, yes=yes)


def recover(
    context: Context,
    loop: o.LoopFile,
    run: Annotated[
        str | None, Option(metavar="ID", help="Undo this run, which you know to have been on this device.")
    ] = None,
    yes: Annotated[
        bool, Option("--yes", "-y", hidden=True)
    ] = False,  # it never asks; scripts may still say so
    json: o.Json = False,
) -> None:
    """Undo what a killed run left behind."""
    from hil.cli import live

    live.recover(context.obj, loop, run)


def emulate(
    context: Context,
    loop: o.LoopFile,
    url: Annotated[
        str | None, Option(help="Serve here. The default is the loop's port, on loopback.")
    ] = None,
    json: o.Json = False,
) -> None:
    """Serve the emulated plant to any client. It runs in real time, until interrupted."""
    from hil.cli import emulating

    emulating.emulate(context.obj, loop, url)


COMMANDS = (demo, tune, apply, control, rollback, recover, emulate)
