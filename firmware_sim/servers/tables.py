"""The emulator's signals and settings, laid out as Modbus tables."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from drivers.device import AUTO, GAIN_SIGNALS, MANUAL, OTHER_MODE, Signal, Values
from drivers.modbus.config import ModbusConfig
from drivers.modbus.registers import ModeRegister, Register
from firmware_sim.emulator import Emulator, View
from firmware_sim.encoding import Bits, Cell
from firmware_sim.faults import SETTABLE_SIGNALS
from firmware_sim.firmware import WriteRefused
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
    is_write_point: bool  # of a signal that is read elsewhere


class Tables:
    def __init__(self, emulator: Emulator, device: ModbusConfig) -> None:
        self._device, registers = device, device.registers
        self._emulator, self._registers, self._memory = emulator, registers, emulator.memory
        self.quirks = emulator.quirks
        self._requested: float | None = None  # the code of a mode that waits to be activated
        # The last words of each swapped gain, since a NaN or a negative zero would not come back the same.
        self._junk: dict[Place, list[int]] = {}
        self._fields: defaultdict[Place, list[_Field]] = defaultdict(list)
        for signal, register in registers.items():
            self._add(signal, register, writable=signal in SETTABLE_SIGNALS and not register.write)
            if register.write:
                self._add(signal, register.write, writable=True, is_write_point=True)
        for condition in device.require.values():
            if condition.equals and places_of(condition) not in map(places_of, self.quirks.memory):
                place = condition.model_dump(include={"address", "table", "type", "word_order", "byte_order"})
                self._add("sp", registers.sp.model_copy(update=place), writable=False)
        ports = [*(step.port for step in device.enable), *device.restore, registers.mode.activate]
        self._settable = {place for point in ports if point for place in places_of(point)}

    def read(self, table: str, address: int, length: int) -> list[int]:
        places = [(table, address + offset) for offset in range(length)]
        if self.quirks.unmapped == "refused" and not all(map(self._exists, places)):
            raise IllegalAddress
        words = self._present(places, self._emulator.view())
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
        view = self._emulator.true_view()
        stored = view._replace(values={**view.values, **view.written})
        self._apply(fields, self._present(list(sent), stored) | sent, sent, view.written)

    def _add(self, signal: Signal, point: Register, *, writable: bool, is_write_point: bool = False) -> None:
        cell = Cell(point, self._memory.scale_of(signal) if point.scale_from else 1.0)
        field = _Field(signal, point, cell, places_of(point), writable, is_write_point)
        for place in field.places:
            self._fields[place].append(field)

    def _exists(self, place: Place) -> bool:
        return place in self._fields or place in self._memory.words

    def _fields_at(self, places: list[Place]) -> list[_Field]:
        return list({id(f.point): f for place in places for f in self._fields.get(place, ())}.values())

    def _present(self, places: list[Place], view: View) -> Words:
        """The words at these places, and the rest of each value that they are part of."""
        stored = self._memory.words
        words = {place: stored.get(place, 0) for place in places}
        for signal, point, cell, own, _, is_write_point in self._fields_at(places):
            value = (view.written if is_write_point else view.values)[signal]
            around = [words.get(place, stored.get(place, 0)) for place in own]
            if is_write_point and (signal == "mode" or (signal == "out" and view.written["mode"] != MANUAL)):
                words.update(zip(own, around, strict=True))  # what was last written there
                continue
            if (junk := self._junk.get(own[0])) and _same(value, cell.held(cell.decode(junk))):
                words.update(zip(own, junk, strict=True))
                continue
            if signal == "pv" and point.faults and not view.sensor_good:
                value = math.nan
            if isinstance(point, ModeRegister):
                other = next(code for code in count() if code not in (point.manual, point.auto))
                value = {MANUAL: point.manual, AUTO: point.auto}.get(value, other)
            elif point.divided_by:
                value /= self._raw_gain(view.written["p"]) or math.inf
            words.update(zip(own, cell.encode(value, around), strict=True))
        return words

    def _raw_gain(self, p: float) -> float:
        return p / self._registers.p.scale

    @property
    def _is_locked(self) -> bool:
        steps = self._device.enable
        step = steps[self.quirks.lock - 1] if self.quirks.lock and steps else None
        return step is not None and not self._memory.holds(step, step.value)

    def _took_step(self, sent: Words) -> bool:
        """Whether the write takes or undoes an enable step that has a port of its own, or the lock."""
        for number, step in enumerate(self._device.enable, 1):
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

    def _apply(self, fields: list[_Field], words: Words, sent: Words, settings: Values) -> None:
        emulator, memory, mode = self._emulator, self._memory, self._registers.mode
        values = {f.signal: f.cell.decode([words[place] for place in f.places]) for f in fields}
        for field in fields:
            if field.signal in self.quirks.swapped_words and field.signal in GAIN_SIGNALS:
                self._junk[field.places[0]] = [words[place] for place in field.places]
        was_active = mode.activate is not None and memory.get(mode.activate)
        memory.words |= {at: word for at, word in words.items() if at in sent or at in memory.words}
        if mode.activate:
            self._requested = values.pop("mode", self._requested)
            if memory.get(mode.activate) and not was_active and self._requested is not None:
                values["mode"] = self._requested
        if "mode" in values:
            codes = mode.write or mode
            modes: dict[float, float] = {codes.manual: MANUAL, codes.auto: AUTO}
            values["mode"] = modes.get(values["mode"], OTHER_MODE)
        self._set_manual_output(values, settings)
        if values:
            emulator.write(values)

    def _set_manual_output(self, values: dict[Signal, float], settings: Values) -> None:
        """For a block whose manual output is whatever a register of its own holds, perhaps times its gain."""
        held, manual = self._registers.out.write, settings["mode"] == MANUAL
        if held is None:
            return
        entering = values.get("mode") == MANUAL and not manual
        gain = self._raw_gain(settings["p"]) if held.divided_by else 1.0
        if "out" not in values and entering and self.quirks.manual_entry == "from_register":
            values["out"] = Cell(held).decode([self._memory.words[place] for place in places_of(held)])
        elif "out" not in values and held.divided_by and manual and "p" in values:
            values["out"] = settings["out"] / (gain or math.inf)
        if "out" in values and held.divided_by:
            values["out"] *= self._raw_gain(values["p"]) if "p" in values else gain


def _same(one: float, other: float) -> bool:
    return one == other or (math.isnan(one) and math.isnan(other))
