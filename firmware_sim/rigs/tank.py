"""A pump fills a tank through a long pipe, and the tank drains freely. Level and flows in percent."""

import math

from firmware_sim.rigs.transport import TransportRig
from firmware_sim.transfer import Transfer, delayed_ratio

AREA = 22.0  # seconds for a net flow of 1 % to move the level by 1 %
OUTLET = 7.0  # outflow = OUTLET * sqrt(level), after Torricelli


class PipedVessel(TransportRig):
    """The pump, the pipe and a vessel that can run dry or overflow."""

    lag = 1.5
    noise = 0.05

    def transit_time(self, drive: float) -> float:
        return 400.0 / (20.0 + drive)

    def confine(self, pv: float) -> float:
        return 0.0 if pv < 0.0 else 100.0 if pv > 100.0 else pv


class Tank(PipedVessel):
    found_gains = (0.5, 25.0, 0.0)

    def resting_drive(self, pv: float) -> float:
        return OUTLET * math.sqrt(pv)

    def resting_pv(self, drive: float) -> float:
        return self.confine((max(drive, 0.0) / OUTLET) ** 2)

    def rate(self, pv: float, delivered: float) -> float:
        return (delivered - OUTLET * math.sqrt(pv) if pv > 0.0 else delivered) / AREA

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        gain = 2.0 * math.sqrt(pv) / OUTLET
        delay = self.transit_time(self.resting_drive(pv))
        return delayed_ratio(delay, (gain,), (AREA * gain, 1.0), (self.lag, 1.0))
