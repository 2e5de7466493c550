"""Several linear plants, one for each named condition."""

from firmware_sim.rigs.base import Rig
from firmware_sim.rigs.linear import LinearPlant
from firmware_sim.transfer import Transfer, Transfers


class LinearFamily(Rig):
    """On a change of condition the next plant takes over at rest, so neither PV nor load jumps."""

    def __init__(self, transfers: Transfers, *, pv: float, drive: float, scan_time: float) -> None:
        self._plants = {
            name: LinearPlant(transfer, pv=pv, drive=drive, scan_time=scan_time)
            for name, transfer in transfers.items()
        }
        self.conditions = tuple(transfers)
        self.condition = self.conditions[0]
        self.pv = pv

    def rest_at(self, pv: float) -> float:
        self.pv = pv
        return self._plants[self.condition].rest_at(pv)

    def resting_drive(self, pv: float) -> float:
        return self._plants[self.condition].resting_drive(pv)

    def advance(self, drive: float, seconds: float) -> None:
        plant = self._plants[self.condition]
        plant.advance(drive, seconds)
        self.pv = plant.pv

    def set_condition(self, name: str) -> None:
        if name != self.condition:
            before = self._plants[self.condition]
            super().set_condition(name)
            self._plants[name].take_over(before)

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        return self._plants[self.known_condition(condition)].linearised(pv)
