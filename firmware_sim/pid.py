"""The scanned PID block, in positional form."""

import math

from firmware_sim.forms import Coefficients


class ScannedPid:
    def __init__(
        self, scan_time: float, derivative_filter: float, out_range: tuple[float, float], *, sums_error: bool
    ) -> None:
        self._sums_error = sums_error
        self._error_sum = 0.0  # PV units times seconds, as at the last change of gains
        self._scan_time, self._derivative_filter = scan_time, derivative_filter
        self._lowest, self._highest = out_range
        self._integral = self._derivative = 0.0  # output units
        self._last_setpoint = self._last_pv = 0.0
        self.gains = Coefficients(0.0, 0.0, 0.0, 1.0, 0.0)
        self.tune(self.gains)

    def tune(self, gains: Coefficients) -> None:
        """Nothing makes up for the change, so in automatic the output jumps at the next scan."""
        if self._sums_error:
            if self.gains.ki:
                self._error_sum, self._integral = self._integral / self.gains.ki, 0.0
            self._integral += gains.ki * self._error_sum
        self.gains = gains
        filter_time = abs(gains.td) / self._derivative_filter  # junk registers can give a negative td
        # Ramp-invariant: at the scans, exact for a signal that moves in a straight line between them.
        self._decay = math.exp(-self._scan_time / filter_time) if filter_time else 0.0
        self._derivative_gain = gains.kd * (1.0 - self._decay) / self._scan_time
        self._integral_gain = 0.5 * gains.ki * self._scan_time

    def take_over(self, output: float, setpoint: float, pv: float) -> None:
        """Bumpless transfer: the integral takes up whatever the proportional term leaves of `output`."""
        self._integral = output - self.gains.kp * (self.gains.b * setpoint - pv)
        self._derivative = self._error_sum = 0.0
        self._last_setpoint, self._last_pv = setpoint, pv

    def start_integral_at(self, output: float) -> None:
        """The next scan then steps the output by the gain times the error."""
        self._integral = output + self.gains.kp * (1.0 - self.gains.b) * self._last_setpoint

    def scan(self, setpoint: float, pv: float) -> float:
        kp, _, _, b, c = self.gains
        last_setpoint, last_pv = self._last_setpoint, self._last_pv
        self._last_setpoint, self._last_pv = setpoint, pv
        change = c * (setpoint - last_setpoint) - (pv - last_pv)
        self._derivative = self._decay * self._derivative + self._derivative_gain * change
        gained = self._integral_gain * (setpoint - pv + last_setpoint - last_pv)
        output = kp * (b * setpoint - pv) + self._integral + gained + self._derivative
        # Anti-windup: the integral may carry the output up to a limit, or away from one, but not past it.
        if output > self._highest:
            if gained > 0.0:
                gained = max(gained - (output - self._highest), 0.0)
            output = self._highest
        elif output < self._lowest:
            if gained < 0.0:
                gained = min(gained - (output - self._lowest), 0.0)
            output = self._lowest
        self._integral += gained
        return output
