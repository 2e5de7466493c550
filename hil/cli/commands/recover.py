from pathlib import Path

from typer import Context

from hil.cli import options as o


def recover(
    context: Context,
    loop: Path = o.LOOP_FILE,
    run: str | None = o.flag("Undo this run, which you know to have been on this device.", "ID"),
    yes: bool = o.NEVER_ASKS,
) -> None:
    """Undo what a killed run left behind.

    hil recover loop.toml
    """
    from hil.cli import live
    from hil.workflows.recover import Recover

    context.obj.show(live.carry_out(Recover(run), loop), lambda result: result.reason)
