"""An output that is switched fully on for a share of each cycle."""

from firmware_sim.ticks import to_ticks

MAX_CYCLES_PER_SCAN = 100  # each edge is a step of the plant


class TimeProportioning:
    """Cycles count from time 0. Times are in ticks."""

    def __init__(
        self, cycle_time: float, drive: float, out_range: tuple[float, float], *, now: int, scan_time: float
    ) -> None:
        """`drive` is the one at which the plant rests."""
        self._off, self._on = out_range
        key = "emulator.actuator.cycle_time"
        if cycle_time < (shortest := scan_time / MAX_CYCLES_PER_SCAN):
            raise ValueError(f"{key}: it must be at least {shortest:g} s with a scan of {scan_time:g} s")
        if not self._off <= drive <= self._on:
            raise ValueError(
                f"{key}: switching between {self._off:g} and {self._on:g} cannot give the drive of "
                f"{drive:g} that the curve has at the start"
            )
        self._cycle = to_ticks(cycle_time, scan_time)
        self.mean = drive  # over the present cycle
        self.next_edge = self._pulse_end = self._cycle_end = now

    def switched(self, drive: float, now: int) -> float:
        """It holds until `next_edge`, when it must be asked again."""
        if now >= self._cycle_end:
            start = now - now % self._cycle
            self.mean = min(max(drive, self._off), self._on)
            duty = (self.mean - self._off) / (self._on - self._off)
            self._cycle_end = start + self._cycle
            self._pulse_end = min(start + round(duty * self._cycle), self._cycle_end)
        is_on = now < self._pulse_end
        self.next_edge = self._pulse_end if is_on else self._cycle_end
        return self._on if is_on else self._off
