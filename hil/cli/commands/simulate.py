import math
from pathlib import Path
from typing import TYPE_CHECKING

from typer import Context

from hil.cli import options as o
from hil.errors import InputError
from hil.results.words import listed, warning_lines

if TYPE_CHECKING:
    from hil.results.simulation import SimulationResult, WhatIfResult


def simulate(
    context: Context,
    form: dict[str, float],
    run: str | None = o.flag(
        "Use the plant that this run measured, and compare with its proposal.", "RUN", "--run"
    ),
    plant: str | None = o.flag(o.PLANT_HELP, "EXPR"),
    p: float | None = o.flag("P as the device takes it, such as a band. For --run or --profile."),
    i: float | None = o.flag("I as the device takes it, such as repeats a minute. Default: off."),
    d: float | None = o.flag("D as the device takes it. Default: off."),
    kc: float | None = o.flag(f"In place of --p. {o.KC_HELP}"),
    ti: float | None = o.TI,
    td: float | None = o.flag("Derivative time in seconds. Default: 0."),
    b: float | None = o.flag("Set-point weight of the proportional term. Default: the device's, or 1."),
    c: float | None = o.flag("Set-point weight of the derivative term. Default: the device's, or 0."),
    profile: str | None = o.PROFILE,
    settings: list[str] | None = o.flag(
        "A key that --profile asks for, such as pid.span=400.", "KEY=VALUE", "--set"
    ),
    vary: list[str] | None = o.VARY,
    setpoint_filter: float | None = o.flag("A lag on the set-point. Default: none.", "SECONDS"),
    duration: float | None = o.flag("Default: until the responses die out.", "SECONDS"),
    plot: Path | None = o.PLOT,
) -> None:
    """Show what your own gains would do, on a measured plant or a plant expression.

    hil simulate --run latest --p 2.5 --i 60 --plot what-if.png
    """
    from hil.cli.text.details import simulation_details
    from hil.workflows.design_task import Target
    from hil.workflows.inputs import Home
    from hil.workflows.simulate import Simulate
    from hil.workflows.what_if import WhatIf

    gains = o.given(p=p, i=i, d=d, kc=kc, ti=ti, td=td, b=b, c=c)
    form |= o.given(setpoint_filter=setpoint_filter)
    target = Target(form, None, profile, o.assignments("--set", settings))
    result: SimulationResult
    if plant is not None and run is None:
        result = Simulate(plant, gains, o.intervals(vary), target, duration, plot).run()
        own = f"\nIn the device's own form and units: {listed(result.registers)}" * bool(result.registers)
        parts = [f"Gains: {listed(vars(result.pid))}{own}", *simulation_details(result)]
    elif plant is not None or run is None:
        raise InputError("give either --plant or --run. See `hil simulate --help`.")
    elif vary or setpoint_filter is not None:
        raise InputError("--vary and --setpoint-filter go with --plant, not with --run")
    else:
        result = WhatIf(run, gains, target, duration, plot).run(Home.default())
        parts = _beside_the_proposal(result) + simulation_details(result) * context.obj.verbose
    parts += warning_lines(result.warnings) + [f"Plot: {result.plot}"] * bool(result.plot)
    context.obj.show(result, lambda _: "\n\n".join(parts))


def _beside_the_proposal(result: "WhatIfResult") -> list[str]:
    from hil.cli.text.comparison import side_by_side

    columns = {
        "old": result.old and result.old.as_tuning(),
        "proposed": result.proposal,
        "yours": result.yours,
    }
    table = side_by_side({name: each for name, each in columns.items() if each}, result)
    goal = f"the goal of run {result.run}"
    if result.misses:
        verdict = f"In the worst case your gains miss {goal}: {' and '.join(result.misses)}."
    else:
        offset = ", but with no integral action they leave an offset" * math.isinf(result.nominal["load_iae"])
        verdict = f"Your gains meet {goal} ({listed(result.limits) or 'no limits'}){offset}."
    return [str(result.summary), table, f"{verdict} Nothing was stored or written."]
