"""Single numbers that describe a response."""

import math

import numpy as np

from hil.model.arrays import Floats
from hil.model.loop import SETTLING_BAND


def settling_time(times: Floats, distance: Floats, band: float = SETTLING_BAND) -> float:
    """When `distance`, a share of the step, falls below `band` for good."""
    outside = np.flatnonzero(distance > band)
    if outside.size == 0:
        return 0.0
    last = outside[-1]
    if last == times.size - 1:
        return math.inf
    return float(np.interp(band, distance[[last + 1, last]], times[[last + 1, last]]))


def step_measures(times: Floats, error: Floats, out: Floats) -> dict[str, float]:
    size = np.abs(error)
    areas = {"iae": size, "ise": size**2, "itae": size * times}
    measures = {name: float(np.trapezoid(each, times)) for name, each in areas.items()}
    variation = float(np.abs(np.diff(out, prepend=0.0)).sum())  # with its jump at the start
    return measures | {"peak_error": float(size.max()), "total_variation": variation}
