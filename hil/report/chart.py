"""A plot as plain data, so that one process can work it out while another draws it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.model.arrays import Complexes, Floats
from hil.results.words import time_unit

Look = Literal["solid", "dashed", "dotted", "dashdot", "area", "dot", "square", "star", "cross"]
LOW_PANEL, TALL_PANEL = 0.85, 3.1  # inches


@dataclass(frozen=True)
class Mark:
    """A line, some markers or a filled polygon. NaN breaks a line."""

    x: Floats
    y: Floats
    colour: str
    look: Look = "solid"
    name: str = ""  # in the legend
    width: float = 1.3

    @staticmethod
    def at(
        points: Complexes, colour: str, look: Look = "solid", name: str = "", width: float = 1.3
    ) -> "Mark":
        return Mark(points.real, points.imag, colour, look, name, width)


@dataclass(frozen=True)
class Tag:
    """A short text in a ring on a curve, or else to the left of a place."""

    x: float
    y: float
    text: str
    colour: str
    is_ringed: bool = True


@dataclass(frozen=True)
class Contours:
    """Grids are [y, x]. A cell of class k has the k-th colour, and `heights` are drawn as contours."""

    x: Floats
    y: Floats
    classes: Floats
    colours: dict[str, str]  # by the class's name, in order
    heights: Floats


@dataclass(frozen=True)
class Panel:
    label: str
    marks: list[Mark]
    contours: Contours | None = None
    tags: Sequence[Tag] = ()
    height: float = 2.0  # inches


@dataclass(frozen=True)
class Chart:
    """Panels lie one above the other. Any text may be a user's."""

    title: str
    label: str
    panels: list[Panel]
    caption: str = ""
    square: tuple[complex, float] | None = None  # centre and half the height, to equal scales
    same_scale: bool = False  # of all its panels

    @property
    def legend(self) -> dict[str, tuple[str, Look]]:
        entries: dict[str, tuple[str, Look]] = {}
        for panel in self.panels:
            if panel.contours:
                entries |= {name: (colour, "area") for name, colour in panel.contours.colours.items()}
            entries |= {mark.name: (mark.colour, mark.look) for mark in panel.marks if mark.name}
        return entries

    def as_svg(self, prefix: str) -> str:
        """Only the process that calls this loads matplotlib."""
        from hil.report.svg import draw

        return draw(self, prefix)


def time_axis(longest: float) -> tuple[str, float]:
    """Its label, and the seconds in its unit."""
    name, seconds = time_unit(longest)
    return f"time, {name}", seconds


def outline(times: Floats, values: Floats, most: int) -> tuple[Floats, Floats]:
    """At most about `most` points: the extremes and the end of each stretch, so that peaks are kept."""
    if times.size <= most:
        return times, values
    length = -(-3 * times.size // most)
    stretches = np.pad(values, (0, -times.size % length), "edge").reshape(-1, length)
    lowest = np.where(np.isnan(stretches), np.inf, stretches).argmin(axis=1)
    highest = np.where(np.isnan(stretches), -np.inf, stretches).argmax(axis=1)
    starts = np.arange(0, times.size, length)
    chosen = np.concatenate([[0], starts + lowest, starts + highest, starts + length - 1])
    kept = np.unique(chosen.clip(max=times.size - 1))
    return times[kept], values[kept]


def ring(centre: complex, radius: float) -> Complexes:
    points: Complexes = centre + radius * np.exp(1j * np.linspace(0, 2 * np.pi, 97))
    return points
