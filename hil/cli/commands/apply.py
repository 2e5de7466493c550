from pathlib import Path

from typer import Context

from hil.cli import options as o


def apply(
    context: Context,
    loop: Path = o.LOOP_FILE,
    run: str | None = o.argument(
        "The proposal: an id, or a part of one. Default: this loop's latest.", default=None
    ),
    emulate: bool = o.EMULATE,
    yes: bool = o.YES,
) -> None:
    """Write a proposal's gains, try them, and keep or revert.

    hil apply loop.toml latest
    """
    from hil.cli import live
    from hil.workflows.apply import Apply

    live.run(context.obj, Apply(run), loop, emulate=emulate, yes=yes)
