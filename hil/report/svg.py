"""Draws a chart as SVG that can stand in a page beside others."""

import io
import re
import threading
import warnings

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from hil.report.chart import Chart, Contours, Mark
from hil.report.style import GREY, label

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "hil",
    "font.size": 9.5,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,
    "axes.xmargin": 0.02,
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.pad": 1.0,
    "ytick.major.pad": 1.0,
    "path.simplify_threshold": 0.2,
}
# The layout is fixed, since fitting it to the labels would take longer than the drawing.
_SIZE = (5.2, 3.6)  # inches
_LEFT, _WIDTH = 0.135, 0.825
_ROWS = {1: [(0.12, 0.83)], 2: [(0.45, 0.5), (0.12, 0.29)]}  # bottom and height, from the top down
_MARKERS = {"dot": ("o", 5), "square": ("s", 4.5), "star": ("*", 14), "cross": ("+", 9)}
_IN_USE = threading.Lock()  # matplotlib's settings are global
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def draw(chart: Chart, prefix: str) -> str:
    """Every id in it begins with `prefix`."""
    with _IN_USE, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        text = io.StringIO()
        FigureCanvasSVG(_figure(chart)).print_svg(text, metadata=_NO_METADATA)  # type: ignore[no-untyped-call]
    return _inline(text.getvalue(), prefix)


def _figure(chart: Chart) -> Figure:
    figure = Figure(figsize=_SIZE)
    for panel, (bottom, height) in zip(chart.panels, _ROWS[len(chart.panels)], strict=True):
        axes = figure.add_axes((_LEFT, bottom, _WIDTH, height), sharex=next(iter(figure.axes), None))
        is_lowest = panel is chart.panels[-1]
        for axis, most in ((axes.xaxis, 6), (axes.yaxis, 3 if height < 0.4 else 5)):
            axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=3 if most > 3 else 2))
            axis.set_minor_locator(NullLocator())
        if not is_lowest:
            axes.tick_params(labelbottom=False)
        label(axes, chart.label if is_lowest else "", panel.label)
        axes.xaxis.set_label_coords(0.5, 0.045, figure.transFigure)
        axes.yaxis.set_label_coords(0.035, bottom + height / 2, figure.transFigure)
        if panel.contours:
            _add_contours(axes, panel.contours)
        for mark in panel.marks:
            _add_mark(axes, mark)
        if chart.square:
            centre, up = chart.square
            across = up * _WIDTH * _SIZE[0] / (height * _SIZE[1])
            axes.set_xlim(centre.real - across, centre.real + across)
            axes.set_ylim(centre.imag - up, centre.imag + up)
    return figure


def _add_mark(axes: Axes, mark: Mark) -> None:
    if mark.look == "area":
        axes.fill(mark.x, mark.y, color=mark.colour, alpha=0.25, linewidth=0.6)
    elif mark.look in _MARKERS:
        marker, size = _MARKERS[mark.look]
        edge = mark.colour if mark.look == "cross" else "white"
        axes.plot(mark.x, mark.y, marker, color=mark.colour, ms=size, mec=edge, mew=0.7)
    else:
        axes.plot(mark.x, mark.y, color=mark.colour, linestyle=mark.look, linewidth=mark.width)


def _add_contours(axes: Axes, contours: Contours) -> None:
    edges = np.arange(len(contours.colours) + 1) - 0.5
    axes.contourf(contours.x, contours.y, contours.classes, edges, colors=list(contours.colours.values()))
    heights = np.ma.masked_invalid(contours.heights)
    if heights.count() > 4:
        shares = np.quantile(heights.compressed(), [0.1, 0.3, 0.5, 0.7, 0.85])
        levels = sorted({float(f"{level:.2g}") for level in shares})
        lines = axes.contour(contours.x, contours.y, heights, levels, colors="#444444", linewidths=0.5)
        axes.clabel(lines, fmt="%g", fontsize=8)


def _inline(svg: str, prefix: str) -> str:
    """Without the prologue, the page-wide style, unused ids and digits that no screen can show."""
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    svg = re.sub(r' (?:width|height)="[\d.]+pt"| xmlns(?::xlink)?="[^"]*"', "", svg)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}-", svg)
    svg = re.sub(r"font-family: [^;\"]*;? ?", "", svg)
    svg = re.sub(r' d="[^"]*"', lambda path: re.sub(r"(?<=\.\d)\d+|\n|(?<=[ML]) ", "", path[0]), svg)
    return re.sub(r">\s+<", "><", svg)
