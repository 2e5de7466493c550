"""The emulator's signals and settings, laid out as Modbus tables."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from drivers.device import AUTO, MANUAL, OTHER_MODE, Signal
from drivers.registers import ModeRegister, Register, RegisterMap
from firmware_sim.emulator import Emulator, WriteRefused
from firmware_sim.encoding import Bits, Cell
from firmware_sim.faults import SETTABLE_SIGNALS
from firmware_sim.memory import Place, places_of

Words = dict[Place, int]


class IllegalAddress(Exception):
    """No signal is at that address, or the one there cannot be written."""


class _Field(NamedTuple):
    signal: Signal
    point: Register
    cell: Cell
    places: list[Place]
    writable: bool


class Tables:
    def __init__(self, emulator: Emulator, registers: RegisterMap) -> None:
        self._emulator, self._registers, self._memory = emulator, registers, emulator.memory
        self.quirks = emulator.quirks
        self._requested: float | None = None  # the code of a mode that waits to be activated
        self._fields: defaultdict[Place, list[_Field]] = defaultdict(list)
        for signal, register in registers.items():
            self._add(signal, register, writable=signal in SETTABLE_SIGNALS and not register.write)
            if register.write:
                self._add(signal, register.write, writable=True)
        for condition in emulator.device.require.values():
            if condition.equals and not any(
                places_of(preset) == places_of(condition) for preset in self.quirks.memory
            ):
                place = condition.model_dump(include={"address", "table", "type", "word_order", "byte_order"})
                self._add("sp", registers.sp.model_copy(update=place), writable=False)
        ports = [step.port for step in emulator.device.enable] + list(emulator.device.restore)
        self._settable = {
            place for point in (*ports, registers.mode.activate) if point for place in places_of(point)
        }

    def read(self, table: str, address: int, length: int) -> list[int]:
        places = [(table, address + offset) for offset in range(length)]
        if self.quirks.unmapped == "refused" and not all(map(self._exists, places)):
            raise IllegalAddress
        words = self._present(places)
        return [words[place] for place in places]

    def write(self, table: str, address: int, new_words: Sequence[int], *, as_block: bool = False) -> None:
        """A write to part of a wide value leaves its other words as they were."""
        sent = {(table, address + offset): word for offset, word in enumerate(new_words)}
        if self._took_step(sent):
            return
        drops = self.quirks.unmapped == "writes_dropped" or (as_block and self.quirks.unmapped != "refused")
        sent = {place: word for place, word in sent.items() if self._exists(place) or not drops}
        for place in sent:
            if place not in self._settable and not any(f.writable for f in self._fields.get(place, ())):
                raise IllegalAddress
        fields = [field for field in self._fields_at(list(sent)) if field.writable]
        if self.quirks.whole_values and any(place not in sent for field in fields for place in field.places):
            raise IllegalAddress
        if self._is_locked:
            if self.quirks.when_locked == "refused":
                raise WriteRefused("writing is not enabled")
            return
        self._apply(fields, self._present(list(sent)) | sent, sent)

    def _add(self, signal: Signal, point: Register, *, writable: bool) -> None:
        cell = Cell(point, self._memory.scale_of(signal) if point.scale_from else 1.0)
        for place in places_of(point):
            self._fields[place].append(_Field(signal, point, cell, places_of(point), writable))

    def _exists(self, place: Place) -> bool:
        return place in self._fields or place in self._memory.words

    def _fields_at(self, places: list[Place]) -> list[_Field]:
        return list({id(f.point): f for place in places for f in self._fields.get(place, ())}.values())

    def _present(self, places: list[Place]) -> Words:
        """The words at these places, and the rest of each value that they are part of."""
        emulator, stored = self._emulator, self._memory.words
        words, values = {place: stored.get(place, 0) for place in places}, emulator.read()
        if self._registers.pv.faults and not emulator.sensor_good:
            values["pv"] = math.nan
        for signal, point, cell, own, _ in self._fields_at(places):
            value, around = values[signal], [words.get(place, stored.get(place, 0)) for place in own]
            if point is self._registers.mode.write or (
                point is self._registers.out.write and not emulator.manual
            ):
                words.update(zip(own, around, strict=True))  # what was last written there
                continue
            if isinstance(point, ModeRegister):
                other = next(code for code in count() if code not in (point.manual, point.auto))
                value = {MANUAL: point.manual, AUTO: point.auto}.get(value, other)
            elif point.divided_by:
                value /= self._raw_gain(values["p"]) or math.inf
            words.update(zip(own, cell.encode(value, around), strict=True))
        return words

    def _raw_gain(self, p: float) -> float:
        return p / self._registers.p.scale

    @property
    def _is_locked(self) -> bool:
        steps = self._emulator.device.enable
        step = steps[self.quirks.lock - 1] if self.quirks.lock and steps else None
        return step is not None and not self._memory.holds(step, step.value)

    def _took_step(self, sent: Words) -> bool:
        """Whether the write takes or undoes an enable step that has a port of its own, or the lock."""
        for number, step in enumerate(self._emulator.device.enable, 1):
            is_lock = number == self.quirks.lock
            if list(sent) != places_of(step.port) or not (step.write or is_lock):
                continue
            raw = Bits(step.port).raw(list(sent.values()))
            if step.write and step.write.on is not None:
                settings = {step.write.on: step.value, step.write.off: int(not step.value)}
                if int(raw) % 2 ** (16 * step.write.width) not in settings:
                    continue
                raw = settings[int(raw) % 2 ** (16 * step.write.width)]
            if self._is_locked and not is_lock:
                raise WriteRefused("writing is not enabled")
            if not (is_lock and self.quirks.panel_unlocks):
                self._memory.set(step, raw)
            return bool(step.write) or not self._fields_at(list(sent))
        return False

    def _apply(self, fields: list[_Field], words: Words, sent: Words) -> None:
        emulator, memory, mode = self._emulator, self._memory, self._registers.mode
        values = {
            field.signal: field.cell.decode([words[place] for place in field.places]) for field in fields
        }
        was_active = mode.activate is not None and memory.get(mode.activate)
        memory.words.update(
            {place: word for place, word in words.items() if place in sent or place in memory.words}
        )
        if mode.activate:
            self._requested = values.pop("mode", self._requested)
            if memory.get(mode.activate) and not was_active and self._requested is not None:
                values["mode"] = self._requested
        if "mode" in values:
            codes = mode.write or mode
            modes: dict[float, float] = {codes.manual: MANUAL, codes.auto: AUTO}
            values["mode"] = modes.get(values["mode"], OTHER_MODE)
        self._set_manual_output(values)
        if values:
            emulator.write(values)

    def _set_manual_output(self, values: dict[Signal, float]) -> None:
        """For a block whose manual output is whatever a register of its own holds, perhaps times its gain."""
        emulator, held = self._emulator, self._registers.out.write
        if held is None:
            return
        entering = values.get("mode") == MANUAL and not emulator.manual
        gain = self._raw_gain(emulator.read()["p"]) if held.divided_by else 1.0
        if "out" not in values and entering and self.quirks.manual_entry == "from_register":
            values["out"] = Cell(held).decode([self._memory.words[place] for place in places_of(held)])
        elif "out" not in values and held.divided_by and emulator.manual and "p" in values:
            values["out"] = emulator.output / (gain or math.inf)
        if "out" in values and held.divided_by:
            values["out"] *= self._raw_gain(values["p"]) if "p" in values else gain
