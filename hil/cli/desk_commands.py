"""The commands that need no plant."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from hil.cli import options as o
from hil.errors import InputError

_PLANT_HELP = 'An expression in s, such as "K*exp(-2*s)/(10*s+1)".'
Vary = Annotated[
    list[str] | None, Option("--vary", metavar="NAME=LO:HI", help="The interval of a name in the plant.")
]
DerivativeFilter = Annotated[float | None, Option(help="The filter's time is td over this. Default 10.")]
ScanTime = Annotated[float | None, Option(help="The PID's period in seconds. Default: continuous.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result, as .png, .svg or .pdf.")]
ForLoop = Annotated[
    Path | None, Option("--loop", metavar="LOOP", help="Design for this loop file's device and goal.")
]


@o.with_goal_flags
def design(
    context: Context,
    goal: dict[str, Any],
    plant: Annotated[str | None, Option("--plant", metavar="EXPR", help=_PLANT_HELP)] = None,
    vary: Vary = None,
    run: Annotated[
        str | None, Option("--run", metavar="RUN", help="A stored run, in place of --plant.")
    ] = None,
    loop: ForLoop = None,
    derivative_filter: DerivativeFilter = None,
    scan_time: ScanTime = None,
    plot: Plot = None,
    json: o.Json = False,
) -> None:
    """Design without hardware, from a plant expression or a stored run."""
    form = o.given(derivative_filter=derivative_filter, scan_time=scan_time)
    if plant is not None and run is None:
        from hil.cli import modelled

        modelled.design(context.obj, modelled.interval_plant(plant, vary), goal, form, loop, plot)
    elif plant is not None or run is None:
        raise InputError("give either --plant or --run. See `hil design --help`.")
    elif vary or loop or form or plot:
        raise InputError("a run has its own plant and device, so --run goes only with the flags of the goal")
    else:
        from hil.cli import desk

        desk.design_again(context.obj, run, goal)


def simulate(
    context: Context,
    plant: Annotated[str, Option("--plant", metavar="EXPR", help=_PLANT_HELP)],
    kc: Annotated[float, Option("--kc", help="Output units per PV unit; negative for direct action.")],
    ti: Annotated[
        float | None, Option("--ti", help="Integral time in seconds. Default: no integral.")
    ] = None,
    td: Annotated[float, Option("--td", help="Derivative time in seconds.")] = 0.0,
    b: Annotated[float, Option("--b", help="Set-point weight of the proportional term.")] = 1.0,
    c: Annotated[float, Option("--c", help="Set-point weight of the derivative term.")] = 0.0,
    vary: Vary = None,
    derivative_filter: DerivativeFilter = None,
    setpoint_filter: Annotated[float | None, Option(help="A lag on the set-point, in seconds.")] = None,
    scan_time: ScanTime = None,
    duration: Annotated[float | None, Option(help="Seconds. Default: until the responses die out.")] = None,
    plot: Plot = None,
    json: o.Json = False,
) -> None:
    """Show the responses, margins and poles that given gains have on a plant expression."""
    from hil.cli import modelled
    from hil.model.pid import Pid

    pid = Pid(kc, math.inf if ti is None else ti, td, b, c)
    form = o.given(derivative_filter=derivative_filter, setpoint_filter=setpoint_filter, scan_time=scan_time)
    modelled.simulate(context.obj, modelled.interval_plant(plant, vary), pid, form, duration, plot)


@o.with_goal_flags
def identify(
    context: Context,
    goal: dict[str, Any],
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="CSV, text, xlsx or a CODESYS trace; one for each point."),
    ],
    time: Annotated[
        str | None, Option("--time", metavar="C", help="The time's column: a name, or a number from 0.")
    ] = None,
    out: Annotated[str | None, Option("--out", metavar="C", help="The controller output's column.")] = None,
    pv: Annotated[str | None, Option("--pv", metavar="C", help="The measurement's column.")] = None,
    sample_time: Annotated[
        float | None, Option(metavar="S", help="Seconds between rows, in place of a time column.")
    ] = None,
    out_before: Annotated[float | None, Option(metavar="V", help="The output before the first row.")] = None,
    time_unit: Annotated[str | None, Option(help="ns, us, ms, s, min, h or d.")] = None,
    date_order: Annotated[str | None, Option(help="day-first, month-first or year-first.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: point or comma.")] = None,
    separator: Annotated[str | None, Option(help="comma, semicolon, tab, bar or space.")] = None,
    encoding: Annotated[str | None, Option(help="Such as utf-8, utf-16 or cp1252.")] = None,
    sheet: Annotated[str | None, Option(help="A workbook's sheet: a name, or a number from 0.")] = None,
    loop: ForLoop = None,
    derivative_filter: DerivativeFilter = None,
    scan_time: ScanTime = None,
    plot: Plot = None,
    json: o.Json = False,
) -> None:
    """Fit a model to a recorded trend. With a goal flag or --loop, design for it too."""
    from hil.cli import identifying
    from hil.trends.hints import Hints

    hints = Hints(
        time, out, pv, sample_time, out_before, time_unit, date_order, decimal, separator, encoding, sheet
    )
    form = o.given(derivative_filter=derivative_filter, scan_time=scan_time)
    identifying.identify(context.obj, files, hints, goal, form, loop, plot)


COMMANDS = (identify, design, simulate)
