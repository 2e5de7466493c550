"""A heated vessel that loses its heat through a cooler in a recycle stream. Temperatures in °C.

The cooler works on liquid that left the vessel some time ago, so the state acts on itself with a delay.
"""

from firmware_sim.rigs.base import Rig
from firmware_sim.rigs.linear import LinearPlant
from firmware_sim.transfer import Transfer

HEATING = 0.8  # °C for each percent of drive
COOLANT_TEMPERATURE = 10.0
TURNOVER_TIME = 10.0  # seconds, as are the next two
SUPPLY_DELAY = 10.0
RECYCLE_DELAY = 5.0
_STEP = 0.25  # seconds; the longest that is integrated at once

_TRANSFER = Transfer(((SUPPLY_DELAY, (HEATING,)),), ((0.0, (TURNOVER_TIME, 0.0)), (RECYCLE_DELAY, (1.0,))))


class Recycle(Rig):
    noise = 0.03
    found_gains = (0.2, 12.0, 0.0)

    def __init__(self) -> None:
        self.rest_at(self.pv)

    def rest_at(self, pv: float) -> float:
        self.pv, drive = pv, self.resting_drive(pv)
        self._vessel = LinearPlant(_TRANSFER, pv=pv, drive=drive, scan_time=_STEP)
        return drive

    def resting_drive(self, pv: float) -> float:
        return (pv - COOLANT_TEMPERATURE) / HEATING

    def resting_pv(self, drive: float) -> float:
        return COOLANT_TEMPERATURE + HEATING * drive

    def advance(self, drive: float, seconds: float) -> None:
        self._vessel.advance(max(drive, 0.0), seconds)  # a heater cannot cool
        self.pv = self._vessel.pv

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        return _TRANSFER
