"""The questions of `hil init` about a register map."""

from collections.abc import Mapping
from typing import Any, ClassVar

from drivers.modbus.points import LAST_ADDRESS
from drivers.setup import Setup, enter, setting, whole

_MEANINGS = {
    "pv": "the measurement",
    "sp": "the set-point",
    "out": "the output",
    "mode": "the mode",
    "p": "the gain or band",
    "i": "the integral setting",
    "d": "the derivative setting",
}
_NUMBER_TYPES = {"float32": "floats, two registers each", "int16": "whole numbers, one register each"}


class ModbusSetup(Setup):
    name, summary = "modbus", "any other Modbus device; you give its addresses"
    example = "modbus-tcp://HOST:502 or modbus-rtu:///dev/ttyUSB0?baud=9600&parity=E"
    takes_profiles = True
    comments: ClassVar[Mapping[str, str]] = {
        "device.unit": "the Modbus unit",
        "device.registers": "Wire addresses, from 0: a manual's 40001 is usually address 0.\n"
        "Further keys: table (holding, input, coil), type (int16 unless given),\n"
        "scale (value = raw * scale), word_order (big, little),\n"
        "and volatile = true if the device does not store writes to that register in EEPROM.",
    }

    def tables(self, url: str) -> dict[str, Any]:
        unit = self.questions.ask("--unit", self.unit, "What is its Modbus unit?", whole, "1")
        return {"unit": unit} | ({"registers": registers} if (registers := self._registers()) else {})

    def _registers(self) -> dict[str, Any]:
        questions, profile = self.questions, self.profile
        needed = list(profile.missing_addresses) if profile else [name for name in _MEANINGS if name != "d"]
        missing = [name for name in needed if name not in self.places]
        if missing and not questions.can_ask:
            raise ValueError(
                f"--register is needed for {', '.join(missing)}, as in --register {missing[0]}=10"
                + ("" if profile else ",type=float32; or give a --profile")
                + ". There is no terminal to ask at"
            )
        usual: dict[str, Any] = {}
        if missing and not profile:
            usual["type"] = questions.choose("--register", None, "How are its numbers held?", _NUMBER_TYPES)
        registers: dict[str, Any] = {}
        for name in dict.fromkeys([*needed, *["d"] * bool(missing), *self.places]):
            meaning = _MEANINGS.get(name, "where it is written")
            question = f"What is the wire address, from 0, of {name}, {meaning}?"
            question += " Keys may follow, as in 0,table=input,scale=0.1" * (name == "pv")
            question += " Leave it empty if there is none." * (name == "d")
            read = _optional_register if name == "d" else _register
            if entry := questions.ask(f"--register {name}", self.places.get(name), question, read):
                is_asked_number = name not in self.places and name != "mode"
                enter("--register", registers, name, (usual if is_asked_number else {}) | entry)
        known = profile.device.get("registers", {}).get("mode", {}) if profile else {}
        for key, word in (("manual", "manual"), ("auto", "automatic")):
            if key not in known | registers.get("mode", {}):
                flag = f"--register mode=ADDRESS,{key}=CODE"
                code = questions.ask(flag, None, f"What does mode hold in {word}?", whole)
                enter(flag, registers, f"mode.{key}", code)
        return registers


def _register(text: str) -> dict[str, Any]:
    address, *others = text.split(",")
    entry: dict[str, Any] = {"address": whole(address)}
    if not 0 <= entry["address"] <= LAST_ADDRESS:
        raise ValueError(f"a wire address is from 0 to {LAST_ADDRESS}; a manual's 400001 is address 0")
    for other in others:
        key, equals, value = (part.strip() for part in other.partition("="))
        if not equals:
            raise ValueError(f"{other!r:.60} is not KEY=VALUE")
        enter("a register", entry, key, setting(value))
    return entry


def _optional_register(text: str) -> dict[str, Any]:
    return _register(text) if text else {}
