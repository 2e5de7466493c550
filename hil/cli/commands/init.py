import shlex
from pathlib import Path

from typer import Context

from hil.cli import options as o
from hil.workflows import URL_FORMS


def init(
    context: Context,
    file: Path = o.argument("The loop file to write.", "FILE", default=Path("loop.toml")),
    rig: str | None = o.flag("An emulated rig, such as tank. It needs no other flag."),
    url: str | None = o.flag(f"{', '.join(URL_FORMS)}."),
    profile: str | None = o.flag("A device profile, by its name."),
    unit: int | None = o.flag("Its unit number, where devices share a URL. Default: 1."),
    registers: list[str] | None = o.flag(
        "Such as pv=0,table=input,type=float32.", "NAME=ADDRESS[,KEY=VALUE...]", "--register"
    ),
    settings: list[str] | None = o.flag(
        "An entry under [device], such as pid.action=direct.", "KEY=VALUE", "--set"
    ),
    pv: str | None = o.flag("The limits of the measurement.", "LO:HI"),
    out: str | None = o.flag("The limits of the output. Default: 0:100.", "LO:HI"),
    step: float | None = o.flag("The largest move of the output."),
    duration: float | None = o.flag("The longest run, in seconds. Default: 7200."),
    sample_time: float | None = o.flag("Seconds between readings."),
    name: str | None = o.flag("The loop's name. Default: the file's."),
    force: bool = o.FORCE,
) -> None:
    """Write a commented loop file. At a terminal it asks for what the flags leave open."""
    from hil.cli.terminal.questions import Questions
    from hil.workflows.init import Init

    flags = o.given(url=url, profile=profile, unit=unit, pv=pv, out=out, step=step, duration=duration)
    flags |= o.given(sample_time=sample_time, name=name, rig=rig)
    places, entries = o.assignments("--register", registers), o.assignments("--set", settings)
    request = Init(file, {key: str(value) for key, value in flags.items()}, places, entries, force)
    result, quoted = request.run(Questions(thorough=url is None and rig is None)), shlex.quote(str(file))
    steps = [f"hil emulate {quoted}    # and in another terminal:"] * result.is_rig
    steps += [f"hil check {quoted}", f"hil tune {quoted}"]
    context.obj.show(result, lambda _: "\n  ".join([f"Wrote {file}. Read it through, and then:", *steps]))
