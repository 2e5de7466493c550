"""The emulator's signals, laid out as Modbus tables."""

from collections.abc import Sequence
from itertools import count

from drivers.device import AUTO, MANUAL, OTHER_MODE, Signal
from drivers.registers import RegisterMap
from firmware_sim.emulator import Emulator
from firmware_sim.encoding import Cell
from firmware_sim.faults import SETTABLE_SIGNALS


class IllegalAddress(Exception):
    """No signal is at that address, or the one there cannot be written."""


class Tables:
    def __init__(self, emulator: Emulator, registers: RegisterMap) -> None:
        self._emulator = emulator
        self._cells = {signal: Cell(register) for signal, register in registers.items()}
        # Each address holds one word of one signal.
        self._layout: dict[tuple[str, int], tuple[Signal, int]] = {
            (register.table, register.address + word): (signal, word)
            for signal, register in registers.items()
            for word in range(register.width)
        }
        manual, auto = registers.mode.manual, registers.mode.auto
        self._mode_of: dict[float, float] = {manual: MANUAL, auto: AUTO}
        other = next(code for code in count() if code not in self._mode_of)
        self._code_of = {MANUAL: manual, AUTO: auto, OTHER_MODE: other}

    def read(self, table: str, address: int, length: int) -> list[int]:
        places = self._places(table, address, length)
        words = self._words_of(places)
        return [words[signal][word] for signal, word in places]

    def write(self, table: str, address: int, new_words: Sequence[int]) -> None:
        """A write to part of a wide value leaves its other words as they were."""
        places = self._places(table, address, len(new_words))
        if any(signal not in SETTABLE_SIGNALS for signal, _ in places):
            raise IllegalAddress
        words = self._words_of(places)
        for (signal, word), new_word in zip(places, new_words, strict=True):
            words[signal][word] = new_word
        values = {signal: self._cells[signal].decode(words[signal]) for signal in words}
        if "mode" in values:
            values["mode"] = self._mode_of.get(values["mode"], OTHER_MODE)
        self._emulator.write(values)

    def _places(self, table: str, address: int, length: int) -> list[tuple[Signal, int]]:
        try:
            return [self._layout[table, address + offset] for offset in range(length)]
        except KeyError:
            raise IllegalAddress from None

    def _words_of(self, places: list[tuple[Signal, int]]) -> dict[Signal, list[int]]:
        values = self._emulator.read()
        values["mode"] = self._code_of[values["mode"]]
        return {signal: list(self._cells[signal].encode(values[signal])) for signal in dict(places)}
