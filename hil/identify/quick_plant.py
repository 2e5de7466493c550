"""A model to design on, for a plant that is about as quick as its readings.

No test shows what such a plant does between two readings, however long it lasts. More dead time takes the
design down to the frequencies that the readings do show.
"""

import math
from dataclasses import replace

import numpy as np

from hil.identify.fit import Fit

_ENOUGH_A_PERIOD = 8  # readings; with so many, noise is what hides a frequency, and a longer test helps
_ENOUGH_IN_ALL = 200  # readings; a shorter record may only have been too short
_KNOWN = 0.15  # the relative standard deviation of a response that can be designed on
_FREQUENCIES = 24


def within_its_readings(fit: Fit, frequency: float, scan_time: float) -> Fit | None:
    """For a design that lives at `frequency`, where too little is known. None if sampling is not why."""
    member, lowest = fit.member, 2 * math.pi / (_ENOUGH_A_PERIOD * fit.record.spacing)
    if frequency <= lowest or fit.record.times.size < _ENOUGH_IN_ALL:
        return None
    for omega in np.geomspace(frequency, lowest, _FREQUENCIES).tolist():
        lag = (math.pi + float(member.plant.phase(np.array([omega]))[0])) / omega - scan_time / 2
        if lag > 0 and member.sigma_at(omega) <= _KNOWN:
            return replace(fit, member=replace(member, plant=member.plant.delayed(lag)), reading_lag=lag)
    return None
