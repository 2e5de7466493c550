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
    run: str | None = o.flag("A stored run, in place of --plant.", "RUN", "--run"),
    loop: Path | None = o.FOR_LOOP,
    plot: Path | None = o.PLOT,
) -> None:
    """Design without hardware, from a plant expression or a stored run."""
    from hil.cli.text import design_text, run_text, simulation_text
    from hil.workflows.design import DesignForPlant, DesignFromRun
    from hil.workflows.inputs import Home
    from hil.workflows.report import reporting

    if plant is not None and run is None:
        designed = DesignForPlant(plant, o.intervals(vary), goal, form, loop, plot).run()
        context.obj.show(designed, lambda _: "\n\n".join(design_text(designed) + simulation_text(designed)))
    elif plant is not None or run is None:
        raise InputError("give either --plant or --run. See `hil design --help`.")
    elif vary or loop or form or plot:
        raise InputError("a run has its own plant and device, so --run goes only with the flags of the goal")
    else:
        with reporting(home := Home.default()) as add_report:
            add_report(result := DesignFromRun(run, goal).run(home))
        context.obj.show(result, run_text)
