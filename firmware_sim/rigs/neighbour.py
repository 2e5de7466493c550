"""For a plant with two loops: the PID of the one that the emulator does not serve."""

import math
import random
from abc import abstractmethod
from typing import Annotated

from drivers.settings import must
from firmware_sim.forms import Coefficients
from firmware_sim.pid import ScannedPid
from firmware_sim.rigs.base import Rig
from firmware_sim.settings import Number, Settings, StartingGains
from firmware_sim.transfer import Transfer

SCAN_TIME = 0.5  # seconds
DERIVATIVE_FILTER = 10.0  # filter time = td / this
OUT_RANGE = (0.0, 100.0)

_HOLDS_ITS_SETPOINT = must(lambda gains: gains.kc and gains.ti, "neither kc nor ti may be 0")


class NeighbourSettings(Settings):
    """The [emulator.neighbour] table. A key left out takes its default from the rig."""

    gains: Annotated[StartingGains, _HOLDS_ITS_SETPOINT] | None = None
    setpoint: Number | None = None


class Neighbour:
    """A reverse-acting loop that is always in automatic. `pv` is its true measurement."""

    def __init__(self, gains: StartingGains, setpoint: float, *, seed: int, noise: float) -> None:
        self.pv = self.setpoint = setpoint
        self.output = 0.0
        self._gains, self._noise = gains, noise
        self._gauss = random.Random(f"neighbour {seed}").gauss
        self._pid = ScannedPid(SCAN_TIME, DERIVATIVE_FILTER, OUT_RANGE, sums_error=False)
        kc, b = abs(gains.kc), 1.0 if gains.b is None else gains.b
        self._pid.tune(Coefficients(kc, kc / gains.ti, kc * gains.td, b, gains.c or 0.0))

    def rest_at(self, pv: float, output: float) -> None:
        self.pv, self.output = pv, output
        self._pid.take_over(output, self.setpoint, pv)

    def scan(self) -> None:
        self.output = self._pid.scan(self.setpoint, self.pv + self._gauss(0.0, self._noise))

    def feedback(self) -> Transfer:
        """From the error to the output, with half a scan for the hold."""
        kc, ti, td, hold = abs(self._gains.kc), self._gains.ti, self._gains.td, SCAN_TIME / 2
        if not td:
            return Transfer(((hold, (kc * ti, kc)),), ((0.0, (ti, 0.0)),))
        lag = hold / math.tanh(hold * DERIVATIVE_FILTER / td)  # the scanned filter, by Tustin's transform
        numerator = (kc * ti * (td + lag), kc * (ti + lag), kc)
        return Transfer(((hold, numerator),), ((0.0, (ti * lag, ti, 0.0)),))


class TwoLoopRig(Rig):
    """`pv` and the drive are those of the served loop, and `linearised` has the other loop closed."""

    neighbour: Neighbour

    @abstractmethod
    def serve(self, loop: str | None, neighbour: NeighbourSettings, *, seed: int, noise: float) -> None:
        """`loop` is one of `loops`, by default the first. `seed` and `noise` are for the other's sensor."""
