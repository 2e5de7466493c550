"""A static characteristic, as straight lines between points."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise

Point = tuple[float, float]


class Curve:
    """It never falls, and its first and last lines go on for ever. With no points, it changes nothing."""

    def __init__(self, points: Sequence[Point] | None, key: str) -> None:
        """`key` names it in a message."""
        self._key = key
        self._points = points or ((0.0, 0.0), (1.0, 1.0))
        self._corners = [x for x, _ in self._points[1:-1]]
        self._slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(self._points)]

    def at(self, x: float) -> float:
        line = bisect_right(self._corners, x)
        x0, y0 = self._points[line]
        return y0 + self._slopes[line] * (x - x0)

    def slope_at(self, x: float) -> float:
        """At a corner it is the steeper of the two, which leaves a loop the smaller margin."""
        return max(self._slopes[bisect_left(self._corners, x)], self._slopes[bisect_right(self._corners, x)])

    def inverse(self, y: float, near: float) -> float:
        """Where the curve is flat at `y`, this is the point that is nearest to `near`."""
        found = []
        spans = pairwise([-math.inf, *self._corners, math.inf])
        levels = pairwise([-math.inf, *(level for _, level in self._points[1:-1]), math.inf])
        for (x0, y0), slope, (left, right), (low, high) in zip(
            self._points, self._slopes, spans, levels, strict=False
        ):
            if slope and low <= y <= high:
                found.append(min(max(x0 + (y - y0) / slope, left), right))
            elif y == y0:
                found.append(min(max(near, left), right))
        if not found:
            raise ValueError(f"{self._key}: the plant must rest at {y:g}, which the curve never reaches")
        return min(found, key=lambda x: abs(x - near))
