"""The part that pipes and belts share: the drive travels to the plant, and then passes a lag."""

import math
from abc import abstractmethod
from collections import deque

from firmware_sim.rigs.base import Rig

# Seconds. Short against every rig's main time constant, so the midpoint rule is good to about 1e-5.
LONGEST_STEP = 0.25


class TransportRig(Rig):
    """Each change of the drive arrives once the carrier has moved one length since it was made.

    The carrier moves at 1 / transit_time(drive) lengths a second, so the delay follows the drive.
    """

    lag: float  # seconds

    def __init__(self) -> None:
        self._under_way: deque[tuple[float, float]] = deque()  # (position at which it arrives, drive)
        self._position = 0.0
        self._sent = self._arriving = self._lagged = 0.0

    @abstractmethod
    def transit_time(self, drive: float) -> float:
        """The dead time while the drive stays at this value."""

    @abstractmethod
    def rate(self, pv: float, delivered: float) -> float:
        """d(pv)/dt, given the drive after its delay and lag."""

    def confine(self, pv: float) -> float:
        """The nearest PV that is physically possible."""
        return pv

    def rest_at(self, pv: float) -> float:
        if self.confine(pv) != pv:
            raise ValueError(f"the rig cannot rest at {pv:g}: it ends at {self.confine(pv):g}")
        self.pv = pv
        self._under_way.clear()
        self._sent = self._arriving = self._lagged = self.resting_drive(pv)
        return self._sent

    def advance(self, drive: float, seconds: float) -> None:
        # No pump, feeder or valve runs backwards, and a load cannot take one far past full scale.
        drive = 0.0 if drive < 0.0 else 150.0 if drive > 150.0 else drive
        under_way = self._under_way
        if drive != self._sent:
            self._sent = drive
            under_way.append((self._position + 1.0, drive))
        # A carrier that stopped and started with the pulses would change their widths, and so their mean.
        transit_time = self.transit_time(drive if self.mean_drive is None else max(self.mean_drive, 0.0))
        while under_way and (wait := (under_way[0][0] - self._position) * transit_time) < seconds:
            self._integrate(wait)
            seconds -= wait
            self._position, self._arriving = under_way.popleft()
        self._integrate(seconds)
        self._position += seconds / transit_time

    def _integrate(self, seconds: float) -> None:
        pv, arriving, gap = self.pv, self._arriving, self._lagged - self._arriving
        while seconds > 0.0:
            step = seconds if seconds < LONGEST_STEP else LONGEST_STEP
            seconds -= step
            decayed = -gap * math.expm1(-step / self.lag)
            delivered = arriving + decayed * self.lag / step  # the lag's exact mean over the step
            gap -= decayed
            midpoint = pv + 0.5 * step * self.rate(pv, delivered)
            pv = self.confine(pv + step * self.rate(midpoint, delivered))
        self.pv, self._lagged = pv, arriving + gap
