"""The [device] section for a rig that speaks the line protocol."""

from collections.abc import Collection, Mapping
from typing import ClassVar, Literal

from drivers.config import DeviceConfig, SignalInfo
from drivers.device import AUTO, MANUAL, RangeError, Signal
from drivers.line.protocol import format_number
from drivers.setup import Setup

_STANDARD_SIGNALS: tuple[Signal, ...] = ("pv", "sp", "out", "mode", "p", "i", "d")
MODBUS_KEYS = dict.fromkeys(("max_read", "max_write", "pulse"), "") | {
    key: f"{key} is for Modbus devices"
    for key in ("write_function", "gap", "echo", "enable", "restore", "require")
}


class _Setup(Setup):
    name, summary = "line", "a rig that speaks hil's line protocol on a serial port"
    example, takes_profiles = "/dev/ttyACM0, COM3 or serial://COM3?baud=9600", True
    serial_scheme = "serial"


class LineConfig(DeviceConfig):
    extra_signals: tuple[Literal["b", "c", "heartbeat", "fault", "uptime"], ...] = ()

    driver, setup = "drivers.line.device:LineDriver", _Setup
    foreign_keys: ClassVar[Mapping[str, str]] = MODBUS_KEYS | {
        "registers": "a serial:// rig names its signals itself: remove [device.registers]"
    }

    @property
    def signals(self) -> frozenset[Signal]:
        return frozenset((*_STANDARD_SIGNALS, *self.extra_signals))

    def describe(self, signal: Signal) -> SignalInfo:
        key = "device.url" if signal in _STANDARD_SIGNALS else "device.extra_signals"
        return super().describe(signal)._replace(key=key)

    def encode(self, signal: Signal, value: float) -> str:
        if signal not in self.signals:
            raise RangeError(f"device.extra_signals: {signal} is not listed")
        if signal == "mode" and value not in (AUTO, MANUAL):
            raise RangeError("device.url: only manual and automatic can be written as the mode")
        try:
            return format_number(value)
        except RangeError as error:
            raise RangeError(f"{self.describe(signal).key}: {signal} = {error}") from None

    def stored_as(self, signal: Signal, value: float) -> float:
        return float(self.encode(signal, value))

    def writes_at_once(self, signals: Collection[Signal]) -> bool:
        return True
