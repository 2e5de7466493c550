from pathlib import Path
from typing import Any

from typer import Context

from hil.cli import options as o


def tune(
    context: Context,
    goal: dict[str, Any],
    loop: Path = o.LOOP_FILE,
    apply: bool = o.flag("Write the gains, try them, and keep or revert.", None, "--apply", default=False),
    emulate: bool = o.EMULATE,
    yes: bool = o.YES,
) -> None:
    """Run the experiment and propose gains. Goal flags override the loop file.

    hil tune loop.toml --style gentle
    """
    from hil.cli import live
    from hil.workflows.tune import Tune

    live.run(context.obj, Tune(goal, apply), loop, emulate=emulate, yes=yes)
