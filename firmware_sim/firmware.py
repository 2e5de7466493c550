"""The controller's program: its settings, its modes and its watchdog, around the PID block."""

import math
from collections.abc import Mapping

from drivers.config import DeviceConfig
from drivers.device import AUTO, GAIN_SIGNALS, MANUAL, Signal
from firmware_sim.encoding import Cell
from firmware_sim.faults import SETTABLE_SIGNALS
from firmware_sim.forms import coefficients
from firmware_sim.memory import Memory
from firmware_sim.pid import ScannedPid
from firmware_sim.quirks import Quirks

# Settings beyond these sizes are refused, which keeps every product in the PID finite.
LARGEST_SETTING = 1e30
SMALLEST_GAIN = 1e-30


class WriteRefused(Exception):
    """The device said no, and nothing in that write took effect."""


class Firmware:
    def __init__(
        self,
        device: DeviceConfig,
        power_up: Mapping[Signal, float],
        *,
        pv: float,
        scan_time: float,
        out_range: tuple[float, float],
        watchdog: float,
        setpoint_tracking: bool,
        quirks: Quirks,
    ) -> None:
        """`power_up` holds the mode, the set-point, the output and the gain registers."""
        self.signals = device.signals
        self.pid = ScannedPid(scan_time, device.pid.derivative_filter, out_range)
        self.memory = Memory(device, quirks.memory)
        self._form, self._quirks = device.pid, quirks
        self._out_range = out_range
        self._watchdog_scans = math.ceil(watchdog / scan_time - 1e-9)
        self._setpoint_tracking = setpoint_tracking
        registers = device.registers.items() if device.registers else ()
        self.cells: dict[Signal, Cell] = {
            signal: Cell(register, self.memory.scale_of(signal))
            for signal, register in registers
            if signal != "mode"
        }

        self.mode = MANUAL
        self.setpoint = self.output = self.heartbeat = 0.0
        self.gain_registers: dict[Signal, float] = {}
        self._last_good_pv = pv
        self._quiet_scans = 0
        self._latched: dict[Signal, float] = {}
        self.apply({signal: value for signal, value in power_up.items() if signal in self.signals})
        self._first_settings = self.settings()
        self._power_up: dict[Signal, float] = {"mode": self.mode, "sp": self.setpoint, "out": self.output}

    def settings(self) -> dict[Signal, float]:
        """Mode, set-point, output and gains, with the output as the PID left it, not yet rounded."""
        return {"mode": self.mode, "sp": self.setpoint, "out": self.output, **self.gain_registers}

    def shown(self, signal: Signal, value: float) -> float:
        cell = self.cells.get(signal)
        return value if cell is None else cell.held(value)

    def check(self, values: Mapping[Signal, float]) -> None:
        for signal, value in values.items():
            if signal not in self.signals:
                raise WriteRefused(f"this device has no {signal}")
            if signal not in SETTABLE_SIGNALS:
                raise WriteRefused(f"{signal} is read-only")
            cell = self.cells.get(signal)
            if (
                not abs(value) <= LARGEST_SETTING
                or (cell is not None and not cell.fits(value))
                or (signal == "mode" and value not in (AUTO, MANUAL))
                or (signal in GAIN_SIGNALS and value != 0 and value < SMALLEST_GAIN)
            ):
                raise WriteRefused(f"{signal} cannot be {value:g}")
            if cell and not cell.in_range(value) and value != self._first_settings.get(signal):
                raise WriteRefused(f"{signal} = {value:g} is out of range")

    def apply(self, values: Mapping[Signal, float]) -> None:
        """One write. It enters manual first and leaves it last, so the rest of the write causes no bump."""
        if "heartbeat" in values:
            self._beat(self.shown("heartbeat", values["heartbeat"]))
        mode = values.get("mode", self.mode)
        if mode == MANUAL:
            if self.mode != MANUAL and self._quirks.manual_preset is not None:
                self.output = self._quirks.manual_preset
            self.mode = MANUAL
        if "sp" in values:
            self.setpoint = self.shown("sp", values["sp"])
        if "out" in values and self.mode == MANUAL:
            lowest, highest = self._out_range
            self.output = min(max(self.shown("out", values["out"]), lowest), highest)
        if gains := {name: self.shown(name, values[name]) for name in GAIN_SIGNALS if name in values}:
            self.gain_registers.update(gains)
            self.pid.tune(coefficients(self._form, self.gain_registers))
        if self.mode == MANUAL and mode != MANUAL:
            self.pid.take_over(self.output, self.setpoint, self._last_good_pv)
            if self._quirks.integral_starts_at_output:
                self.pid.start_integral_at(self.output)
        self.mode = mode

    def scan(self, pv: float, sensor_good: bool) -> None:
        """While the sensor is known to be bad, the output holds."""
        if self.heartbeat:
            self._quiet_scans += 1
            if self._quiet_scans > self._watchdog_scans:
                self._return_to(self._latched)
        if not sensor_good:
            return
        self._last_good_pv = pv
        if self.mode != MANUAL:
            self.output = self.pid.scan(self.setpoint, pv)
        elif self._setpoint_tracking:
            self.setpoint = self.shown("sp", pv)

    def reboot(self) -> None:
        self._return_to(self._power_up)

    def _beat(self, value: float) -> None:
        if not self.heartbeat:
            self._latched = self.settings()
        if value != self.heartbeat:
            self.heartbeat, self._quiet_scans = value, 0

    def _return_to(self, settings: Mapping[Signal, float]) -> None:
        self.heartbeat = 0.0
        self.mode = MANUAL  # so that the output is taken, and automatic resumes from it without a bump
        self.apply(settings)
