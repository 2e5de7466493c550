"""Readings of a device's PID at work, and the terms of its law as they follow from them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from hil.identify.record import noise_level
from hil.model.arrays import Flags, Floats

_GAP = 1.6  # times the usual spacing
_LARGE_STEP = 0.25  # of the set-point's whole travel
_FEWEST_IN_A_ROW = 6
_FEWEST_JUMPS = 4  # of the measurement; a law has about as many unknowns, so the best one suits fewer exactly
_PUSH = 4.0  # times the noise: an error that is no passing one
_MANY_VALUES = 20  # an output with more does not repeat its extreme by rounding alone
_SLOWEST_REFRESH = 20  # readings


@dataclass(frozen=True)
class SetpointPath:
    """What the block does to its set-point before it acts on it."""

    rate: float = math.inf  # a second
    lag: float = 0.0  # seconds


@dataclass(frozen=True)
class ControllerRecord:
    times: Floats
    pv: Floats
    sp: Floats
    out: Floats
    automatic: Flags  # and on the gains in question
    out_limits: tuple[float, float] = (-math.inf, math.inf)
    pv_count: float = 0.0  # the step of each register, or 0
    out_count: float = 0.0

    @cached_property
    def spacing(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def sp_travel(self) -> float:
        return float(np.ptp(self.sp[self.automatic]))

    def only(self, keep: Flags | slice | NDArray[np.intp]) -> "ControllerRecord":
        series = {name: getattr(self, name)[keep] for name in ("times", "pv", "sp", "out", "automatic")}
        return replace(self, **series)

    def fresh(self) -> "ControllerRecord":
        """Without failed readings, and without those that a slow scan or a gateway only repeats."""
        good = self.only(np.isfinite(self.pv + self.sp + self.out))
        changes = np.flatnonzero((np.diff(good.pv) != 0) | (np.diff(good.out) != 0))
        stride = int(np.median(np.diff(changes))) if changes.size > 2 else 1
        is_regular = 1 < stride <= _SLOWEST_REFRESH and np.mean(np.diff(changes) == stride) > 0.5
        if not is_regular:
            return good
        # Of each value the first reading, since a repeat may have a set-point that the block has yet to see.
        places = np.arange(0, good.times.size, stride)
        firsts = np.append(0, changes + 1)[np.searchsorted(changes + 1, places, "right")]
        return good.only(np.where(places - firsts < stride, firsts, places))

    def stretches(self, sign: int, settling: float) -> list[NDArray[np.intp]]:
        """Runs of readings in which the law alone sets the output.

        The first `settling` seconds after a start or a step of the set-point depend on the exact scan.
        """
        usable = self.automatic & ~self._is_at_a_limit(sign) & ~self._is_at_a_rare_jump()
        starts = usable & ~np.append(False, usable[:-1] & (np.diff(self.times) < _GAP * self.spacing))
        steps = np.append(False, np.abs(np.diff(self.sp)) > _LARGE_STEP * np.ptp(self.sp)) & usable
        upset = np.maximum.accumulate(np.where(starts | steps, self.times, -math.inf))
        kept, numbers = usable & (self.times - upset >= settling), np.cumsum(starts)
        places = np.flatnonzero(kept)
        runs = np.split(places, np.flatnonzero(np.diff(numbers[places])) + 1)
        return [run for run in runs if run.size >= _FEWEST_IN_A_ROW]

    def _is_at_a_rare_jump(self) -> Flags:
        """A sensor that holds its value may jump more than once between two readings, or between the two
        requests of one. Where little else moves, that would pass for another law.
        """
        jumps = (np.diff(self.pv) != 0) & self.automatic[1:] & self.automatic[:-1]
        if not 0 < np.count_nonzero(jumps) < _FEWEST_JUMPS or self.sp_travel:
            return np.zeros_like(self.automatic)
        either_side: Flags = np.append(jumps, False) | np.append(False, jumps)
        return either_side

    def _is_at_a_limit(self, sign: int) -> Flags:
        """The device's own limits are not known, but an output stays at one."""
        found: Flags = (self.out <= self.out_limits[0]) | (self.out >= self.out_limits[1])
        outputs = self.out[self.automatic]
        for side, extreme in ((-1, outputs.min(initial=math.inf)), (1, outputs.max(initial=-math.inf))):
            there = self.automatic & (self.out == extreme)
            if there.sum() > 1:
                error = side * sign * np.mean((self.sp - self.pv)[there])
                is_pushed = error > _PUSH * noise_level(self.pv) + self.pv_count
                found |= there & (is_pushed or np.unique(outputs).size > _MANY_VALUES)
        return found

    def lagged(self, values: Floats, lag: float) -> Floats:
        """Exact for a signal that moves in a straight line between the readings."""
        if lag <= 0:
            return values
        decay = math.exp(-self.spacing / lag)
        late = lag / self.spacing * (1 - decay)
        start = values[: max(round(lag / self.spacing), 1)].mean()
        filtered: Floats = start + lfilter([1 - late, late - decay], [1, -decay], values - start)
        return filtered

    def rate_of(self, values: Floats, lag: float) -> Floats:
        """Through a lag, as in a filtered derivative."""
        decay = math.exp(-self.spacing / lag) if lag > 0 else 0.0
        rate: Floats = lfilter([1 - decay], [1, -decay], np.diff(values, prepend=values[0]) / self.spacing)
        return rate

    def area_of(self, values: Floats) -> Floats:
        return np.append(0.0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(self.times)))

    def working_setpoint(self, path: SetpointPath) -> Floats:
        if math.isinf(path.rate):
            return self.lagged(self.sp, path.lag)
        working = self.sp.copy()
        changes = np.flatnonzero((np.diff(self.sp) != 0) & self.automatic[1:]) + 1
        for first, end in zip(changes, [*changes[1:], working.size], strict=True):
            start, reach = working[first - 1], path.rate * (self.times[first:end] - self.times[first - 1])
            working[first:end] = start + np.clip(self.sp[first:end] - start, -reach, reach)
        return working
