"""Where each signal lives in a Modbus device, and how its value is packed into words."""

import math
import struct
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Literal, Self

from pydantic import field_validator, model_validator

from drivers.device import AUTO, MANUAL, OTHER_MODE, SIGNALS, WRITTEN_SIGNALS, RangeError, Signal
from drivers.settings import Flag, Number, Settings, WholeNumber

Table = Literal["holding", "input", "coil", "discrete"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]

LAST_ADDRESS = 65535

_PACKING: dict[RegisterType, struct.Struct] = {
    "int16": struct.Struct(">h"),
    "uint16": struct.Struct(">H"),
    "int32": struct.Struct(">i"),
    "uint32": struct.Struct(">I"),
    "float32": struct.Struct(">f"),
    "float64": struct.Struct(">d"),
}
_FLOAT32_MAX = (2 - 2**-23) * 2.0**127
_FLOAT64_MAX = (2 - 2**-52) * 2.0**1023
_RAW_RANGE: dict[RegisterType, tuple[float, float]] = {
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (0, 2**16 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (0, 2**32 - 1),
    "float32": (-_FLOAT32_MAX, _FLOAT32_MAX),
    "float64": (-_FLOAT64_MAX, _FLOAT64_MAX),
}
_SIGNALS_THAT_FIT_A_BIT: tuple[Signal, ...] = ("mode", "heartbeat", "fault")


class Register(Settings):
    """One value in a device: value = raw * scale. A bit counts as one word that holds 0 or 1."""

    address: WholeNumber
    table: Table = "holding"
    type: RegisterType = "int16"
    word_order: Literal["big", "little"] = "big"
    scale: Number = 1.0
    volatile: Flag = False  # the user's statement that writes are not stored in EEPROM

    @field_validator("address")
    @classmethod
    def _check_address(cls, address: int) -> int:
        if not 0 <= address <= LAST_ADDRESS:
            raise ValueError(f"must be a wire address from 0 to {LAST_ADDRESS}, not {address}")
        return address

    @field_validator("scale")
    @classmethod
    def _check_scale(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("must not be zero, since the value is the raw number times the scale")
        return scale

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.end > LAST_ADDRESS + 1:
            raise ValueError(f"a {self.type} at {self.address} runs past the last address, {LAST_ADDRESS}")
        if self.is_bit and self.scale != 1:
            raise ValueError(f"a bit in the {self.table} table cannot have a scale")
        return self

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def width(self) -> int:
        """How many addresses it takes."""
        return 1 if self.is_bit else _PACKING[self.type].size // 2

    @property
    def end(self) -> int:
        """The first address after it."""
        return self.address + self.width

    def encode(self, value: float) -> list[int]:
        """The words of the nearest value that it can hold. Raises RangeError rather than wrap or clip."""
        if not math.isfinite(value):
            raise RangeError(f"{value} is not a finite number")
        if self.is_bit:
            if value not in (0, 1):
                raise RangeError(f"{value:g} does not fit a bit, which holds 0 or 1")
            return [int(value)]
        raw = value / self.scale
        if math.isfinite(raw) and not self.type.startswith("float"):
            raw = round(raw)
        lowest, highest = _RAW_RANGE[self.type]
        if not lowest <= raw <= highest:
            low, high = sorted((lowest * self.scale, highest * self.scale))
            raise RangeError(
                f"{value:g} does not fit: type {self.type} with scale {self.scale:g} "
                f"holds {low:g} to {high:g}"
            )
        words = list(struct.unpack(f">{self.width}H", _PACKING[self.type].pack(raw)))
        return words if self.word_order == "big" else words[::-1]

    def decode(self, words: Sequence[int]) -> float:
        if self.is_bit:
            return float(words[0])
        ordered = words if self.word_order == "big" else words[::-1]
        raw: float = _PACKING[self.type].unpack(struct.pack(f">{len(words)}H", *ordered))[0]
        return raw * self.scale

    def stored_as(self, value: float) -> float:
        """What is read back after `value` is written."""
        return self.decode(self.encode(value))


class ModeRegister(Register):
    """Translates between the device's own codes and AUTO, MANUAL and OTHER_MODE."""

    manual: WholeNumber
    auto: WholeNumber

    @model_validator(mode="after")
    def _check_codes(self) -> Self:
        if self.manual == self.auto:
            raise ValueError(f"manual and auto must be different codes, but both are {self.auto}")
        if self.scale != 1:
            raise ValueError("a mode cannot have a scale: give manual and auto as the raw codes")
        for name, code in (("manual", self.manual), ("auto", self.auto)):
            try:
                stored = Register.decode(self, Register.encode(self, code))
            except RangeError as error:
                raise ValueError(f"the {name} code {error}") from None
            if stored != code:
                raise ValueError(f"the {name} code {code} cannot be held exactly by type {self.type}")
        return self

    def encode(self, value: float) -> list[int]:
        if value not in (AUTO, MANUAL):
            raise RangeError("only manual and automatic can be written")
        return super().encode(self.manual if value == MANUAL else self.auto)

    def decode(self, words: Sequence[int]) -> float:
        code = super().decode(words)
        if code == self.manual:
            return MANUAL
        return AUTO if code == self.auto else OTHER_MODE


class RegisterMap(Settings):
    pv: Register
    sp: Register
    out: Register
    mode: ModeRegister
    p: Register
    i: Register
    d: Register | None = None
    b: Register | None = None
    c: Register | None = None
    heartbeat: Register | None = None
    fault: Register | None = None
    uptime: Register | None = None

    def items(self) -> Iterator[tuple[Signal, Register]]:
        for signal in SIGNALS:
            register = getattr(self, signal)
            if register is not None:
                yield signal, register

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        for signal, register in self.items():
            if register.is_bit and signal not in _SIGNALS_THAT_FIT_A_BIT:
                raise ValueError(f"{signal} is a number, but the {register.table} table holds single bits")
            if signal in WRITTEN_SIGNALS and register.table in ("input", "discrete"):
                raise ValueError(f"{signal} must be writable, but the {register.table} table is read-only")
        return self

    @model_validator(mode="after")
    def _check_overlaps(self) -> Self:
        for (name, one), (other_name, other) in combinations(self.items(), 2):
            if one.table == other.table and one.address < other.end and other.address < one.end:
                raise ValueError(
                    f"{name} ({describe_addresses(one.address, one.width)}) and {other_name} "
                    f"({describe_addresses(other.address, other.width)}) overlap in the {one.table} table"
                )
        return self


def describe_addresses(first: int, count: int) -> str:
    return f"address {first}" if count == 1 else f"addresses {first} to {first + count - 1}"
