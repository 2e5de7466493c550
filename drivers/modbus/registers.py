"""Where each signal lives in a Modbus device, and what its raw number means."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from drivers.device import AUTO, MANUAL, OTHER_MODE, SIGNALS, WRITTEN_SIGNALS, RangeError, Signal
from drivers.modbus.points import Point, describe_addresses
from drivers.settings import Flag, Number, Settings, WholeNumber, must

Positive = Annotated[Number, Field(gt=0)]
Codes = Annotated[tuple[WholeNumber, ...], Field(max_length=64)]

_NOT_ZERO = must(bool, "must not be zero, since the value is the raw number times the scale")
_SIGNALS_THAT_FIT_A_BIT: tuple[Signal, ...] = ("mode", "fault")
# The device's number is slope * ours + offset.
_UNITS = {None: (1.0, 0.0), "fahrenheit": (1.8, 32.0), "fahrenheit_difference": (1.8, 0.0)}
_ONLY_FOR: dict[str, tuple[Signal, ...]] = {
    "write": WRITTEN_SIGNALS,
    "faults": ("pv",),
    "good": ("fault",),
    "off": ("i", "d"),
    "resolution": ("p", "i", "d", "b", "c"),
    "range": ("sp", "out", "p", "i", "d", "b", "c"),
}


class ScaleSource(Point):
    """A setting in the device that picks one of `scales`, counting from 0. By default, decimal places."""

    scales: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=16)] = (1, 0.1, 0.01, 0.001, 1e-4)
    found: Positive = 1.0  # what it picked when it was last read


class Register(Point):
    """One value in a device: value = raw * scale."""

    _SHARED_WITH_WRITE: ClassVar[tuple[str, ...]] = (
        *("type", "word_order", "byte_order"),
        *("scale", "scale_from", "unit", "off", "manual", "auto"),
    )

    scale: Annotated[Number, _NOT_ZERO] = 1.0
    scale_from: ScaleSource | None = None
    unit: Literal["fahrenheit", "fahrenheit_difference"] | None = None  # the device's, where ours is Celsius
    volatile: Flag = False  # the user's statement that writes are not stored in EEPROM
    faults: Codes = ()  # raw numbers that are no measurement
    good: Codes = ()  # raw numbers of a status that mean no fault
    off: WholeNumber | None = None  # the raw number that turns a term off
    range: tuple[Number, Number] | None = None  # of raw * scale, as the device accepts it
    resolution: Positive | None = None  # of raw * scale, where the device keeps less than its register
    write: "Register | None" = None  # where it is written, if not where it is read
    divided_by: Literal["p"] | None = None  # the device multiplies this by the raw number in p

    @model_validator(mode="before")
    @classmethod
    def _fill_write_point(cls, keys: Any) -> Any:
        if not (isinstance(keys, dict) and isinstance(keys.get("write"), dict)):
            return keys
        if "write" in keys["write"]:
            raise ValueError("a write point cannot have a write point of its own")
        shared = {key: keys[key] for key in cls._SHARED_WITH_WRITE if key in keys}
        return keys | {"write": shared | keys["write"]}

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.is_bit and (self.scale != 1 or self.scale_from):
            raise ValueError(f"a bit in the {self.table} table cannot have a scale")
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("range must be [low, high], with low below high")
        for code in (*self.faults, *self.good, *([] if self.off is None else [self.off])):
            if not self.holds(self.signed(code)):
                raise ValueError(f"the code {code} does not fit type {self.type}")
        if self.write and self.write.scale_from not in (None, self.scale_from):
            raise ValueError("a write point takes the scale_from of its read point")
        return self

    @property
    def written(self) -> "Register":
        return self.write or self

    @property
    def bounds(self) -> tuple[float, float]:
        """Its `range`, in our units."""
        if self.range is None:
            return -math.inf, math.inf
        return self._to_ours(self.range[0]), self._to_ours(self.range[1])

    def at_scale(self, found: float) -> Self:
        """As it is while its `scale_from` picks `found`."""
        if self.scale_from is None:
            return self
        source = self.scale_from.model_copy(update={"found": found})
        write = self.write and self.write.at_scale(found)
        return self.model_copy(update={"scale_from": source, "write": write})

    def nearest(self, value: float) -> float:
        """The nearest gain that the device accepts and keeps. Raises RangeError if 0, for off, is not one."""
        low, high = self.bounds
        if value == 0:
            if self.off is None and low > 0:
                raise RangeError("this term cannot be turned off, since the register has no off value")
            return 0.0
        if self.resolution:
            kept = self._to_devices(value)
            value = self._to_ours(kept - math.remainder(kept, self.resolution))
        return min(max(value, low), high)

    def encode(self, value: float) -> list[int]:
        """The words of the nearest value that it can hold. Raises RangeError rather than wrap or clip."""
        if not math.isfinite(value):
            raise RangeError(f"{value} is not a finite number")
        if self.is_bit and value not in (0, 1):
            raise RangeError(f"{value:g} does not fit a bit, which holds 0 or 1")
        if value == 0 and self.off is not None:
            return self.pack(self.signed(self.off))
        raw = self._to_devices(value) / self.scale
        if math.isfinite(raw) and self.is_whole:
            raw = round(raw)
        lowest, highest = self.raw_range
        if not lowest <= raw <= highest:
            low, high = sorted(map(self.scaled, (lowest, highest)))
            kind = f"type {self.type} with scale {self.scale:g}"
            raise RangeError(f"{value:g} does not fit: {kind} holds {low:g} to {high:g}")
        return self.pack(raw)

    def decode(self, words: Sequence[int]) -> float:
        raw = self.unpack(words)
        if self.good:
            return float(not self.is_among(raw, self.good))
        if self.is_among(raw, self.faults):
            return math.nan
        if self.off is not None and raw == self.signed(self.off):
            return 0.0
        return self.scaled(raw)

    def scaled(self, raw: float) -> float:
        return self._to_ours(raw * self.scale)

    def stored_as(self, value: float) -> float:
        """What is read back after `value` is written."""
        if self.write and not self.write.divided_by:
            value = self.write.stored_as(value)
        return self.decode(self.encode(value))

    def fits(self, value: float) -> bool:
        try:
            self.encode(value)
        except RangeError:
            return False
        return True

    def keeps(self, value: float) -> bool:
        """Whether it holds `value` without rounding it."""
        fits = self.fits(value) and self.written.fits(value)
        return fits and math.isclose(self.stored_as(value), value, rel_tol=1e-9, abs_tol=1e-9)

    def _to_ours(self, scaled: float) -> float:
        slope, offset = _UNITS[self.unit]
        return (scaled * (self.scale_from.found if self.scale_from else 1.0) - offset) / slope

    def _to_devices(self, value: float) -> float:
        slope, offset = _UNITS[self.unit]
        return (value * slope + offset) / (self.scale_from.found if self.scale_from else 1.0)


class ModeRegister(Register):
    """Translates between the device's own codes and AUTO, MANUAL and OTHER_MODE."""

    manual: WholeNumber
    auto: WholeNumber
    write: "ModeRegister | None" = None
    activate: Point | None = None  # pulsed after each write, for a block that acts on a rising edge

    @model_validator(mode="after")
    def _check_codes(self) -> Self:
        if self.manual == self.auto:
            raise ValueError(f"manual and auto must be different codes, but both are {self.auto}")
        if self.scale != 1 or self.scale_from or self.unit:
            raise ValueError("a mode cannot have a scale: give manual and auto as the raw codes")
        for name, code in (("manual", self.manual), ("auto", self.auto)):
            try:
                stored = Register.decode(self, Register.encode(self, code))
            except RangeError as error:
                raise ValueError(f"the {name} code {error}") from None
            if stored != code:
                raise ValueError(f"the {name} code {code} cannot be held exactly by type {self.type}")
        if self.write and self.write.activate:
            raise ValueError("activate goes beside write, and not inside it")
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

    def get(self, signal: Signal) -> Register | None:
        register: Register | None = getattr(self, signal)
        return register

    def items(self) -> Iterator[tuple[Signal, Register]]:
        return ((signal, register) for signal in SIGNALS if (register := self.get(signal)))

    def write_points(self) -> Iterator[tuple[str, Point]]:
        for signal, register in self.items():
            if signal in WRITTEN_SIGNALS:
                yield f"{signal}.write" if register.write else signal, register.written
        if self.mode.activate:
            yield "mode.activate", self.mode.activate

    def at_scales(self, scales: Mapping[Signal, float]) -> Self:
        return self.model_copy(update={s: r.at_scale(scales[s]) for s, r in self.items() if s in scales})

    @property
    def output_follows_p(self) -> bool:
        """Whether the device multiplies its manual output by p."""
        return self.out.written.divided_by is not None

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        for signal, register in self.items():
            for point in (register, register.written):
                if point.raw_range[1] == 1 and signal not in _SIGNALS_THAT_FIT_A_BIT:
                    why = "counts from 1 to 100" if signal == "heartbeat" else "is a number"
                    where = f"the {point.table} table holds single bits" if point.is_bit else "it has one bit"
                    raise ValueError(f"{signal} {why}, but {where}")
            for key, signals in _ONLY_FOR.items():
                if getattr(register, key) not in (None, ()) and signal not in signals:
                    raise ValueError(f"{signal} cannot have {key}, which is for {', '.join(signals)}")
            if register.divided_by or (register.written.divided_by and signal != "out"):
                raise ValueError(f"{signal} cannot have divided_by, which is for out.write")
        for name, written in self.write_points():
            if not written.is_writable:
                raise ValueError(f"{name} must be writable, but the {written.table} table is read-only")
        return self

    @model_validator(mode="after")
    def _check_overlaps(self) -> Self:
        points: dict[str, Point] = {**dict[str, Point](self.items()), **dict(self.write_points())}
        for (name, one), (other_name, other) in combinations(points.items(), 2):
            if other_name != f"{name}.write" and one.overlaps(other):
                raise ValueError(
                    f"{name} ({describe_addresses(one.address, one.width)}) and {other_name} "
                    f"({describe_addresses(other.address, other.width)}) overlap in the {one.table} table"
                )
        out, p = self.out.written, self.p.written
        if self.output_follows_p and out.end != p.address and p.end != out.address:
            raise ValueError(
                "out.write and p must lie side by side: the manual output is their product, so one request "
                "has to change both"
            )
        return self
