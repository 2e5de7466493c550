"""A transistor heats a finned sink, as on the Temperature Control Lab. Power in percent, PV in °C."""

import math

from firmware_sim.rigs.transport import TransportRig
from firmware_sim.transfer import Transfer, delayed_ratio

AMBIENT = 21.0
HEATING = 0.8  # degrees for each percent, near ambient
COOLING_TIME = 160.0  # seconds, near ambient
RADIATION = 0.002  # per degree: a hot sink sheds more than its share
DEAD_TIME = 4.0  # seconds


def _loss(pv: float) -> float:
    rise = pv - AMBIENT
    return rise * (1.0 + RADIATION * abs(rise))


class Heater(TransportRig):
    pv = AMBIENT
    lag = 12.0
    noise = 0.06
    found_gains = (2.0, 150.0, 0.0)  # for a device that has a PID

    def transit_time(self, drive: float) -> float:
        return DEAD_TIME

    def resting_drive(self, pv: float) -> float:
        return _loss(pv) / HEATING

    def resting_pv(self, drive: float) -> float:
        root = math.sqrt(1.0 + 4.0 * RADIATION * HEATING * max(drive, 0.0))
        return AMBIENT + (root - 1.0) / (2 * RADIATION)

    def rate(self, pv: float, delivered: float) -> float:
        return (HEATING * delivered - _loss(pv)) / COOLING_TIME

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        slope = 1.0 + 2.0 * RADIATION * abs(pv - AMBIENT)
        return delayed_ratio(DEAD_TIME, (HEATING / slope,), (COOLING_TIME / slope, 1.0), (self.lag, 1.0))
