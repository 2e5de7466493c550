"""The commands for first contact with a device."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from hil.cli import options as o


def init(
    context: Context,
    file: Annotated[Path, Argument(metavar="FILE", help="The loop file to write.")] = Path("loop.toml"),
    rig: Annotated[str | None, Option(help="An emulated rig, such as tank. It needs no other flag.")] = None,
    url: Annotated[
        str | None, Option(help="modbus-tcp://HOST, modbus-rtu://PORT, serial://PORT, tclab://PORT.")
    ] = None,
    profile: Annotated[str | None, Option(help="A device profile, such as eurotherm-3200.")] = None,
    unit: Annotated[int | None, Option(help="The Modbus unit. Default: 1.")] = None,
    registers: Annotated[
        list[str] | None,
        Option(
            "--register", metavar="NAME=ADDRESS[,KEY=VALUE...]", help="Such as pv=0,table=input,type=float32."
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="An entry under [device], such as pid.action=direct."),
    ] = None,
    pv: Annotated[str | None, Option(metavar="LO:HI", help="The limits of the measurement.")] = None,
    out: Annotated[
        str | None, Option(metavar="LO:HI", help="The limits of the output. Default: 0:100.")
    ] = None,
    step: Annotated[float | None, Option(help="The largest move of the output.")] = None,
    duration: Annotated[float | None, Option(help="The longest run, in seconds. Default: 7200.")] = None,
    sample_time: Annotated[float | None, Option(help="Seconds between readings.")] = None,
    name: Annotated[str | None, Option(help="The loop's name. Default: the file's.")] = None,
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
    json: o.Json = False,
) -> None:
    """Write a commented loop file. At a terminal it asks for what the flags leave open."""
    from hil.cli import starting

    flags = o.given(url=url, profile=profile, unit=unit, pv=pv, out=out, step=step, duration=duration)
    flags |= o.given(sample_time=sample_time, name=name, rig=rig)
    starting.init(
        context.obj,
        file,
        {key: str(value) for key, value in flags.items()},
        o.assignments("--register", registers),
        o.assignments("--set", settings),
        force=force,
    )


def check(context: Context, loop: o.LoopFile, emulate: o.Emulate = False, json: o.Json = False) -> None:
    """Show the device's values, noise and round trip, and point out likely mistakes. It never writes."""
    from hil.checking.check import check as look_at
    from hil.cli import live
    from hil.cli.check_text import check_text
    from hil.opening import open_loop

    result = live.on_bench(open_loop(loop), look_at, emulate=emulate, computes=False, writes=False)
    context.obj.finish(result, lambda: check_text(result))


COMMANDS = (init, check)
