"""How every plot looks."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
GREY, BLACK = "#666666", "#000000"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
_OF_POINTS = (BLUE, GREEN, PURPLE, "#b07800", "#332288", "#3a9fd8", "#882255", "#6b7d1e")  # dark, for text


def point_colour(place: int) -> str:
    return _OF_POINTS[place % len(_OF_POINTS)]


def label(axes: "Axes", x: str, y: str, title: str = "") -> None:
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    axes.grid(color="#e6e6e6")
    axes.spines[["top", "right"]].set_visible(False)
