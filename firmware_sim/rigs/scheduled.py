"""Several linear plants, each of which holds near one value of the PV."""

import math
from collections.abc import Mapping
from itertools import pairwise

from firmware_sim.rigs.base import Rig
from firmware_sim.rigs.linear import LinearPlant
from firmware_sim.transfer import Transfer, Transfers


class ScheduledPlants(Rig):
    """All feel the drive, and the PV moves as the nearest one moves, so a change of plant causes no jump.

    The static gains join into one curve, so a drive leads to the same PV whatever the way there.
    It does not suit unstable plants: no feedback holds those that are not in force.
    """

    conditions = ()

    def __init__(
        self, transfers: Transfers, places: Mapping[str, float], *, pv: float, drive: float, scan_time: float
    ) -> None:
        self._transfers, self._places = transfers, places
        self._fading_rates = {name: transfer.fading_rate for name, transfer in transfers.items()}
        self._plants = {
            name: LinearPlant(transfer, pv=pv, drive=drive, scan_time=scan_time)
            for name, transfer in transfers.items()
        }
        self._drive = drive
        self.rest_at(pv)

    def _nearest(self, pv: float) -> str:
        return min(self._places, key=lambda name: abs(self._places[name] - pv))

    def _extra_drive(self, start: float, end: float) -> float:
        """What holding the PV at `end` takes beyond holding it at `start`."""
        low, high = sorted((start, end))
        borders = [sum(pair) / 2 for pair in pairwise(sorted(self._places.values()))]
        pieces = pairwise([low, *(border for border in borders if low < border < high), high])
        total = sum((b - a) * self._transfers[self._nearest((a + b) / 2)].drive_per_pv for a, b in pieces)
        return total if end >= start else -total

    def rest_at(self, pv: float) -> float:
        self._offsets: dict[str, float] = {}  # from each plant's own static line to the joint curve
        for name, plant in self._plants.items():
            plant.rest_at(pv)
            place, slope = self._places[name], self._transfers[name].drive_per_pv
            self._offsets[name] = place - pv - self._extra_drive(pv, place) / slope if slope else 0.0
        self.pv = self._resting_pv = pv
        self.condition = self._nearest(pv)
        return self._drive

    def resting_drive(self, pv: float) -> float:
        return self._drive + self._extra_drive(self._resting_pv, pv)

    def advance(self, drive: float, seconds: float) -> None:
        leader = self._plants[self.condition]
        offset = self._offsets[self.condition]
        gap = self.pv - leader.pv - offset  # left by the last change of plant; it fades as a state would
        for plant in self._plants.values():
            plant.advance(drive, seconds)
        self.pv = leader.pv + offset + gap * math.exp(-seconds * self._fading_rates[self.condition])
        self.condition = self._nearest(self.pv)

    def known_condition(self, name: str | None) -> str:
        if name is not None:
            raise ValueError(f"the plant has no condition {name!r}: the PV selects among its models")
        return self.condition

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        return self._plants[self._nearest(pv)].linearised(pv)
