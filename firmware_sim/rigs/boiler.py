"""Drum level with an inverse response: the example family of Bucz, Kozáková and Veselý (2018)."""

import math
from itertools import product

from firmware_sim.rigs.base import Rig
from firmware_sim.transfer import Transfer, delayed_ratio

CENTRE = 50.0  # level and drive, in percent, about which the model is linear
GAIN, ZERO_TIME, LAG = 0.8, 7.5, 27.5
SPREAD = {"p": 1.15, "m": 0.85}
# A corner is named by the signs of its gain, zero time and lag.
FAMILY = {"nominal": (GAIN, ZERO_TIME, LAG)} | {
    gain + zero + lag: (GAIN * SPREAD[gain], ZERO_TIME * SPREAD[zero], LAG * SPREAD[lag])
    for gain, zero, lag in product(SPREAD, repeat=3)
}


class Boiler(Rig):
    noise = 0.02
    found_gains = (0.4, 50.0, 0.0)
    conditions = tuple(FAMILY)

    def __init__(self) -> None:
        self._lags = (0.0, 0.0, 0.0)

    def rest_at(self, pv: float) -> float:
        self.pv = pv
        deviation = pv - CENTRE
        self._lags = (deviation, deviation, deviation)
        return self.resting_drive(pv)

    def resting_drive(self, pv: float) -> float:
        return CENTRE + (pv - CENTRE) / FAMILY[self.condition][0]

    def resting_pv(self, drive: float) -> float:
        return CENTRE + FAMILY[self.condition][0] * (drive - CENTRE)

    def advance(self, drive: float, seconds: float) -> None:
        gain, zero_time, lag = FAMILY[self.condition]
        # The gain comes before the lags, so that a change of condition does not make the level jump.
        target = gain * (drive - CENTRE)
        first, second, third = self._lags
        first, second, third = first - target, second - target, third - target
        elapsed = seconds / lag
        decay = math.exp(-elapsed)
        # The exact solution for three equal lags in a row.
        third = target + decay * (third + elapsed * (second + 0.5 * elapsed * first))
        second = target + decay * (second + elapsed * first)
        self._lags = (target + decay * first, second, third)
        self.pv = CENTRE + third - zero_time * (second - third) / lag

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        gain, zero_time, lag = FAMILY[self.known_condition(condition)]
        return delayed_ratio(0.0, (-gain * zero_time, gain), *[(lag, 1.0)] * 3)
