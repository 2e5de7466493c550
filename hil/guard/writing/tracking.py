"""Many controllers make the set-point follow the measurement in manual. That is no operator's doing."""

import math

from drivers.device import Reading
from hil.config.loop_file import Loop
from hil.guard.watches.sensor import FIRST_NOISE_SAMPLES, SensorWatch

_NEAR, _FAR = 4.0, 8.0  # times the noise; the two registers may be read from different scans
_ROUNDING, _UNKNOWN_NOISE = 1e-3, 0.02  # of the range of limits.pv
_RECENT = 3  # readings; the block may have taken any of them
_MOST_STRAYS = 2  # it may take the device a scan or two to begin
_SCANS_TO_FOLLOW = 1.5  # a move may just miss a scan
_READINGS_TO_TELL = FIRST_NOISE_SAMPLES + _MOST_STRAYS + 2


class TrackingWatch:
    def __init__(self, sensor: SensorWatch, loop: Loop) -> None:
        self._sensor, self._span = sensor, loop.limits.pv[1] - loop.limits.pv[0]
        self._rounding = _ROUNDING * self._span + loop.device.describe("sp").resolution
        self._unproven: float | None = None  # the only value that it has moved to
        self._scan_time, self._moved_at, self._readings_since = loop.scan_time, -math.inf, 0
        self.start_again()

    def start_again(self) -> None:
        self._strays = 0  # readings in manual at which the set-point stood apart from the measurement
        self._unproven = None

    def see(self, reading: Reading) -> None:
        if reading["sp"] != self._unproven:
            self._unproven = None
        self._readings_since += 1
        is_due = self._unproven is None or reading.time - self._moved_at > _SCANS_TO_FOLLOW * self._scan_time
        self._strays += is_due and not self._is_within(_NEAR, reading)

    def explains(self, reading: Reading, in_transfer: bool) -> bool:
        """Whether the set-point, which has just moved, follows the measurement.

        Some devices take the measurement only once, `in_transfer` from one mode to the other.
        """
        follows = self._is_within(_FAR, reading) and (in_transfer or self._strays <= _MOST_STRAYS)
        if follows and not in_transfer:
            self._unproven, self._strays = reading["sp"], 0
            self._moved_at, self._readings_since = reading.time, 0
        return follows

    @property
    def is_undecided(self) -> bool:
        """It has only just moved, and only once. A few more readings will tell whether it follows."""
        return self._unproven is not None and self._readings_since < _READINGS_TO_TELL

    @property
    def was_mistaken(self) -> bool:
        """It has moved once, and the measurement has since left it behind: someone typed it."""
        return self._unproven is not None and self._strays > _MOST_STRAYS

    def _is_within(self, noises: float, reading: Reading) -> bool:
        sensor = self._sensor
        recent = [value for value in (*sensor.values[-_RECENT:], reading["pv"]) if math.isfinite(value)]
        is_known = len(sensor.values) >= FIRST_NOISE_SAMPLES
        slack = self._rounding + (noises * sensor.sigma if is_known else _UNKNOWN_NOISE * self._span)
        return not recent or min(recent) - slack <= reading["sp"] <= max(recent) + slack
