"""Tells when the output jumps as the device's PID takes it over, or takes new gains."""

import math

from drivers.device import AUTO, Reading
from hil.config.gains import are_believable, noise_gain, pid_in
from hil.config.loop_file import Loop
from hil.model.prediction import NOISE_BAND

LARGEST_BUMP = 0.25  # of the step
_MOVES_WATCHED = 2  # the first may still come from the scan before


class BumpWatch:
    def __init__(self, loop: Loop, before: Reading, noise: float, ripple: float) -> None:
        """`noise` is the measurement's, and `ripple` how far the output moved between readings as found."""
        self._loop, self._last, self._noise, self._ripple = loop, before, 2 * NOISE_BAND * noise, ripple
        self._moves = 0

    def jump_in(self, reading: Reading) -> str | None:
        """In words, if the output has moved further than the block's law can account for."""
        last, move = self._last, abs(reading["out"] - self._last["out"])
        if self._moves >= _MOVES_WATCHED or not (move and reading["mode"] == AUTO):
            return None
        self._last, self._moves = reading, self._moves + 1
        allowed = LARGEST_BUMP * self._loop.limits.step + 2 * self._ripple + self._lawful_move(last, reading)
        return f"the output jumped from {last['out']:.4g} to {reading['out']:.4g}" if move > allowed else None

    def _lawful_move(self, last: Reading, reading: Reading) -> float:
        loop = self._loop
        pid = pid_in(loop.device, reading.values)
        change = abs(reading["pv"] - last["pv"]) + abs(reading["sp"] - last["sp"]) + self._noise
        if not (pid.usable and are_believable(reading.values) and math.isfinite(change)):
            return 0.0
        # Many blocks resume with their integral at the output, and so step by the gain times the error.
        error = abs(reading["sp"] - reading["pv"]) * (1 + (reading.time - last.time) / pid.ti)
        return abs(pid.kc) * error + noise_gain(loop, pid) * change
