from pathlib import Path
from typing import Any

from typer import Context

from hil.cli import options as o
from hil.errors import InputError


def design(
    context: Context,
    goal: dict[str, Any],
    form: dict[str, float],
    plant: str | None = o.flag(o.PLANT_HELP, "EXPR"),
    vary: list[str] | None = o.VARY,
    run: str | None = o.flag("A stored run, such as latest, in place of --plant.", "RUN", "--run"),
    loop: Path | None = o.FOR_LOOP,
    profile: str | None = o.PROFILE,
    b: float | None = o.WEIGHT,
    plot: Path | None = o.PLOT,
) -> None:
    """Design without hardware, from a plant expression or a stored run.

    hil design --run latest --style gentle
    hil design --plant "2*exp(-3*s)/(40*s+1)" --method lambda --set lambda=20
    """
    from hil.cli.text.design import design_text
    from hil.cli.text.details import simulation_details
    from hil.cli.text.run import run_text
    from hil.results.words import warning_lines
    from hil.workflows.design import DesignForPlant, DesignFromRun
    from hil.workflows.design_task import Target
    from hil.workflows.inputs import Home
    from hil.workflows.report import reporting

    target = Target(form | o.given(setpoint_weight=b), loop, profile, o.device_keys(goal))
    verbose = context.obj.verbose
    if plant is not None and run is None:
        designed = DesignForPlant(plant, o.intervals(vary), goal, target, plot).run()
        parts = design_text(designed, verbose=verbose) + simulation_details(designed) * verbose
        parts += warning_lines(designed.warnings) + [f"Plot: {designed.plot}"] * bool(designed.plot)
        context.obj.show(designed, lambda _: "\n\n".join(parts))
    elif plant is not None or run is None:
        raise InputError("give either --plant or --run. See `hil design --help`.")
    elif vary or target or plot:
        raise InputError("a run has its own plant and device, so --run goes only with the flags of the goal")
    else:
        with reporting(home := Home.default()) as add_report:
            add_report(result := DesignFromRun(run, goal).run(home))
        context.obj.show(result, lambda _: run_text(result, verbose=verbose))
