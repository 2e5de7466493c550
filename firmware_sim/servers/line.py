"""The device's side of the line protocol."""

import re
from functools import reduce
from operator import xor

from drivers.device import AUTO, MANUAL, SIGNALS, Signal
from firmware_sim.emulator import Emulator, ReplyLost
from firmware_sim.encoding import SETTING_DIGITS
from firmware_sim.firmware import WriteRefused

MAX_LINE = 255  # bytes, with the line feed
MEASUREMENT_DIGITS = 10

_REQUEST = re.compile(rb"([!-)+-~]{1,16} [ -)+-~]*)\*([0-9A-F]{2})\r?")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SIGNAL_NAMED: dict[str, Signal] = {signal: signal for signal in SIGNALS}


class LineResponder:
    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._unfinished = b""

    def forget(self) -> None:
        self._unfinished = b""

    def respond(self, data: bytes) -> list[bytes]:
        *lines, rest = (self._unfinished + data).split(b"\n")
        # Enough of an overlong line is kept to know, when it ends, that it was too long.
        self._unfinished = rest[:MAX_LINE]
        return [reply for line in lines if len(line) < MAX_LINE and (reply := self._answer(line))]

    def _answer(self, line: bytes) -> bytes | None:
        request = _REQUEST.fullmatch(line)
        if request is None or int(request[2], 16) != _checksum(request[1]):
            return None
        tag, *words = request[1].decode().split()
        try:
            result = self._run(words)
        except WriteRefused as error:
            result = f"ERR {error}"
        except ReplyLost:
            return None
        body = f"{tag} {result}".encode()[: MAX_LINE - len("*HH\n")]
        return b"%s*%02X\n" % (body, _checksum(body))

    def _run(self, words: list[str]) -> str:
        match words:
            case ["GET"]:
                values = self._emulator.read()
                shown = [signal for signal in SIGNALS if signal in values and signal != "heartbeat"]
                return " ".join(["OK", *(_field(signal, values[signal]) for signal in shown)])
            case ["SET", *fields] if fields:
                self._emulator.write(_parse(fields))
                return "OK"
        return "ERR expected GET, or SET with name=value"


def _field(signal: Signal, value: float) -> str:
    if signal == "mode" and value not in (AUTO, MANUAL):
        return "mode=2"
    return f"{signal}={value:.{MEASUREMENT_DIGITS if signal in ('pv', 'uptime') else SETTING_DIGITS}g}"


def _parse(fields: list[str]) -> dict[Signal, float]:
    values: dict[Signal, float] = {}
    for field in fields:
        name, _, number = field.partition("=")
        if name not in _SIGNAL_NAMED:
            raise WriteRefused(f"this device has no {name}")
        if not _NUMBER.fullmatch(number):
            raise WriteRefused(f"{name} needs a number")
        values[_SIGNAL_NAMED[name]] = float(number)
    return values


def _checksum(body: bytes) -> int:
    return reduce(xor, body, 0)
