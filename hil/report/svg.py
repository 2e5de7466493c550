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
from matplotlib.transforms import Affine2D

from hil.report.chart import LOW_PANEL, Chart, Contours, Mark, Tag
from hil.report.style import GREY, label

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "hil",
    "font.size": 10,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,
    "axes.titlepad": 4.0,
    "axes.xmargin": 0.02,
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.pad": 1.0,
    "ytick.major.pad": 1.0,
    "path.simplify_threshold": 0.2,
}
# The layout is fixed, since fitting it to the labels would take longer than the drawing.
_ACROSS, _ABOVE, _BELOW = 5.2, 0.28, 0.42  # inches: the chart, and the room for labels
_LEFT, _WIDTH = 0.135, 0.84  # of the chart
_MARKERS = {"dot": ("o", 5), "square": ("s", 4.5), "star": ("*", 14), "cross": ("+", 9)}
_ENTITIES = {ord(character): f"&#{ord(character)};" for character in '"#:'}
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
    top = height = sum(_ABOVE + panel.height for panel in chart.panels) + _BELOW
    figure = Figure(figsize=(_ACROSS, height))
    for panel in chart.panels:
        top -= _ABOVE + panel.height
        first = next(iter(figure.axes), None)
        place = (_LEFT, top / height, _WIDTH, panel.height / height)
        axes = figure.add_axes(place, sharex=first, sharey=first if chart.same_scale else None)
        for axis, most in ((axes.xaxis, 6), (axes.yaxis, 3 if panel.height <= LOW_PANEL else 5)):
            axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=3 if most > 3 else 2))
            axis.set_minor_locator(NullLocator())
        is_lowest = panel is chart.panels[-1]
        if not is_lowest:
            axes.tick_params(labelbottom=False)
        label(axes, chart.label if is_lowest else "", "", panel.label)
        axes.xaxis.set_label_coords(_LEFT + _WIDTH / 2, _BELOW / 2 / height, figure.transFigure)
        axes.yaxis.set_label_coords(0, 0)  # or it would be fitted to the ticks
        if panel.contours:
            _add_contours(axes, panel.contours)
        for mark in panel.marks:
            _add_mark(axes, mark)
        for tag in panel.tags:
            _add_tag(axes, tag)
        if chart.square:
            centre, up = chart.square
            across = up * _WIDTH * _ACROSS / panel.height
            axes.set_xlim(centre.real - across, centre.real + across)
            axes.set_ylim(centre.imag - up, centre.imag + up)
    return figure


def _add_tag(axes: Axes, tag: Tag) -> None:
    if tag.is_ringed:
        ring = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": tag.colour, "lw": 0.7}
        style = {"ha": "center", "va": "center_baseline", "bbox": ring, "size": 7.5}
    else:
        style = {
            "ha": "right",
            "va": "center",
            "size": 8.5,
            "bbox": {"fc": "white", "alpha": 0.6, "lw": 0, "pad": 0.5},
        }
    place = axes.transData if tag.is_ringed else axes.transData + Affine2D().translate(-6, 0)
    axes.text(
        tag.x, tag.y, tag.text, style, color=tag.colour, transform=place, parse_math=False, clip_on=True
    )


def _add_mark(axes: Axes, mark: Mark) -> None:
    if mark.look == "area":
        axes.fill(mark.x, mark.y, color=mark.colour, alpha=0.2, linewidth=0.6)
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
    # A user's text could look like an attribute. Quotes in it become entities, and so do # and :.
    svg = re.sub(r"(?<=>)[^<]+(?=</text>)", lambda text: text[0].translate(_ENTITIES), svg)
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    svg = re.sub(r' (?:width|height)="[\d.]+pt"| xmlns(?::xlink)?="[^"]*"', "", svg)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}-", svg)
    svg = re.sub(r"font-family: [^;\"]*;? ?", "", svg)
    svg = re.sub(r' d="[^"]*"', lambda path: re.sub(r"(?<=\.\d)\d+|\n|(?<=[ML]) ", "", path[0]), svg)
    return re.sub(r">\s+<", "><", svg)
