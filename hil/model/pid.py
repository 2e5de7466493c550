"""A PID's gains, and the structure in which a device runs them."""

import math
from dataclasses import dataclass

from hil.model.arrays import Complexes
from hil.model.law import ClosedLoop, Law
from hil.model.plant import Plant
from hil.model.quasi import Quasi


@dataclass(frozen=True)
class Pid:
    """u = kc (b r - y + integral(r - y) / ti + td d(c r - y)/dt), with times in seconds.

    `kc` is in output units per measurement unit, and negative for direct action.
    `ti` is infinite where there is no integral.
    """

    kc: float
    ti: float = math.inf
    td: float = 0.0
    b: float = 1.0
    c: float = 0.0

    @property
    def usable(self) -> bool:
        return math.isfinite(self.kc + self.td + self.b + self.c) and self.kc != 0 and self.ti > 0 <= self.td


@dataclass(frozen=True)
class Structure:
    """How gains are run. The default is a continuous PID with a set-point weight."""

    derivative_filter: float = 10.0  # filter time = td / this
    scan_time: float = 0.0
    b: float | None = None  # None: the designer may choose it
    c: float | None = 0.0
    series: bool = False  # a series PID has real zeros, so ti >= 4 td
    pv_filter: float = 0.0  # time constant of a lag on the measurement, ahead of the PID
    out_range: float = 100.0  # the width of the output's range
    reading_time: float = 0.0  # for a PID with no scan time: how often its measurement is renewed

    @property
    def noise_period(self) -> float:
        """How often a new sample of the noise reaches the PID."""
        return self.scan_time or self.reading_time

    @property
    def hold_delay(self) -> float:
        """Holding the output between scans delays it by half a scan."""
        return self.scan_time / 2

    def filter_time(self, td: float) -> float:
        nominal = td / self.derivative_filter
        if not self.scan_time:
            return nominal
        # A scanned filter acts like this continuous one: never faster than half a scan.
        return self.hold_delay / math.tanh(self.hold_delay / nominal) if nominal else self.hold_delay

    def feedback(self, pid: Pid, s: Complexes) -> Complexes:
        """From the measurement to the output, without the minus sign or the hold."""
        response = self._weighted(pid, s, 1.0, 1.0)
        return response / (1 + self.pv_filter * s) if self.pv_filter else response

    def feedforward(self, pid: Pid, s: Complexes) -> Complexes:
        """From the set-point to the output, without the hold."""
        return self._weighted(pid, s, pid.b, pid.c)

    def to_output(self, pid: Pid, plant: Plant, s: Complexes) -> Complexes:
        """From the set-point, in closed loop and without the hold."""
        return self.feedforward(pid, s) / (1 + plant(s) * self.feedback(pid, s))

    def _weighted(self, pid: Pid, s: Complexes, b: float, c: float) -> Complexes:
        derivative = pid.td * s / (1 + self.filter_time(pid.td) * s)
        response: Complexes = pid.kc * (b + 1 / pid.ti / s + c * derivative)
        return response

    def law(self, pid: Pid) -> Law:
        """With the hold."""
        lag = self.filter_time(pid.td) if pid.td else 0.0
        below = [lag, 1.0, 0.0] if math.isfinite(pid.ti) else [lag, 1.0]

        def above(b: float, c: float) -> Quasi:
            terms = [c * pid.td + b * lag, b + lag / pid.ti, 1 / pid.ti][: len(below)]
            return Quasi.polynomial([pid.kc * term for term in terms], self.hold_delay)

        filtering = Quasi.polynomial([self.pv_filter, 1.0])
        return Law(above(pid.b, pid.c) * filtering, above(1.0, 1.0), Quasi.polynomial(below) * filtering)

    def characteristic(self, pid: Pid, plant: Plant) -> Quasi:
        """Its roots are the closed loop's poles."""
        return ClosedLoop(plant, self.law(pid)).characteristic
