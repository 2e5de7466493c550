"""Single numbers that describe a response."""

import math
from dataclasses import dataclass

import numpy as np

from hil.model.arrays import Complexes, Floats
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


def gain_margin_db(loop: Complexes) -> float:
    """The least rise in gain that puts the loop on -1; negative if a crossing lies beyond it."""
    crossing = np.flatnonzero((loop.imag[:-1] < 0) & (loop.imag[1:] >= 0) & (loop.real[:-1] < 0))
    before, after = np.log(-loop[crossing]), np.log(-loop[crossing + 1])
    share = before.imag / (before.imag - after.imag)
    margins = -20 / math.log(10) * (before.real + share * (after.real - before.real))
    return float(margins.min(initial=math.inf))


@dataclass(frozen=True)
class StepMeasures:
    iae: float
    ise: float
    itae: float
    peak_error: float
    total_variation: float  # of the controller's output, with its jump at the start

    @staticmethod
    def of(times: Floats, error: Floats, out: Floats) -> "StepMeasures":
        size = np.abs(error)
        return StepMeasures(
            iae=float(np.trapezoid(size, times)),
            ise=float(np.trapezoid(size**2, times)),
            itae=float(np.trapezoid(size * times, times)),
            peak_error=float(size.max()),
            total_variation=float(np.abs(np.diff(out, prepend=0.0)).sum()),
        )
