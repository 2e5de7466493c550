"""The board's side of the TCLab protocol, as in firmware 2.0.1, with its quirks."""

import math
import re
import struct
import time
from contextlib import suppress

from firmware_sim.emulator import Emulator, ReplyLost
from firmware_sim.firmware import WriteRefused

VERSION = "TCLab Firmware 2.0.1 Arduino Uno"
BOOT_TIME = 1.0  # real seconds for which it is deaf after a restart
MAX_COMMAND = 63  # bytes
ADC_COUNT = 3300 / 1024 / 10  # degrees: 3.3 V over 10 bits, at 10 mV a degree
DEFAULT_SCALES = {1: 200, 2: 100}  # PWM counts at 100 %

# Ten conversions are averaged. Ripple on the supply makes them differ only near the edge of a count.
_RIPPLE = tuple(0.05 * math.sin(0.2 * math.pi * k) for k in range(10))
_LEADING_NUMBER = re.compile(r"[-+]?(NAN|INF|([0-9]+\.?[0-9]*|\.[0-9]+)(E[-+]?[0-9]+)?)")


class TclabBoard:
    """The loop's heater drives the plant. The other is only stored, and its sensor stays as at the start."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator, self.wired = emulator, int(emulator.device.endpoint.options.get("heater", 1))
        self._idle_pv = emulator.true_pv
        self._powers = dict.fromkeys(DEFAULT_SCALES, 0.0)
        self._scales: dict[int, float] = dict(DEFAULT_SCALES)
        self._drive = self._deaf_until = 0.0
        self._unfinished = b""

    def restart(self) -> None:
        self._deaf_until, self._scales = time.monotonic() + BOOT_TIME, dict(DEFAULT_SCALES)
        self.forget()
        with suppress(ReplyLost):
            self._stop()

    def forget(self) -> None:
        self._unfinished = b""

    def respond(self, data: bytes) -> list[bytes]:
        if time.monotonic() < self._deaf_until:
            return []
        *lines, rest = re.split(rb"[\r\n]", self._unfinished + data)
        self._unfinished, replies = rest[:MAX_COMMAND], []
        for line in lines:
            name, _, argument = line[:MAX_COMMAND].strip().upper().decode("latin-1").partition(" ")
            number = _LEADING_NUMBER.match(argument.strip())
            with suppress(ReplyLost):
                if name:
                    replies.append(self._run(name, float(number[0]) if number else 0.0))
        return replies

    def _run(self, name: str, number: float) -> bytes:
        match name:
            case "VER":
                return _text(VERSION)
            case "T1" | "T2" | "T1B" | "T2B":
                value = self._temperature(int(name[1]))
            case "R1" | "R2":
                value = self._power(int(name[1]))
            case "Q1" | "Q2" | "Q1B" | "Q2B":
                heater = 1 if name == "Q2B" else int(name[1])  # the firmware's own slip
                self._heat(heater, _clamped(number, 100))
                value = self._power(int(name[1]))
            case "P1" | "P2":
                value = self._scales[int(name[1])] = _clamped(number, 255)
            case "LED":
                value = _clamped(number, 100)
            case "SCAN":
                values = (self._temperature(1), self._temperature(2), self._power(1), self._power(2))
                return b"".join(_text(f"{each:.3f}") for each in values)
            case _:
                self._stop()
                return _text({"A": "Start", "X": "Stop"}.get(name, name))
        return struct.pack("<f", value) if name.endswith("B") else _text(f"{value:.3f}")

    def _temperature(self, sensor: int) -> float:
        pv = self._emulator.read()["pv"] if sensor == self.wired else self._idle_pv
        # There is no fault code: a sensor that gives nothing reads as 0 V, which is -50 degrees.
        exact = [(pv + 50 + ripple) / ADC_COUNT if math.isfinite(pv) else 0.0 for ripple in _RIPPLE]
        return sum(min(max(round(count), 0), 1023) for count in exact) / len(exact) * ADC_COUNT - 50

    def _power(self, heater: int) -> float:
        if self._emulator.output != self._drive:  # a fault has moved it
            self._powers[self.wired] = self._drive = self._emulator.output
        return self._powers[heater]

    def _heat(self, heater: int, power: float) -> None:
        if heater != self.wired:
            self._powers[heater] = power
            return
        before = self._power(heater)
        drive = math.floor(power * self._scales[heater] / 100) * 100 / DEFAULT_SCALES[heater]
        try:
            with suppress(WriteRefused):
                self._emulator.write({"out": drive})
        finally:
            arrived = self._emulator.output == min(drive, self._emulator.rig.out_range[1])
            if arrived:
                self._drive = self._emulator.output
            self._powers[heater] = power if arrived else before

    def _stop(self) -> None:
        for heater in sorted(self._powers, key=lambda each: each == self.wired):
            if self._power(heater):
                self._heat(heater, 0.0)


def _clamped(number: float, top: float) -> float:
    """A NaN fails the firmware's comparison with the top, and so becomes the top."""
    return max(0.0, number) if number < top else float(top)


def _text(line: str) -> bytes:
    return line.encode("latin-1") + b"\r\n"
