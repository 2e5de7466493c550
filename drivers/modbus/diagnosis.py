"""Looks for the slip in a register map that would explain a refused read or an odd value.

It reads beside the map only for a signal that is already suspect: a device may act on being read.
"""

import math
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping
from contextlib import suppress

from drivers.device import Believable, DeviceError, Finding, Inspection, RawValue, RejectedError, Signal
from drivers.modbus.points import LAST_ADDRESS, Point, RegisterType, Table
from drivers.modbus.registers import Register

Read = Callable[[Point, str], Awaitable[float]]  # the text is the point's key, for messages
# A manual's number for address 0 of each table.
_FIRST_NUMBERS: dict[int, Table] = {40001: "holding", 30001: "input", 10001: "discrete"}
_OTHER_TABLE: dict[Table, Table] = {"holding": "input", "input": "holding"}
_READ_ONLY_SIGNALS = ("pv", "fault", "uptime")
_TYPE_OF_WIDTH: dict[int, RegisterType] = {1: "uint16", 2: "uint32", 4: "float64"}
_LOOKS = 3  # a noisy float with its halves mixed up can look right once


class MapDiagnosis:
    def __init__(self, read: Read, registers: Mapping[Signal, Register], is_believable: Believable) -> None:
        self._read, self._is_believable = read, is_believable
        self._registers = dict(registers)
        self._registers.pop("heartbeat", None)
        self.words: dict[Signal, list[int]] = {}
        self.problems: dict[Signal, DeviceError] = {}

    @property
    def values(self) -> dict[Signal, float]:
        return {signal: self._registers[signal].decode(words) for signal, words in self.words.items()}

    @property
    def was_answered(self) -> bool:
        return bool(self.words) or any(isinstance(each, RejectedError) for each in self.problems.values())

    async def run(self, odd: Collection[Signal] | None) -> Inspection:
        await self._read_each()
        if odd is None:
            odd = [signal for signal, value in self.values.items() if not self._is_believable(signal, value)]
        raw = {
            signal: RawValue({"table": register.table, "address": register.address}, self.words.get(signal))
            for signal, register in self._registers.items()
        }
        findings = await self._diagnose(odd) if self.was_answered else []
        return Inspection(self.values, raw, findings, self.was_answered)

    async def _read_each(self) -> None:
        """One request for each signal, so that a refusal names its cause. It gives up on a silent device."""
        for signal, register in self._registers.items():
            try:
                self.words[signal] = await self._words_at(signal, register.table, register.address)
            except DeviceError as error:
                self.problems[signal] = error
            if len(self.problems) > 1 and not self.was_answered:
                return

    async def _diagnose(self, odd: Collection[Signal]) -> list[Finding]:
        """`odd` are the signals whose values are hard to believe."""
        suspects = [signal for signal in self._registers if signal in odd or signal in self.problems]
        if self._registers["pv"].faults and math.isnan(self.values.get("pv", 0.0)) and "pv" in suspects:
            suspects.remove("pv")  # a fault code shows that the address is right
        findings = [each for signal in suspects for each in self._misread(signal)]
        if suspects and (shifted := await self._whole_map_shifted()):
            return [shifted]
        for signal, register in self._registers.items():
            if signal in suspects:
                findings += await self._misplaced(signal, suspects)
            elif not any(self.words[signal]) and signal == "pv":  # some devices give 0 for any address
                findings += await self._as_reference_number(signal, register, needs_proof=True)
        explained = {finding.signal for finding in findings}
        unexplained = [signal for signal in self.problems if signal not in explained]
        return findings + [Finding("address", signal, f"{self.problems[signal]}.") for signal in unexplained]

    def _misread(self, signal: Signal) -> Iterator[Finding]:
        """The right words, decoded wrongly."""
        register, words = self._registers[signal], self.words.get(signal)
        if words is None or register.is_bit or signal == "mode":
            return
        value, other_order = register.decode(words), register.other_word_order
        swapped = [(word & 0xFF) << 8 | word >> 8 for word in words]
        trials: list[tuple[str, float, str]] = []
        if register.width > 1:
            cure = f'its words swapped. Try word_order = "{other_order}"'
            trials.append(("word_order", register.decode(words[::-1]), cure))
        if not register.type.startswith("float") and signal in ("pv", "sp", "out"):
            for n in (10, 100, 1000):
                trials.append(("scale", value / n, f"a scale {n} times smaller. Check its scale"))
        if register.width > 1:
            cure = "the bytes of each word swapped. Change its byte_order"
            trials.append(("byte_order", register.decode(swapped), cure))
            both = f"its words and {cure} and word_order"
            trials.append(("byte_order", register.decode(swapped[::-1]), both))
        for kind, better, cure in trials:
            if better != value and self._is_believable(signal, better):
                message = f"{signal} is {value:.6g}, but would be {better:.6g} with {cure}."
                yield Finding(kind, signal, message)
                return

    async def _whole_map_shifted(self) -> Finding | None:
        for shift in (-1, 1):
            for signal, register in self._registers.items():
                if await self._value_at(signal, register.table, register.address + shift) is None:
                    break
            else:
                side, cure = ("lower", "take 1 from") if shift < 0 else ("higher", "add 1 to")
                return Finding(
                    "off_by_one",
                    None,
                    f"The map seems off by one: every signal makes sense one address {side}. Wire addresses "
                    f"count from 0 and many manuals from 1, so {cure} each address.",
                )
        return None

    async def _misplaced(self, signal: Signal, suspects: Collection[Signal]) -> list[Finding]:
        register = self._registers[signal]
        if findings := await self._as_reference_number(signal, register, needs_proof=signal in self.words):
            return findings
        places: list[tuple[str, Table, int]] = [
            ("off_by_one", register.table, register.address + shift) for shift in (-1, 1)
        ]
        if register.table in _OTHER_TABLE and signal in _READ_ONLY_SIGNALS:
            places.append(("table", _OTHER_TABLE[register.table], register.address))
        sound = [each for name, each in self._registers.items() if name not in suspects]
        for kind, table, address in places:
            end = address + register.width
            if any(each.table == table and each.address < end and address < each.end for each in sound):
                continue
            value = await self._value_at(signal, table, address)
            # An unused register holds 0, which proves nothing against one that can be read.
            if value is not None and (value or signal not in self.words):
                cure = f'table = "{table}"' if kind == "table" else f"address = {address}"
                cause = "in the other table" if kind == "table" else "off by one"
                proof = f"{table} address {address} holds {_shown(signal, value)}"
                findings.append(Finding(kind, signal, f"{signal} may be {cause}: {proof}. Try {cure}."))
        return findings

    async def _as_reference_number(
        self, signal: Signal, register: Register, *, needs_proof: bool
    ) -> list[Finding]:
        """Its size alone proves nothing: 40217 is a true wire address on some devices."""
        for first, table in _FIRST_NUMBERS.items():
            address = register.address - first
            if not 0 <= address < 9999 or (table == "discrete") != register.is_bit:
                continue
            value = await self._value_at(signal, table, address)
            if needs_proof and not value:
                break
            proof = "" if value is None else f", which holds {_shown(signal, value)}"
            words = (
                f"The address of {signal}, {register.address}, looks like a manual's "
                f"{first // 10000}xxxx number. On the wire that is address = {address} "
                f'with table = "{table}"{proof}.'
            )
            return [Finding("reference_number", signal, words)]
        return []

    async def _words_at(self, signal: Signal, table: Table, address: int) -> list[int]:
        point = Point(address=address, table=table, type=_TYPE_OF_WIDTH[self._registers[signal].width])
        return point.pack(await self._read(point, f"device.registers.{signal}"))

    async def _value_at(self, signal: Signal, table: Table, address: int) -> float | None:
        """None unless it can be read and believed."""
        register, value = self._registers[signal], None
        if 0 <= address <= LAST_ADDRESS + 1 - register.width:
            with suppress(DeviceError):
                for _ in range(_LOOKS):
                    value = register.decode(await self._words_at(signal, table, address))
                    if not self._is_believable(signal, value):
                        return None
        return value


def _shown(signal: Signal, value: float) -> str:
    code = "the code for manual" if value else "the code for automatic"
    return code if signal == "mode" else f"{value:.6g}"
