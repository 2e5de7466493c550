"""What a check can point out, and which values are believable."""

import math
from dataclasses import dataclass
from typing import Literal

from drivers.device import AUTO, MANUAL, Signal
from hil.experiment.gains import is_believable_gain
from hil.loopfile import Limits

Kind = Literal[
    "word_order",
    "byte_order",
    "off_by_one",
    "reference_number",
    "table",
    "scale",
    "address",
    "value",
    "precondition",
    "law",
    "sample_time",
    "link",
    "journal",
]

_SMALLEST_SHARE = 1e-12  # of a signal's range


@dataclass(frozen=True)
class Finding:
    kind: Kind
    signal: Signal | None
    message: str


def is_believable(signal: Signal, value: float, limits: Limits) -> bool:
    if signal == "mode":
        return value in (AUTO, MANUAL)
    if signal in ("pv", "sp", "out"):
        low, high = limits.out if signal == "out" else limits.pv
        if value == 0:
            return signal == "sp" or low <= 0 <= high  # a new loop often has no set-point yet
        return low <= value <= high and abs(value) > _SMALLEST_SHARE * (high - low)
    if signal in ("p", "i", "d", "b", "c"):
        return is_believable_gain(value)
    return math.isfinite(value)


def odd_value(signal: Signal, value: float, limits: Limits) -> Finding:
    """For a value that no slip in the map explains."""
    key, ends = ("out", limits.out) if signal == "out" else ("pv", limits.pv)
    if signal == "mode":
        words = (
            "mode is neither manual nor automatic. Compare its codes with the panel; a run needs one of them."
        )
    elif signal == "pv" and math.isnan(value):
        words = "pv is a fault code or no number. Check the sensor and its wiring."
    elif signal in ("pv", "sp", "out") and math.isfinite(value) and not ends[0] <= value <= ends[1]:
        words = f"{signal} is {value:.6g}, outside limits.{key}, {list(ends)}. Compare it with the panel."
    else:
        words = f"{signal} is {value:.6g}, which is hard to believe. Compare it with the panel."
    return Finding("value", signal, words)
