"""A feeder loads a belt, which slows under the load. The flow is weighed at the far end, in t/h."""

from firmware_sim.rigs.transport import TransportRig
from firmware_sim.transfer import Transfer, delayed_ratio

FEED = 1.1  # t/h for each percent of drive
WEIGHER_LAG = 6.0  # seconds
# Seconds from end to end with the feeder off. Other goods on the belt slow it too.
IDLE_TRANSIT = {"nominal": 8.0, "belt empty": 7.0, "belt loaded": 10.0}


def _transit_time(drive: float, condition: str) -> float:
    return IDLE_TRANSIT[condition] / (1.0 - 0.005 * drive)


class Conveyor(TransportRig):
    lag = 2.0
    noise = 0.1
    found_gains = (0.15, 12.0, 0.0)
    conditions = tuple(IDLE_TRANSIT)

    def transit_time(self, drive: float) -> float:
        return _transit_time(drive, self.condition)

    def resting_drive(self, pv: float) -> float:
        return pv / FEED

    def resting_pv(self, drive: float) -> float:
        return FEED * drive

    def rate(self, pv: float, delivered: float) -> float:
        return (FEED * delivered - pv) / WEIGHER_LAG

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        delay = _transit_time(self.resting_drive(pv), self.known_condition(condition))
        return delayed_ratio(delay, (FEED,), (WEIGHER_LAG, 1.0), (self.lag, 1.0))
