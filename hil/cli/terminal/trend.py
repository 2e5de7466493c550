"""The recent measurement and output, charted in a few lines of text."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from hil.results.words import rounded

KEPT_SAMPLES = 1200  # a few periods of a relay test, at a usual sample time
_PV_LINES, _OUT_LINES = 4, 2
_LABEL_WIDTH = 10
_LARGEST = 1e30  # a value beyond it is no reading, and differences of such could overflow
# A character holds two levels. These mark neither, the lower, the upper and both, and then draw the axis.
_BLOCKS, _ASCII = " ▄▀█│", " _-#|"

Extent = tuple[float, float] | None  # the lowest and the highest value in one column


class Charts(NamedTuple):
    pv: list[str]
    out: list[str]
    seconds: float  # that they cover


class Trend:
    def __init__(self) -> None:
        self._samples: deque[tuple[float, float, float]] = deque(maxlen=KEPT_SAMPLES)
        self._lock = threading.Lock()  # held only to append or to copy

    def add(self, time: float, pv: float, out: float) -> None:
        if not abs(time) < _LARGEST:
            return
        with self._lock:
            if self._samples and time < self._samples[-1][0]:  # another clock, as after an agent's restart
                self._samples.clear()
            self._samples.append((time, pv, out))

    def drawn(self, width: int, encoding: str) -> Charts | None:
        """In lines shorter than `width`. None until some time has passed."""
        with self._lock:
            samples = list(self._samples)
        if not samples or not (seconds := samples[-1][0] - samples[0][0]):
            return None
        times, pv, out = zip(*samples, strict=True)
        last = width - _LABEL_WIDTH - 4
        columns = [round((time - times[0]) / seconds * last) for time in times]
        marks = _BLOCKS if _BLOCKS.encode(encoding, "replace").decode(encoding) == _BLOCKS else _ASCII
        return Charts(
            _chart(_extents(columns, pv), _PV_LINES, marks),
            _chart(_extents(columns, out), _OUT_LINES, marks),
            seconds,
        )


def _extents(columns: Sequence[int], values: Sequence[float]) -> list[Extent]:
    """A value holds until the next, so the line is unbroken and no spike is lost. A bad one leaves a gap."""
    extents: list[Extent] = []
    held: Extent = None
    for column, value in zip(columns, values, strict=True):
        if column >= len(extents):
            extents += [held] * (column + 1 - len(extents))
        held = (value, value) if abs(value) < _LARGEST else None
        if held:
            low, high = extents[column] or held
            extents[column] = min(low, value), max(high, value)
    return extents


def _chart(extents: list[Extent], height: int, marks: str) -> list[str]:
    """It fills its height, and is labelled with the highest and the lowest value."""
    known = [each for each in extents if each]
    low, high = min((e[0] for e in known), default=0.0), max((e[1] for e in known), default=0.0)
    per_level = (high - low) / (2 * height - 1)

    def levels(extent: Extent) -> range:
        if extent is None:
            return range(0)
        lowest, highest = (round((end - low) / per_level) if per_level else 0 for end in extent)
        return range(lowest, highest + 1)

    marked = [levels(each) for each in extents]
    labels = {0: _label(low), height - 1: _label(high) * (high > low)} if known else {}
    return [
        f"{labels.get(line, ''):>{_LABEL_WIDTH}} {marks[-1]}"
        + "".join(marks[(2 * line in each) + 2 * (2 * line + 1 in each)] for each in marked)
        for line in reversed(range(height))
    ]


def _label(value: float) -> str:
    return text if len(text := rounded(value, 4)) <= _LABEL_WIDTH else f"{value:.2e}"
