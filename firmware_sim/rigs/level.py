"""The tank's pump and pipe, with a second pump drawing a fixed flow, so that the level integrates."""

from firmware_sim.rigs.tank import PipedVessel
from firmware_sim.transfer import Transfer, delayed_ratio

DRAW = 45.0  # percent of full flow


def _area(level: float) -> float:
    """The vessel widens upwards, which makes the operating points differ."""
    return 30.0 + 0.2 * level


class Level(PipedVessel):
    found_gains = (1.0, 100.0, 0.0)

    def resting_drive(self, pv: float) -> float:
        return DRAW

    def rate(self, pv: float, delivered: float) -> float:
        return (delivered - DRAW) / _area(pv)

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        return delayed_ratio(self.transit_time(DRAW), (1.0,), (_area(pv), 0.0), (self.lag, 1.0))
