"""Any linear plant with dead times, in deviations about one operating point."""

from collections import deque
from functools import lru_cache

import numpy as np

from firmware_sim.realisation import Array, realise
from firmware_sim.rigs.base import Rig
from firmware_sim.ticks import TICKS_PER_SCAN, to_ticks
from firmware_sim.transfer import Transfer

CACHED_STEP_LENGTHS = 64
MAX_DELAY_IN_SCANS = 1_000_000
# With a delay in the denominator, the delayed output is taken as a straight line over each substep.
SUBSTEPS_PER_STATE_DELAY = 32
MAX_SUBSTEPS_PER_SCAN = 1024
# An unstable plant stops at this deviation, long before its numbers overflow.
RUNAWAY = 1e12


class _DelayedOutput:
    """The plant's own output some time ago, interpolated between the instants recorded."""

    def __init__(self, delay: int) -> None:
        self._delay = delay
        self._points = deque([(0, 0.0), (delay, 0.0)])

    def record(self, now: int, value: float) -> None:
        self._points.append((now + self._delay, value))

    def at(self, now: int) -> float:
        """`now` must never go back, since older points are forgotten."""
        points = self._points
        while points[1][0] < now:
            points.popleft()
        (start, first), (end, last) = points[0], points[1]
        return first + (last - first) * (now - start) / (end - start)


class LinearPlant(Rig):
    """Exact for a piecewise-constant drive: a step is split wherever a delayed change arrives."""

    def __init__(self, transfer: Transfer, *, pv: float, drive: float, scan_time: float) -> None:
        self._transfer = transfer
        self._model = model = realise(transfer)
        self._tick = scan_time / TICKS_PER_SCAN
        self._resting_drive = drive
        self._input_delays = [to_ticks(delay, scan_time) for delay in model.input_delays]
        self._state_delays = [to_ticks(delay, scan_time) for delay in model.state_delays]
        if max(self._input_delays + self._state_delays, default=0) > MAX_DELAY_IN_SCANS * TICKS_PER_SCAN:
            raise ValueError(f"the plant has a dead time of more than {MAX_DELAY_IN_SCANS} scans")
        self._substep = TICKS_PER_SCAN
        while any(self._substep * SUBSTEPS_PER_STATE_DELAY > delay for delay in self._state_delays):
            self._substep //= 2
            if self._substep < TICKS_PER_SCAN // MAX_SUBSTEPS_PER_SCAN:
                raise ValueError("a dead time in the plant's denominator is too short for this scan time")
        self._transition = lru_cache(CACHED_STEP_LENGTHS)(lambda ticks: model.transition(ticks * self._tick))
        self.rest_at(pv)

    def rest_at(self, pv: float) -> float:
        self.pv = self._resting_pv = pv
        self._now = 0
        self._sent = self._resting_drive
        self._stack: Array = np.zeros(len(self._model.readout))
        # For each input delay: its place in the stack, its length, and the changes yet to arrive.
        self._lines: list[tuple[int, int, deque[tuple[int, float]]]] = [
            (place, delay, deque()) for place, delay in enumerate(self._input_delays, self._model.order)
        ]
        self._delayed_outputs = [_DelayedOutput(delay) for delay in self._state_delays]
        return self._resting_drive

    def resting_drive(self, pv: float) -> float:
        return self._resting_drive + (pv - self._resting_pv) * self._transfer.drive_per_pv

    def take_over(self, other: "LinearPlant") -> None:
        """At rest at the other's PV, under the drive that would hold the other there."""
        self._resting_drive = other.resting_drive(other.pv)
        self.rest_at(other.pv)

    def advance(self, drive: float, seconds: float) -> None:
        if not abs(self.pv - self._resting_pv) < RUNAWAY:
            return
        now = self._now
        if drive != self._sent:
            self._sent = drive
            for _, delay, changes in self._lines:
                changes.append((now + delay, drive - self._resting_drive))
        self._now = end = now + round(seconds / self._tick)
        while now < end:
            stop = end
            for place, _, changes in self._lines:
                while changes and changes[0][0] <= now:
                    self._stack[place] = changes.popleft()[1]
                if changes and changes[0][0] < stop:
                    stop = changes[0][0]
            if self._delayed_outputs:
                stop = min(stop, now + self._substep)
                self._substep_between(now, stop)
            else:
                self._stack = self._transition(stop - now).dot(self._stack)
            now = stop
        self.pv = self._resting_pv + float(self._model.readout.dot(self._stack))

    def _substep_between(self, start: int, stop: int) -> None:
        count = len(self._delayed_outputs)
        for place, delayed in enumerate(self._delayed_outputs, len(self._stack) - 2 * count):
            self._stack[place] = first = delayed.at(start)
            self._stack[place + count] = (delayed.at(stop) - first) / ((stop - start) * self._tick)
        self._stack = self._transition(stop - start).dot(self._stack)
        deviation = float(self._model.readout.dot(self._stack))
        for delayed in self._delayed_outputs:
            delayed.record(stop, deviation)

    def linearised(self, pv: float, condition: str | None = None) -> Transfer:
        return self._transfer
