"""The commands that need no plant."""

from typing import Annotated

from typer import Context, Option

from hil.cli import options as o


def design(
    context: Context,
    run: Annotated[str, Option("--run", metavar="RUN", help="A stored run: its id or its folder.")],
    method: o.Method = None,
    controller: o.Controller = None,
    max_sensitivity: o.MaxSensitivity = None,
    overshoot: o.Overshoot = None,
    settling_time: o.SettlingTime = None,
    output_noise: o.OutputNoise = None,
    settings: o.Set = None,
    json: o.Json = False,
) -> None:
    """Design again from a stored run, without touching the plant."""
    from hil.cli import desk

    goal = o.typed_goal(
        settings,
        method=method,
        controller=controller,
        max_sensitivity=max_sensitivity,
        overshoot=overshoot,
        settling_time=settling_time,
        output_noise=output_noise,
    )
    desk.design_again(context.obj, run, goal)


COMMANDS = (design,)
