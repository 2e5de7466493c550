"""Watches the measurement: its level without spikes, its noise, and whether it is alive."""

import math
import statistics
from bisect import bisect_right

import numpy as np

from drivers.config import DeviceConfig
from drivers.device import RangeError, Reading
from hil.errors import NeedsAttentionError
from hil.identify.record import noise_level

_MOST_FAULTY = 2  # readings in a row that are put down to a glitch
_FROZEN_AFTER = 20  # equal readings from a sensor whose noise spans its resolution
_NOISE_SAMPLES = 200


class BlindError(NeedsAttentionError):
    """The measurement cannot be trusted, so the loop must not go back to automatic."""


def _is_off_scale(device: DeviceConfig, pv: float) -> bool:
    """A whole-number register has no NaN, so a device shows a broken sensor as the end of its range."""
    if device.registers is None or device.registers.pv.type.startswith("float") or pv == 0:
        return False
    register = device.registers.pv
    try:
        register.encode(pv + math.copysign(register.scale, pv))
    except RangeError:
        return True
    return False


class SensorWatch:
    def __init__(self, device: DeviceConfig) -> None:
        self._device = device
        # A plant at rest hides its rounding, so this is known from the device or an earlier experiment.
        self.least_blur = device.converter_step / 2
        self.times: list[float] = []
        self.values: list[float] = []
        self.levels: list[float] = []  # running medians
        self.noise = 0.0
        self.resolution = 0.0  # the smallest change seen
        self._faulty = 0
        self._equal = self._longest_equal = 0
        self.is_lively = False  # its noise spans its resolution, so it seldom repeats a value
        self._spiky = False

    @property
    def level(self) -> float:
        return self.levels[-1]

    @property
    def blur(self) -> float:
        """A change smaller than about twice this may be noise or rounding."""
        return max(self.noise, 0.5 * self.resolution, self.least_blur, 2e-7 * abs(self.level), 1e-12)

    @property
    def lag_samples(self) -> int:
        return 3 if self._spiky else 2

    @property
    def in_doubt(self) -> bool:
        """It may be failing. A few more readings will tell."""
        return self._faulty > 0 or (self.is_lively and self._equal > min(self._longest_equal, 1))

    def learn_from(self, earlier: "SensorWatch") -> None:
        """So that a sensor which froze in between does not pass for a quiet one."""
        self.is_lively, self._spiky = earlier.is_lively, earlier._spiky
        self._longest_equal = earlier._longest_equal

    def level_at(self, moment: float) -> float:
        return self.levels[max(bisect_right(self.times, moment) - 1, min(4, len(self.levels) - 1))]

    def accept(self, reading: Reading) -> bool:
        """Whether the reading is usable. Raises BlindError once the sensor has failed."""
        pv = reading["pv"]
        unreadable = not math.isfinite(pv) or _is_off_scale(self._device, pv)
        if unreadable or reading.values.get("fault", 0.0) != 0:
            self._faulty += 1
            if self._faulty > _MOST_FAULTY:
                what = f"reads {pv:g}" if unreadable else "reports a fault"
                raise BlindError(f"the sensor {what}; check it and its wiring")
            return False
        self._faulty = 0
        self._count_repeats(pv)
        values = self.values
        self.times.append(reading.time)
        values.append(pv)
        if len(values) % 8 == 0 and (len(values) <= _NOISE_SAMPLES or len(values) % 64 == 0):
            self._measure_noise()
        if len(values) > 8:
            rise, fall = values[-2] - values[-3], values[-2] - values[-1]
            self._spiky |= rise * fall > 0 and min(abs(rise), abs(fall)) > 10 * self.blur
        self.levels.append(statistics.median(values[-2 * self.lag_samples - 1 :]))
        return True

    def _count_repeats(self, pv: float) -> None:
        if not self.values or pv != self.values[-1]:
            self._longest_equal, self._equal = max(self._longest_equal, self._equal), 0
            return
        self._equal += 1
        # A device that refreshes more slowly than it is read repeats each value a few times.
        if self.is_lively and self._equal >= max(_FROZEN_AFTER, 5 * self._longest_equal):
            raise BlindError(f"the measurement has frozen at {pv:g}; check the sensor")

    def _measure_noise(self) -> None:
        recent = np.array(self.values[-_NOISE_SAMPLES:])
        if self._equal > 3 and self.is_lively:
            return
        fresh = recent[np.append(True, np.diff(recent) != 0)]
        changes = np.diff(fresh)
        distinct = np.unique(recent)
        steps = np.diff(distinct)
        # Rounding shows as a few values that keep coming back; spikes do not come back.
        coarse = steps.size > 0 and distinct.size < 0.5 * fresh.size
        self.resolution = float(steps.min()) if coarse else 0.0
        turns = np.count_nonzero(changes[1:] * changes[:-1] < 0)
        noisy = turns > 0.4 * changes.size > 4
        self.noise = noise_level(fresh if noisy and not coarse else recent)
        if noisy:  # a fast move hides the noise, but does not end it
            self.is_lively = bool(self.noise > 1.2 * steps.min())
        elif distinct.size == fresh.size >= 6 and turns > 0.3 * changes.size:
            self.is_lively = True  # from few readings, so that a sensor which freezes early is caught too
        self.is_lively &= self.noise >= self._device.converter_step  # or it may rest within one count
