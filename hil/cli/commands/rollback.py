from pathlib import Path

from typer import Context

from hil.cli import options as o


def rollback(context: Context, loop: Path = o.LOOP_FILE, yes: bool = o.YES) -> None:
    """Bring back the gains from before the last change.

    hil rollback loop.toml
    """
    from hil.cli import live
    from hil.workflows.rollback import Rollback

    live.run(context.obj, Rollback(), loop, yes=yes)
