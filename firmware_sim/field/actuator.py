"""Turns the controller's output into the drive that the plant feels."""

import math

from firmware_sim.faults import Fault, FaultSchedule
from firmware_sim.field.flaws import ActuatorFlaws
from firmware_sim.field.slew import SlewLimit
from firmware_sim.field.time_proportioning import TimeProportioning


class Actuator:
    """In order: stiction and backlash, the slew limit, a faulty gain, the curve, and time proportioning."""

    def __init__(
        self,
        flaws: ActuatorFlaws,
        output: float,
        out_range: tuple[float, float],
        *,
        now: int,
        scan_time: float,
    ) -> None:
        self._flaws = flaws
        self._position = output  # with a slew limit, the one that it is on its way to
        self._dead: Fault | None = None
        self._stiction, self._backlash = flaws.stiction, flaws.backlash
        self._gain, self._pivot = 1.0, output
        self._curve = flaws.characteristic()
        self._slew: SlewLimit | None = None
        self.switching: TimeProportioning | None = None
        if flaws.slew_rate:
            self._slew = SlewLimit(flaws.slew_rate, output, now=now, scan_time=scan_time)
        if flaws.cycle_time:
            drive = self._curve.at(output)
            self.switching = TimeProportioning(
                flaws.cycle_time, drive, out_range, now=now, scan_time=scan_time
            )
        self._flawed = flaws != ActuatorFlaws()
        self._ideal = not self._flawed

    def follow(self, faults: FaultSchedule, output: float, now: int) -> None:
        self._move(output)
        reached = self._slew.position_at(now) if self._slew else self._position
        self._stiction = self._flaws.stiction + faults.total("stiction")
        self._backlash = self._flaws.backlash + faults.total("backlash")
        self._dead = faults.latest("actuator_dead")
        if self._dead:
            self._position = reached
        gain = math.prod(fault.size for fault in faults.active if fault.kind == "gain_change")
        if faults.latest("reversed"):
            gain = -gain
        if self._gain == 1.0:
            self._pivot = reached  # a new gain acts on moves from here, so its onset is no step
        self._gain = gain
        self._ideal = not (self._flawed or self._dead or self._stiction or self._backlash or gain != 1.0)

    def drive(self, output: float, now: int) -> float:
        """It holds until the next scan, or until the next edge of `switching` if that is sooner."""
        if self._ideal:
            self._position = output
            return output
        self._move(output)
        position = self._slew.mean_position(self._position, now) if self._slew else self._position
        drive = self._curve.at(self._pivot + self._gain * (position - self._pivot))
        return self.switching.switched(drive, now) if self.switching else drive

    def _move(self, output: float) -> None:
        gap = output - self._position
        if self._dead:
            if self._dead.value is not None:
                self._position = self._dead.value
        elif abs(gap) > max(self._stiction, 0.5 * self._backlash):
            self._position = output - math.copysign(0.5 * self._backlash, gap)
