"""What the gate found out about one controller."""

import math
from dataclasses import dataclass

from hil.model.pid import Pid

MEASURES = ("max_sensitivity", "overshoot", "settling_time", "output_noise", "load_iae")

Rank = tuple[float, float]  # excess, and then cost; less is better


@dataclass(frozen=True, kw_only=True)
class Judgement:
    """Each measure is the worst over the family, with an allowance for what the data leave unknown."""

    max_sensitivity: float = math.inf
    overshoot: float = math.inf
    settling_time: float = math.inf
    output_noise: float = math.inf
    load_iae: float = math.inf
    cost: float = math.inf  # the load IAE; without an integral, the lasting error
    excess: float = math.inf  # how far the worst entry lies beyond the goal; 0 when all are met
    misses: tuple[str, ...] = ()  # in plain words

    @property
    def passed(self) -> bool:
        return not self.misses

    @property
    def stable(self) -> bool:
        return math.isfinite(self.excess)

    @property
    def rank(self) -> Rank:
        return self.excess, self.cost

    @property
    def predicted(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in MEASURES}


@dataclass(frozen=True)
class Verdict(Judgement):
    pid: Pid  # as the device would store it
