"""A signal as it comes in, in memory of a fixed size. Each tab is sent only what it lacks."""

import math
from collections import deque
from itertools import islice
from typing import Any

MOST_POINTS, RECENT_POINTS = 2400, 480
_MOST_AT_ONCE = 600  # points; encoding more would hold up the thread that samples
Point = tuple[float, float | None]  # time and value
Place = tuple[int, int]  # how far a tab has got: in which thinning, and how many points


def _extremes(points: list[Point]) -> list[Point]:
    """The lowest and the highest, in their order. There are always two, so that points thin evenly."""
    known = sorted((value, time) for time, value in points if value is not None)
    return (
        sorted((time, value) for value, time in (known[0], known[-1])) if known else [points[0], points[-1]]
    )


class Whole:
    """All of a signal. Whenever it is full it keeps the extremes of each stretch, and so every peak."""

    def __init__(self) -> None:
        self._points: list[Point] = []
        self._open: list[Point] = []  # the extremes so far of the stretch that is filling, and its end
        self._filled, self._length = 0, 2  # samples in that stretch, and in a whole one

    def add(self, point: Point) -> None:
        self._filled += 1
        extremes = _extremes([*self._open, point])
        self._open = [*extremes, point]
        if self._filled == self._length:
            self._points += extremes
            self._open, self._filled = [], 0
            if len(self._points) >= MOST_POINTS:
                pairs = (_extremes(self._points[k : k + 4]) for k in range(0, MOST_POINTS, 4))
                self._points, self._length = [each for pair in pairs for each in pair], 2 * self._length

    def since(self, place: Place | None) -> tuple[Place, dict[str, Any]]:
        """The tab keeps the first `keep` of its points, and adds these. `more` says that others wait."""
        keep = place[1] if place and place[0] == self._length else 0
        points = self._points[keep : keep + _MOST_AT_ONCE]
        has_more = (end := keep + len(points)) < len(self._points)
        news = {"keep": keep, "points": points + self._open * (not has_more), "more": has_more}
        return (self._length, end), news


class Recent:
    """The latest samples, all of them."""

    def __init__(self) -> None:
        self._points: deque[Point] = deque(maxlen=RECENT_POINTS)
        self._count = 0

    def add(self, point: Point) -> None:
        self._points.append(point)
        self._count += 1

    def since(self, place: Place | None) -> tuple[Place, dict[str, Any]]:
        """The tab adds these, and keeps the `last` points of all."""
        fresh = min(self._count - (place[1] if place else 0), len(self._points))
        points = list(islice(self._points, len(self._points) - fresh, None))
        return (0, self._count), {"last": len(self._points), "points": points}


class Trend:
    def __init__(self) -> None:
        self.count = 0
        self._lines: dict[tuple[str, str], Whole | Recent] = {}

    def add(self, signal: str, time: float, value: float) -> None:
        if ("whole", signal) not in self._lines:
            self._lines |= {("whole", signal): Whole(), ("recent", signal): Recent()}
        point = round(time, 4), float(f"{value:.7g}") if math.isfinite(value) else None
        self._lines["whole", signal].add(point)
        self._lines["recent", signal].add(point)
        self.count += 1

    def since(self, places: dict[tuple[str, str], Place]) -> list[dict[str, Any]]:
        """It brings `places` up to date."""
        lines = []
        for (view, signal), line in self._lines.items():
            places[view, signal], news = line.since(places.get((view, signal)))
            lines.append({"view": view, "signal": signal, **news})
        return lines
