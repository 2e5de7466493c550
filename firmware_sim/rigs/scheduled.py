"""Several linear plants, each of which holds near one value of the PV."""

from collections.abc import Mapping

from firmware_sim.rigs.base import Rig
from firmware_sim.rigs.linear import LinearPlant
from firmware_sim.transfer import Transfer


class ScheduledPlants(Rig):
    """All feel the drive, and the PV moves as the nearest one moves, so a change of plant causes no jump.

    It does not suit unstable plants: no feedback holds those that are not in force.
    """

    conditions = ()

    def __init__(
        self,
        transfers: Mapping[str, Transfer],
        places: Mapping[str, float],
        *,
        pv: float,
        drive: float,
        scan_time: float,
    ) -> None:
        self._places = places
        self._plants = {
            name: LinearPlant(transfer, pv=pv, drive=drive, scan_time=scan_time)
            for name, transfer in transfers.items()
        }
        self._drive = drive
        self.rest_at(pv)

    def _nearest(self, pv: float) -> str:
        return min(self._places, key=lambda name: abs(self._places[name] - pv))

    def rest_at(self, pv: float) -> float:
        for plant in self._plants.values():
            plant.rest_at(pv)
        self.pv, self.condition = pv, self._nearest(pv)
        return self._drive

    def advance(self, drive: float, seconds: float) -> None:
        leader = self._plants[self.condition]
        before = leader.pv
        for plant in self._plants.values():
            plant.advance(drive, seconds)
        self.pv += leader.pv - before
        self.condition = self._nearest(self.pv)

    def known_condition(self, name: str | None) -> str:
        if name is not None:
            raise ValueError(f"the plant has no condition {name!r}: the PV selects among its models")
        return self.condition

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        self.known_condition(condition)
        return self._plants[self._nearest(pv)].linearised(pv)
