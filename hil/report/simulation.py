"""The picture that `--plot` saves: responses, the Nyquist curve and the rightmost poles."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from hil.model.law import ClosedLoop
from hil.model.simulation import Simulation
from hil.report.style import BLUE, GREY, RED, SERIES, label
from hil.results.words import time_unit

_MOST_POINTS = 1500


Members = Mapping[str, tuple[ClosedLoop, Simulation]]


def save_plot(
    path: Path, members: Members, proposal: Members | None = None, units: tuple[str, str] = ("", "")
) -> None:
    """The same members under a `proposal` are drawn dashed, behind them."""
    figure = Figure(figsize=(13, 7), layout="constrained")
    panels = figure.subplots(2, 3)
    until = _worth_showing([simulation for _, simulation in (*members.values(), *(proposal or {}).values())])
    time_name, seconds = time_unit(until)
    if proposal:
        _draw(panels, proposal, until, seconds, "--", "proposed")
    _draw(panels, members, until, seconds, "-", "yours" if proposal else "")
    titles = "Unit step of the set-point", "Unit step of a load at the plant's input"
    for column, title in enumerate(titles):
        label(panels[0, column], f"time, {time_name}", f"measurement, {units[0] or 'PV units'}", title)
        label(panels[1, column], f"time, {time_name}", f"output, {units[1] or 'output units'}")
        panels[0, column].axhline(1 - column, color=GREY, linewidth=0.8, linestyle=":")
    _frame_nyquist(panels[0, 2], max(each.margins.peak_sensitivity for _, each in members.values()))
    label(panels[1, 2], "real part, 1/s", "imaginary part, rad/s", "Rightmost poles")
    panels[1, 2].axvline(0, color=RED, linewidth=0.8)
    if proposal or 1 < len(members) <= len(SERIES):
        for text in panels[0, 0].legend(fontsize="small").get_texts():
            text.set_parse_math(False)
    figure.savefig(path, dpi=110)


def _draw(panels: np.ndarray, members: Members, until: float, seconds: float, line: str, whose: str) -> None:
    """`seconds` is the unit of the time axis."""
    few = len(members) <= len(SERIES)
    for k, (name, (loop, simulation)) in enumerate(members.items()):
        colour, width = (SERIES[k], 1.4) if few else (BLUE if line == "-" else GREY, 0.6)
        look = {"color": colour, "linewidth": width, "linestyle": line}
        told = ", ".join(filter(None, [whose, name])) if few else whose * (k == 0)
        for column, response in enumerate((simulation.setpoint, simulation.load)):
            count = int(response.times.searchsorted(until, "right"))
            shown = slice(0, count, max(count // _MOST_POINTS, 1))
            for axes, values in zip(panels[:, column], (response.pv, response.out), strict=True):
                axes.plot(response.times[shown] / seconds, values[shown], **look, label=told)
        gain = loop.gain(1j * loop.plant.phase_crossover * np.geomspace(1e-3, 30, _MOST_POINTS))
        panels[0, 2].plot(gain.real, gain.imag, **look)
        poles, marker = np.array(simulation.poles[:4]), "x" if line == "-" else "."
        panels[1, 2].plot(np.tile(poles.real, 2), np.append(poles.imag, -poles.imag), marker, color=colour)


def _worth_showing(simulations: list[Simulation]) -> float:
    responses = [response for each in simulations for response in (each.setpoint, each.load)]
    ends = [min(2 * each.settling_time, float(each.times[-1])) or float(each.times[-1]) for each in responses]
    unstable = [float(each.setpoint.times[-1]) for each in simulations if not each.stable]
    return min(unstable, default=max(ends))


def _frame_nyquist(axes: Axes, peak_sensitivity: float) -> None:
    axes.add_patch(Circle((-1, 0), 1 / peak_sensitivity, fill=False, color=RED, linestyle="--"))
    axes.plot(-1, 0, "+", color=RED)
    axes.set(xlim=(-2.2, 1.2), ylim=(-1.8, 1.2), aspect="equal")
    label(axes, "real part", "imaginary part", f"Loop gain; the circle is Ms = {peak_sensitivity:.3g}")
