"""How long a device takes to act on a write. A read-back shows the register, and not the block behind it."""

import math
from collections import deque

from drivers.device import AUTO, Reading, Signal
from hil.config.loop_file import Loop

_SCANS_A_STEP = 1.5  # the write may just miss a scan, and scans jitter
_SHORTEST_STEP = 1.0  # seconds, or a sample if that is less: the declared scan time may be too short
_EARLY = 0.9  # of a wait, so that one of a whole sample does not take two when readings jitter
_SLOWEST_REFRESH = 20  # samples; a measurement that stands still for longer counts as frozen
_REGULAR = 1.5  # samples by which the times between refreshes may differ
_KEPT_STAYS = 4  # enough to tell a regular refresh from rounding
_SLOWER_AFTER_A_JUMP = 4.0  # times the wait; one more try must cover any likely scan
_PATIENT_SECONDS, _PATIENT_SAMPLES, _PATIENT_SCANS = 5.0, 5, 3  # for a write to show; the longest counts
_STEPS_BACK = 5  # manual, output, gains, set-point and automatic


def time_to_hand_back(loop: Loop) -> float:
    """Without a ramp of the output."""
    return _STEPS_BACK * _SCANS_A_STEP * max(loop.scan_time, loop.sample_time)


class _Refresh:
    """The period of a signal that changes at regular times, but not at every reading."""

    def __init__(self, sample_time: float) -> None:
        self._sample_time = sample_time
        self._stays: deque[float] = deque(maxlen=_KEPT_STAYS)  # from the first sight of a value to the last
        self._shortest = math.inf
        self.interrupt()

    def interrupt(self) -> None:
        self._value: float | None = None
        self._first = self._last = math.nan

    def see(self, time: float, value: float) -> None:
        if self._value is not None and value != self._value:
            if not math.isnan(self._first):
                self._stays.append(self._last - self._first)
                self._shortest = min(self._shortest, self._stays[-1])
            self._first = time
        self._value, self._last = value, time

    @property
    def period(self) -> float:
        """0 if unknown. A coarse signal repeats its values too, but not for equally long."""
        sample = self._sample_time
        if len(self._stays) < 2 or self._shortest < sample / 2:
            return 0.0
        is_regular = max(self._stays) - self._shortest < _REGULAR * sample
        return min(self._shortest + sample, _SLOWEST_REFRESH * sample) if is_regular else 0.0


class ScanWatch:
    """The loop file declares a scan time. Readings that change more seldom show a longer one."""

    def __init__(self, loop: Loop, known: float) -> None:
        """`known` is the scan time that a killed run had seen."""
        self._declared, self._sample_time, self._caution = max(loop.scan_time, known), loop.sample_time, 1.0
        self._refreshes: dict[Signal, _Refresh] = {s: _Refresh(loop.sample_time) for s in ("pv", "out")}

    def see(self, reading: Reading) -> None:
        self._refreshes["pv"].see(reading.time, reading["pv"])
        if reading["mode"] == AUTO:
            self._refreshes["out"].see(reading.time, reading["out"])
        else:
            self._refreshes["out"].interrupt()

    def slow_down(self) -> None:
        """A step seems to have come too soon."""
        self._caution = _SLOWER_AFTER_A_JUMP

    @property
    def period(self) -> float:
        return max(self._declared, *(refresh.period for refresh in self._refreshes.values()))

    @property
    def step_time(self) -> float:
        """From the moment at which a write shows until the block has surely acted on it."""
        return self._caution * max(_SCANS_A_STEP * self.period, min(self._sample_time, _SHORTEST_STEP))

    def has_scanned(self, shown: float, now: float) -> bool:
        return now - shown >= _EARLY * self.step_time

    @property
    def patience(self) -> float:
        """How long a write may take to show, as through a gateway that answers from its last poll."""
        return max(_PATIENT_SECONDS, _PATIENT_SAMPLES * self._sample_time, _PATIENT_SCANS * self.period)
