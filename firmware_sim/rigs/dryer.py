"""A tunnel dryer with an inlet and an outlet zone, each with its own air heater. Temperatures in °C.

Some of each heater's air reaches the other zone, by a longer way, so the two loops interact.
"""

from typing import NamedTuple

from firmware_sim.rigs.linear import LinearPlant
from firmware_sim.rigs.neighbour import OUT_RANGE, SCAN_TIME, Neighbour, NeighbourSettings, TwoLoopRig
from firmware_sim.settings import StartingGains
from firmware_sim.ticks import TICKS_PER_SCAN
from firmware_sim.transfer import Transfer, delayed_ratio, product

AMBIENT = 20.0
_TICK = SCAN_TIME / TICKS_PER_SCAN


class Zone(NamedTuple):
    """Times are in seconds, and gains in °C for each percent of a heater."""

    lag: float
    heater_lag: float
    own_gain: float
    own_delay: float
    cross_gain: float  # from the other zone's heater, as is the next
    cross_delay: float
    setpoint: float
    found_gains: tuple[float, float, float]

    def steady(self, own_drive: float, other_drive: float) -> float:
        return AMBIENT + self.own_gain * own_drive + self.cross_gain * other_drive

    def paths(self, other: "Zone") -> tuple[Transfer, Transfer]:
        """To its temperature: from its own heater, and from the other's."""
        return (
            delayed_ratio(self.own_delay, (self.own_gain,), (self.lag, 1.0), (self.heater_lag, 1.0)),
            delayed_ratio(self.cross_delay, (self.cross_gain,), (self.lag, 1.0), (other.heater_lag, 1.0)),
        )


# The relative gain is 1 / (1 - 0.9 * 1.0 / (1.6 * 1.4)) = 1.67.
ZONES = {
    "inlet": Zone(40.0, 5.0, 1.6, 6.0, 0.9, 13.0, setpoint=135.0, found_gains=(0.5, 50.0, 0.0)),
    "outlet": Zone(55.0, 8.0, 1.4, 9.0, 1.0, 10.0, setpoint=130.0, found_gains=(0.6, 70.0, 0.0)),
}


def _within_range(output: float) -> float:
    return min(max(output, OUT_RANGE[0]), OUT_RANGE[1])


class Dryer(TwoLoopRig):
    noise = 0.05
    loops = tuple(ZONES)

    def __init__(self) -> None:
        self.serve(None, NeighbourSettings(), seed=0, noise=self.noise)

    def serve(self, loop: str | None, neighbour: NeighbourSettings, *, seed: int, noise: float) -> None:
        self._served = served = ZONES[loop or self.loops[0]]
        self._other = other = next(zone for zone in ZONES.values() if zone is not served)
        self.found_gains = served.found_gains
        kc, ti, td = other.found_gains
        gains = neighbour.gains or StartingGains(kc=kc, ti=ti, td=td)
        setpoint = other.setpoint if neighbour.setpoint is None else neighbour.setpoint
        self.neighbour = Neighbour(gains, setpoint, seed=seed, noise=noise)
        self.rest_at(served.setpoint)

    def rest_at(self, pv: float) -> float:
        self.pv, self._ticks = pv, 0
        drive = self.resting_drive(pv)
        output = self._neighbours_output(drive)
        self.neighbour.rest_at(self._other.steady(output, drive), output)
        self._resting_pvs = pv, self.neighbour.pv
        paths = (*self._served.paths(self._other), *self._other.paths(self._served))
        self._paths = [
            LinearPlant(path, pv=0.0, drive=rest, scan_time=SCAN_TIME)
            for path, rest in zip(paths, (drive, output, output, drive), strict=True)
        ]
        return drive

    def resting_drive(self, pv: float) -> float:
        served, other = self._served, self._other
        rise, other_rise = pv - AMBIENT, self.neighbour.setpoint - AMBIENT
        determinant = served.own_gain * other.own_gain - served.cross_gain * other.cross_gain
        output = _within_range((served.own_gain * other_rise - other.cross_gain * rise) / determinant)
        return (rise - served.cross_gain * output) / served.own_gain

    def resting_pv(self, drive: float) -> float:
        return self._served.steady(drive, self._neighbours_output(drive))

    def _neighbours_output(self, drive: float) -> float:
        """At rest. At a limit, it no longer holds its set-point."""
        other = self._other
        return _within_range((self.neighbour.setpoint - other.steady(0.0, drive)) / other.own_gain)

    def advance(self, drive: float, seconds: float) -> None:
        drive, neighbour = max(drive, 0.0), self.neighbour  # a heater cannot cool
        own, from_other, others_own, to_other = self._paths
        now, end = self._ticks, self._ticks + round(seconds / _TICK)
        while now < end:
            stop = min(now - now % TICKS_PER_SCAN + TICKS_PER_SCAN, end)
            step = (stop - now) * _TICK
            own.advance(drive, step)
            to_other.advance(drive, step)
            others_own.advance(neighbour.output, step)
            from_other.advance(neighbour.output, step)
            neighbour.pv = self._resting_pvs[1] + others_own.pv + to_other.pv
            if stop % TICKS_PER_SCAN == 0:
                neighbour.scan()
            now = stop
        self.pv, self._ticks = self._resting_pvs[0] + own.pv + from_other.pv, end

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        """G11 - G12 G21 C / (1 + G22 C). It needs no more poles, as G12 G21 has those of G11 G22."""
        (g11, g12), (g22, g21) = self._served.paths(self._other), self._other.paths(self._served)
        if self._neighbours_output(self.resting_drive(pv)) in OUT_RANGE:
            return g11  # the other loop is saturated, and so open
        pid, minus = self.neighbour.feedback(), ((0.0, (-1.0,)),)
        characteristic = product(g22.denominator, pid.denominator) + product(g22.numerator, pid.numerator)
        interaction = product(minus, g12.numerator, g21.numerator, pid.numerator)
        return Transfer(
            product(g11.numerator, characteristic) + interaction, product(g11.denominator, characteristic)
        )
