"""Many controllers make the set-point follow the measurement in manual. That is no operator's doing."""

from drivers.device import MANUAL, Reading
from hil.experiment.ledger import same
from hil.experiment.sensor import SensorWatch


class TrackingWatch:
    def __init__(self, sensor: SensorWatch, pv_span: float) -> None:
        self._sensor, self._pv_span = sensor, pv_span
        self._last_setpoint: float | None = None
        self._strayed = 0  # readings in manual at which the set-point stood apart from the measurement

    def shows_tracking(self, reading: Reading, our_setpoints: list[float]) -> bool:
        moved = self._last_setpoint is not None and reading["sp"] != self._last_setpoint
        moved &= not any(same(reading["sp"], ours) for ours in our_setpoints)  # a trial starts it there too
        self._last_setpoint, recent = reading["sp"], self._sensor.values[-3:]
        if reading["mode"] != MANUAL or not recent:
            self._strayed = 0
            return False
        slack = 4 * self._sensor.blur + 1e-3 * self._pv_span
        follows = min(recent) - slack <= reading["sp"] <= max(recent) + slack
        self._strayed += not follows
        return moved and follows and self._strayed <= 2  # it may take the device a scan or two to begin
