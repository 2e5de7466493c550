"""How the firmware holds values: as register words, or as the digits of the line protocol.

This is written apart from the driver's encoding, so that a mistake in either shows in tests.
"""

import math
import struct
from collections.abc import Sequence

from drivers.modbus.points import Point
from drivers.modbus.registers import Register

SETTING_DIGITS = 6  # on the line protocol

_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
_LAYOUTS = {name: struct.Struct(f">{code}") for name, code in _CODES.items()}
_LARGEST_FLOAT32 = 3.4028234663852886e38


class Bits:
    """A raw number in the words of one point."""

    def __init__(self, point: Point) -> None:
        is_bit = point.table in ("coil", "discrete")
        self._layout = _LAYOUTS["uint16" if is_bit else point.type]
        self._size = self._layout.size
        self._direction = 1 if point.word_order == "big" else -1
        self._byte_order = point.byte_order
        self._mask = 1 if is_bit else point.mask or (0 if point.bit is None else 2**point.bit)
        self._lowest_bit = next((2**n for n in range(32) if self._mask & 2**n), 1)
        self.is_whole = is_bit or "int" in point.type
        self.lowest: float
        self.highest: float
        if self._mask:
            self.lowest, self.highest = 0, self._mask // self._lowest_bit
        elif self.is_whole:
            self.lowest = -(256**self._size) // 2 if point.type.startswith("int") else 0
            self.highest = self.lowest + 256**self._size - 1
        else:
            self.highest = _LARGEST_FLOAT32 if point.type == "float32" else math.inf
            self.lowest = -self.highest

    def words(self, raw: float, around: Sequence[int] = ()) -> tuple[int, ...]:
        """A bit field leaves the other bits as they are in `around`."""
        if self._mask:
            others = int.from_bytes(self._bytes(around)) & ~self._mask
            data = (others | round(raw) * self._lowest_bit & self._mask).to_bytes(self._size)
        elif self.is_whole:
            data = (round(raw) % 256**self._size).to_bytes(self._size)
        else:
            data = self._layout.pack(raw)
        pairs = [data[k : k + 2] for k in range(0, self._size, 2)]
        return tuple(int.from_bytes(pair, self._byte_order) for pair in pairs[:: self._direction])

    def raw(self, words: Sequence[int]) -> float:
        if self._mask:
            return (int.from_bytes(self._bytes(words)) & self._mask) // self._lowest_bit
        raw: float = self._layout.unpack(self._bytes(words))[0]
        return raw

    def rounded(self, raw: float) -> float:
        kept: float = round(raw) if self.is_whole else self._layout.unpack(self._layout.pack(raw))[0]
        return kept

    def _bytes(self, words: Sequence[int]) -> bytes:
        return b"".join(word.to_bytes(2, self._byte_order) for word in words[:: self._direction])


class Cell:
    """One register. A value beyond its range shows as the nearer end, as on an analogue input."""

    def __init__(self, register: Register, factor: float = 1.0) -> None:
        """`factor` is what the register's `scale_from` picks."""
        self._register, self._bits = register, Bits(register)
        self._scale = register.scale * factor * (5 / 9 if register.unit else 1.0)
        self._zero = -160 / 9 if register.unit == "fahrenheit" else 0.0  # the value of a raw 0
        self._last: tuple[float, tuple[int, ...]] | None = None  # most values stand still between reads
        self._off = None if register.off is None else self._bits.raw(self._bits.words(register.off))

    def encode(self, value: float, around: Sequence[int] = ()) -> tuple[int, ...]:
        register = self._register
        if register.good:
            return self._bits.words(max(register.good) + 1 if value else register.good[0], around)
        if register.faults and math.isnan(value):
            return self._bits.words(register.faults[0], around)
        if register.mask or register.bit is not None:
            return self._bits.words(self._to_raw(value), around)
        if self._last is None or self._last[0] != value:
            self._last = value, self._bits.words(self._to_raw(value), around)
        return self._last[1]

    def decode(self, words: Sequence[int]) -> float:
        return self._from_raw(self._bits.raw(words))

    def held(self, value: float) -> float:
        """What the register shows once it is given `value`."""
        return self._from_raw(self._bits.rounded(self._to_raw(value)))

    def fits(self, value: float) -> bool:
        return self._bits.lowest - 0.5 <= (value - self._zero) / self._scale <= self._bits.highest + 0.5

    def in_range(self, value: float) -> bool:
        if self._register.range is None or (value == 0 and self._off is not None):
            return True
        (low, high), scaled = self._register.range, self._to_raw(value) * self._register.scale
        return low - 1e-6 * abs(low) <= scaled <= high + 1e-6 * abs(high)

    def wrapped(self, count: float) -> float:
        """A counter rolls over where a measurement would stick at the end."""
        return count % ((self._bits.highest + 1) * self._scale) if self._bits.is_whole else count

    def _to_raw(self, value: float) -> float:
        if value == 0 and self._off is not None:
            return self._off
        raw, lowest, highest = (value - self._zero) / self._scale, self._bits.lowest, self._bits.highest
        if not lowest <= raw <= highest:
            if not math.isnan(raw):
                raw = lowest if raw < lowest else highest
            elif self._bits.is_whole:
                raw = lowest or highest  # the usual stand-ins for NaN: 0x8000, or unsigned 0xFFFF
        return raw

    def _from_raw(self, raw: float) -> float:
        return 0.0 if raw == self._off else raw * self._scale + self._zero


def to_setting_digits(value: float) -> float:
    return float(f"{value:.{SETTING_DIGITS}g}")
