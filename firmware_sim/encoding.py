"""How the firmware holds values: as register words, or as the digits of the line protocol.

This is written apart from the driver's encoding, so that a mistake in either shows in tests.
"""

import math
import struct
from collections.abc import Sequence

from drivers.registers import Register

SETTING_DIGITS = 6  # on the line protocol

_LAYOUTS = {
    name: struct.Struct(f">{code}")
    for name, code in (
        ("int16", "h"),
        ("uint16", "H"),
        ("int32", "i"),
        ("uint32", "I"),
        ("float32", "f"),
        ("float64", "d"),
    )
}
_LARGEST_FLOAT32 = 3.4028234663852886e38


class Cell:
    """One register. A value beyond its range shows as the nearer end, as on an analogue input."""

    def __init__(self, register: Register) -> None:
        self._is_bit = register.table in ("coil", "discrete")
        self._layout = _LAYOUTS["uint16" if self._is_bit else register.type]
        self._words = struct.Struct(f">{self._layout.size // 2}H")
        self._scale = register.scale
        self._direction = 1 if register.word_order == "big" else -1
        self._is_whole = self._is_bit or "int" in register.type
        self.lowest: float
        self.highest: float
        if self._is_whole:
            count = 2 if self._is_bit else 256**self._layout.size
            self.lowest = -count // 2 if register.type.startswith("int") and not self._is_bit else 0
            self.highest = self.lowest + count - 1
        else:
            self.highest = _LARGEST_FLOAT32 if register.type == "float32" else math.inf
            self.lowest = -self.highest

    def encode(self, value: float) -> tuple[int, ...]:
        return self._words.unpack(self._pack(value))[:: self._direction]

    def decode(self, words: Sequence[int]) -> float:
        return self._unpack(self._words.pack(*words[:: self._direction]))

    def held(self, value: float) -> float:
        """What the register shows once it is given `value`."""
        return self._unpack(self._pack(value))

    def fits(self, value: float) -> bool:
        return self.lowest - 0.5 <= value / self._scale <= self.highest + 0.5

    def wrapped(self, count: float) -> float:
        """A counter rolls over where a measurement would stick at the end."""
        return count % ((self.highest + 1) * self._scale) if self._is_whole else count

    def _pack(self, value: float) -> bytes:
        raw = value / self._scale
        if not self.lowest <= raw <= self.highest:
            if not math.isnan(raw):
                raw = self.lowest if raw < self.lowest else self.highest
            elif self._is_whole:
                raw = self.lowest or self.highest  # the usual stand-ins for NaN: 0x8000, or unsigned 0xFFFF
        return self._layout.pack(round(raw) if self._is_whole else raw)

    def _unpack(self, data: bytes) -> float:
        raw: float = self._layout.unpack(data)[0]
        return raw * self._scale


def to_setting_digits(value: float) -> float:
    return float(f"{value:.{SETTING_DIGITS}g}")
