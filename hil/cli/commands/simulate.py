import math
from pathlib import Path

from typer import Context

from hil.cli import options as o
from hil.results.words import listed


def simulate(
    context: Context,
    form: dict[str, float],
    plant: str = o.flag(o.PLANT_HELP, "EXPR", default=...),
    kc: float = o.flag(o.KC_HELP, default=...),
    ti: float | None = o.TI,
    td: float = o.flag("Derivative time in seconds.", default=0.0),
    b: float = o.flag("Set-point weight of the proportional term.", default=1.0),
    c: float = o.flag("Set-point weight of the derivative term.", default=0.0),
    vary: list[str] | None = o.VARY,
    setpoint_filter: float | None = o.flag("A lag on the set-point, in seconds."),
    duration: float | None = o.flag("Seconds. Default: until the responses die out."),
    plot: Path | None = o.PLOT,
) -> None:
    """Show the responses, margins and poles that given gains have on a plant expression."""
    from hil.cli.text import simulation_text
    from hil.workflows.inputs import Pid
    from hil.workflows.simulate import Simulate

    pid = Pid(kc, math.inf if ti is None else ti, td, b, c)
    form |= o.given(setpoint_filter=setpoint_filter)
    result = Simulate(plant, pid, o.intervals(vary), form, duration, plot).run()
    parts = [f"Gains: {listed(vars(result.pid))}", *simulation_text(result)]
    context.obj.show(result, lambda _: "\n\n".join(parts))
