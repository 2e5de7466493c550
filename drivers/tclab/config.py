"""The [device] section for one heater of a TCLab and its sensor."""

import math
from collections.abc import Collection, Mapping
from typing import ClassVar, Self

from pydantic import model_validator

from drivers.config import DeviceConfig, OffSwitch, SignalInfo
from drivers.device import NO_PID, RangeError, Signal
from drivers.line.config import MODBUS_KEYS
from drivers.setup import Setup
from drivers.url import Endpoint

# By heater. The board rounds the power down to a PWM count and does not say so. Only whole counts are sent.
COUNTS_A_PERCENT = {1: 2, 2: 1}


class _Setup(Setup):
    name, summary, example = "tclab", "a Temperature Control Lab", "/dev/ttyACM0 or COM3"
    serial_scheme = "tclab"
    pv_limits, step, sample_time, rig = "5:70", 0.4, 1.0, "heater"
    note = "A TCLab has no PID and no watchdog: if hil is killed, the heater stays on."

    def ask(self, url: str) -> None:
        super().ask(url)
        questions, heaters = self.questions, {"1": "heater 1 with sensor 1", "2": "heater 2 with sensor 2"}
        if "?" not in url and questions.thorough:
            heater = questions.choose("--heater", "", "Which heater?", heaters, "1")
            questions.answers["--url"] = f"{url}?heater={questions.answers.pop('--heater')}"  # it has no flag
            questions.enter("device.url", url + "?heater=2" * (heater == "2"))


class TclabConfig(DeviceConfig):
    driver, title, setup = "drivers.tclab.device:TclabDriver", "a TCLab", _Setup
    url_options: ClassVar[Mapping[str, tuple[str, ...]]] = {"heater": ("1", "2")}
    foreign_keys: ClassVar[Mapping[str, str]] = MODBUS_KEYS | dict.fromkeys(
        ("registers", "extra_signals"),
        "a TCLab has fixed signals: remove [device.registers] and extra_signals",
    )
    has_pid, off_switch = False, OffSwitch("heater", "both heaters")
    converter_step = 0.322  # degrees

    @classmethod
    def check_url(cls, url: str) -> Endpoint:
        if (endpoint := super().check_url(url)).baud == 1200:
            raise ValueError(
                "baud=1200 would send a Leonardo to its boot loader; a TCLab uses 115200 or 9600"
            )
        return endpoint

    @model_validator(mode="after")
    def _check_pid(self) -> Self:
        if self.pid.scan_time is not None:
            raise ValueError("a TCLab's PID runs on this computer at sample_time: remove pid.scan_time")
        if self.pid.pv_filter:
            raise ValueError("a TCLab's PID runs on this computer, with no filter: remove pid.pv_filter")
        return self

    @property
    def heater(self) -> int:
        return int(self.endpoint.options.get("heater", 1))

    @property
    def signals(self) -> frozenset[Signal]:
        return frozenset(("pv", "out", *NO_PID))

    def describe(self, signal: Signal) -> SignalInfo:
        info = super().describe(signal)._replace(key="device.url")
        return info._replace(range=(0.0, 100.0), unit="%") if signal == "out" else info._replace(unit="°C")

    def stored_as(self, signal: Signal, value: float) -> float:
        """Gains pass unrounded, since they are for a PID on this computer."""
        if signal != "out" and signal not in NO_PID:
            raise RangeError(f"device.url: {signal} cannot be written to a TCLab")
        if not math.isfinite(value):
            raise RangeError(f"device.url: {signal} = {value} is not a finite number")
        if signal != "out":
            return value
        if not 0 <= value <= 100:
            raise RangeError(f"limits.out: a TCLab's heater takes 0 to 100 %, not {value:g}")
        return round(value * COUNTS_A_PERCENT[self.heater]) / COUNTS_A_PERCENT[self.heater]

    def meaning(self, signals: Collection[Signal]) -> dict[str, object]:
        return {"device.url": self.heater}
