"""Tells when a controller keeps pushing at a measurement that is off its target and does not stir."""

import math

from hil.experiment.sensor import BlindError, SensorWatch

_STILL = 4.0  # times the noise
_SMOOTHING = 0.2  # of each new output, since a device's PID passes noise and spikes on


class WindupWatch:
    """It needs no model, and sees the slow ramps that `ResponseWatch` must allow for as drift."""

    def __init__(self, sensor: SensorWatch) -> None:
        self._sensor = sensor
        self._level = self._out = self._out_then = self._since = math.nan

    def follow(self, out: float, target: float | None) -> None:
        """`target` is None while no controller is at work."""
        level, band = self._sensor.level, _STILL * self._sensor.blur
        self._out = out if math.isnan(self._out) else self._out + _SMOOTHING * (out - self._out)
        # A controller that holds its target against a drift also moves the output of a still plant.
        if target is None or abs(level - target) < band or not abs(level - self._level) < band:
            self._level, self._out_then, self._since = level, self._out, self._sensor.times[-1]

    def check(self, push: float, seconds: float) -> None:
        """Raises BlindError once the output has gone further than `push`, for longer than `seconds`."""
        waited = self._sensor.times[-1] - self._since
        if abs(self._out - self._out_then) > push and waited > seconds:
            raise BlindError(
                f"the plant does not respond: the measurement stayed near {self._level:.4g} for "
                f"{waited:.0f} s while the output went from {self._out_then:.4g} to {self._out:.4g}. "
                "Check the sensor and the actuator"
            )
