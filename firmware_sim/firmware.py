"""The controller's program: its settings, its modes and its watchdog, around the PID block."""

import math
from collections.abc import Mapping
from typing import Self, TypeVar

from drivers.config import DeviceConfig
from drivers.device import AUTO, GAIN_SIGNALS, MANUAL, Signal
from firmware_sim.encoding import Cell
from firmware_sim.faults import SETTABLE_SIGNALS
from firmware_sim.forms import coefficients
from firmware_sim.lag import lag_weights
from firmware_sim.memory import Memory
from firmware_sim.pid import ScannedPid
from firmware_sim.quirks import Quirks
from firmware_sim.wiring import registers_of

# Settings beyond these sizes are refused, which keeps every product in the PID finite.
LARGEST_SETTING = 1e30
SMALLEST_GAIN = 1e-30

_Part = TypeVar("_Part")


class WriteRefused(Exception):
    """The device said no, and nothing in that write took effect."""


class Firmware:
    """Its dictionaries are replaced and never changed, so that a snapshot can share them."""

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
        self.pid = ScannedPid(
            scan_time, device.pid.derivative_filter, out_range, sums_error=quirks.sums_error
        )
        self.memory = Memory(device, quirks.memory)
        self._form, self._quirks = device.pid, quirks
        self._scan_time, self._out_range = scan_time, out_range
        self._ramp_step = (quirks.setpoint_ramp or 0.0) * scan_time  # PV units a scan
        self._pv_weights = lag_weights(device.pid.pv_filter, scan_time) if device.pid.pv_filter else None
        self._watchdog_scans = math.ceil(watchdog / scan_time - 1e-9)
        self._setpoint_tracking = setpoint_tracking
        registers = [(s, register) for s, register in registers_of(device).items() if s != "mode"]
        self.cells: dict[Signal, Cell] = {s: Cell(r, self.memory.scale_of(s)) for s, r in registers}

        self.mode = MANUAL
        self.setpoint = self.working_setpoint = self.output = self.heartbeat = 0.0
        self.gain_registers: dict[Signal, float] = {}
        self._last_good_pv = self._filtered_pv = pv
        self._quiet_scans = 0
        self._saved: dict[Signal, float] = {}
        self._resuming: float | None = None  # the mode that follows the watchdog's scan in manual
        self._boot({signal: value for signal, value in power_up.items() if signal in self.signals})
        if quirks.integral_resets:  # a loop that is found in automatic has had time to recover
            self.even_out()
        self._first_settings = self.settings()
        self._power_up: dict[Signal, float] = {"mode": self.mode, "sp": self.setpoint, "out": self.output}

    def settings(self) -> dict[Signal, float]:
        """Mode, set-point, output and gains, with the output as the PID left it, not yet rounded."""
        return {"mode": self.mode, "sp": self.setpoint, "out": self.output, **self.gain_registers}

    def snapshot(self) -> Self:
        twin = _clone(self)
        twin.pid = _clone(self.pid)
        return twin

    def restore(self, snapshot: Self) -> None:
        vars(self).update(vars(snapshot))
        self.pid = _clone(snapshot.pid)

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
            # Swapped words make any number of a gain, and a register takes whatever bits it is given.
            takes_junk = signal in self._quirks.swapped_words and signal in GAIN_SIGNALS
            if not takes_junk and (
                not abs(value) <= LARGEST_SETTING
                or (cell is not None and not cell.fits(value))
                or (signal == "mode" and value not in (AUTO, MANUAL))
                or (signal in GAIN_SIGNALS and value != 0 and value < SMALLEST_GAIN)
            ):
                raise WriteRefused(f"{signal} cannot be {value:g}")
            if cell and not cell.in_range(value) and value != self._first_settings.get(signal):
                raise WriteRefused(f"{signal} = {value:g} is out of range")

    def take(self, values: Mapping[Signal, float]) -> None:
        """What clients have left in the registers, as one scan finds it."""
        if values.get("mode", self.mode) == MANUAL:
            self.apply(values)
            if self._setpoint_tracking:
                self._track()
            return
        # In automatic the output is the block's own, so it resumes from the one that it last had.
        rest: dict[Signal, float] = {signal: value for signal, value in values.items() if signal != "out"}
        if self._quirks.sums_error:
            # In manual the sum was kept to suit the old gains, and the new ones now multiply it.
            self.apply({signal: value for signal, value in rest.items() if signal not in GAIN_SIGNALS})
            self._set_gains(rest)
        else:
            self.apply(rest)

    def apply(self, values: Mapping[Signal, float]) -> None:
        """A change that acts at once. It enters manual first and leaves it last, so it causes no bump."""
        if "heartbeat" in values:
            self._beat(self.shown("heartbeat", values["heartbeat"]))
        if "mode" in values:
            self._resuming = None
        mode = values.get("mode", self.mode)
        if mode == MANUAL and self.mode != MANUAL:
            preset = self._quirks.manual_preset
            self._hold(self.output if preset is None else preset)
            self.mode = MANUAL
        if "sp" in values:
            self.setpoint = self._kept("sp", values["sp"])
            if not self._ramp_step:
                self.working_setpoint = self.setpoint
        if "out" in values and self.mode == MANUAL:
            self._hold(self.shown("out", values["out"]), in_steps=mode == MANUAL)
        self._set_gains(values)
        if self.mode == MANUAL and mode != MANUAL:
            self.even_out()
            if self._quirks.integral_resets:
                self.pid.start_integral_at(0.0)
            elif self._quirks.integral_starts_at_output:
                self.pid.start_integral_at(self.output)
        self.mode = mode

    def even_out(self) -> None:
        """Set the integral so that the PID carries on from the present output."""
        self.pid.take_over(self.output, self.working_setpoint, self._filtered_pv)

    def scan(self, pv: float, sensor_good: bool) -> None:
        """While the sensor is known to be bad, the output holds."""
        if self._resuming is not None:
            self.apply({"mode": self._resuming})
        if self.heartbeat:
            self._quiet_scans += 1
            if self._quiet_scans > self._watchdog_scans:
                self._fall_back()
        if step := self._ramp_step:
            working = self.working_setpoint
            self.working_setpoint = min(max(self.setpoint, working - step), working + step)
        if not sensor_good:
            return
        if self._pv_weights:
            of_state, of_last, of_new = self._pv_weights
            last, self._last_good_pv = self._last_good_pv, pv
            pv = of_state * self._filtered_pv + of_last * last + of_new * pv
        self._filtered_pv = pv
        if self.mode != MANUAL:
            self.output = self.pid.scan(self.working_setpoint, pv)
        elif self._setpoint_tracking:
            self._track()

    def reboot(self, gains: Mapping[Signal, float]) -> None:
        """`gains` are stored in their registers, but no scan has seen them."""
        self._boot({**self._power_up, **gains})

    def _boot(self, settings: Mapping[Signal, float]) -> None:
        self.heartbeat = 0.0
        self.mode = MANUAL  # so that the output is taken, and automatic resumes from it without a bump
        self.working_setpoint = self._kept("sp", settings["sp"])
        self._set_gains(settings)
        self._tune()
        self.apply(settings)

    def _kept(self, signal: Signal, value: float) -> float:
        value, keep = self.shown(signal, value), self._quirks.keeps.get(signal)
        return value if keep is None else self.shown(signal, keep.kept(_usable(value)))

    def _hold(self, output: float, *, in_steps: bool = True) -> None:
        if in_steps and (keep := self._quirks.keeps.get("out")):
            output = keep.kept(output)
        lowest, highest = self._out_range
        self.output = min(max(output, lowest), highest)

    def _set_gains(self, values: Mapping[Signal, float]) -> None:
        if gains := {name: self._kept(name, values[name]) for name in GAIN_SIGNALS if name in values}:
            self.gain_registers = self.gain_registers | gains
            if not self._quirks.latched_gains:
                self._tune()

    def _tune(self) -> None:
        gains = coefficients(self._form, {s: _usable(value) for s, value in self.gain_registers.items()})
        assumed = self._quirks.assumed_scan_time
        self.pid.tune(gains.called_every(self._scan_time, assumed) if assumed else gains)

    def _track(self) -> None:
        if self._resuming is None:  # or the watchdog's scan in manual would lose the saved set-point
            self.setpoint = self.working_setpoint = self._kept("sp", self._filtered_pv)

    def _beat(self, value: float) -> None:
        # The same as saving at each scan while the count is 0, since nothing else in this scan has acted yet.
        if not self.heartbeat and self._resuming is None:
            self._saved = self.settings()
        if value != self.heartbeat:
            self.heartbeat, self._quiet_scans = value, 0

    def _fall_back(self) -> None:
        self.heartbeat = 0.0
        self.apply({**self._saved, "mode": MANUAL})
        if self._saved["mode"] != MANUAL:
            self._resuming = self._saved["mode"]


def _usable(value: float) -> float:
    """The block reads NaN and a vanishing number as 0, and an enormous one as the largest that it takes."""
    return min(max(value, -LARGEST_SETTING), LARGEST_SETTING) if abs(value) >= SMALLEST_GAIN else 0.0


def _clone(original: _Part) -> _Part:
    """A shallow copy, several times quicker than the copy module's."""
    clone = object.__new__(type(original))
    vars(clone).update(vars(original))
    return clone
