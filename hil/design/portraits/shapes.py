"""The classes of a response. Each adds one test, with a tolerance, to those of the class before."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from hil.design.portraits.traces import Traces
from hil.model.arrays import Floats

Signal = Callable[[], Floats]  # as [loop, time]: samples, or just the turns


class Shape(IntEnum):
    NONE = 0
    NO = 1  # no overshoot
    MO = 2  # and a monotonic measurement; after a load, one that returns monotonically
    ONE_PULSE = 3  # and an output with a single extreme

    @property
    def key(self) -> str:
        return ("none", "no", "mo", "1p")[self]


def fallback(values: Floats) -> Floats:
    """The furthest that each row falls below its running maximum."""
    fall: Floats = (np.maximum.accumulate(values, axis=1) - values).max(axis=1)
    return fall


def reversal(values: Floats) -> Floats:
    """The furthest that each row falls back before its peak, or climbs again after it."""
    rising = np.arange(values.shape[1]) <= values.argmax(axis=1)[:, None]
    peak = values.max(axis=1, keepdims=True)
    return np.maximum(fallback(np.where(rising, values, peak)), fallback(-np.where(rising, peak, values)))


def flaws(error: Floats, output: Signal, shape: Shape, *, load: bool) -> Floats:
    """As [test, loop]: by how much each test up to `shape` is failed. `error` is y - w."""
    found = [np.maximum((-error if load else error).max(axis=1), 0)]
    if shape >= Shape.MO:
        found.append(reversal(error) if load else fallback(error))
    if shape >= Shape.ONE_PULSE:
        found.append(reversal(-output() if load else output()))
    return np.array(found)


def setpoint_flaws(traces: Traces, weight: Floats, shape: Shape = Shape.ONE_PULSE) -> Floats:
    error = traces.setpoint(weight).turns
    return flaws(error, lambda: traces.setpoint(weight, to_output=True).turns, shape, load=False)


def load_flaws(traces: Traces, shape: Shape = Shape.ONE_PULSE) -> Floats:
    return flaws(traces.load().turns, lambda: traces.load(to_output=True).turns, shape, load=True)


def classes(found: Floats, eps: float) -> np.ndarray:
    """The narrowest `Shape` of each loop, from its flaws."""
    return np.asarray(np.logical_and.accumulate(found <= eps, axis=0).sum(axis=0))
