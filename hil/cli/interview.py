"""The questions of `hil init`. Their answers are the tables of a loop file."""

import re
from collections.abc import Mapping
from typing import Any

from drivers.points import LAST_ADDRESS
from drivers.profiles import Profile, describe_profile, profile_names
from drivers.url import parse_url
from hil.cli.questions import Questions, number, positive, setting, span, whole
from hil.errors import InputError

_PLAIN_KINDS = {
    "modbus": "any other Modbus device; you give its addresses",
    "line": "a rig that speaks hil's line protocol on a serial port",
    "tclab": "a Temperature Control Lab",
    "rig": "no device: an emulated plant to try hil on",
}
_URL_EXAMPLES = {
    "line": "serial:///dev/ttyACM0 or serial://COM3",
    "tclab": "tclab:///dev/ttyACM0 or tclab://COM3",
}
_MODBUS_EXAMPLE = "modbus-tcp://HOST:502 or modbus-rtu:///dev/ttyUSB0?baud=9600&parity=E"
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
_ACTIONS = {"reverse": "it raises it, as in heating", "direct": "it lowers it, as in cooling"}
_KEY = re.compile(r"[a-z][a-z0-9_]*(\.[a-z][a-z0-9_]*){0,3}")


def kind_of_device(questions: Questions, flags: Mapping[str, str]) -> str:
    """A profile's name, or a key of `_PLAIN_KINDS`."""
    if "rig" in flags:
        return "rig"
    if "profile" in flags:
        questions.ask("--profile", flags["profile"], "", describe_profile)
        return flags["profile"]
    if "url" in flags:
        scheme = questions.ask("--url", flags["url"], "", parse_url).scheme
        return {"serial": "line", "tclab": "tclab"}.get(scheme, "modbus")
    profiles = {name: describe_profile(name) for name in profile_names()}
    titles = {name: each.title + " (provisional)" * each.provisional for name, each in profiles.items()}
    return questions.choose("--url, --profile or --rig", None, "What runs the loop?", titles | _PLAIN_KINDS)


class Interview:
    def __init__(
        self,
        questions: Questions,
        kind: str,
        flags: Mapping[str, str],
        registers: Mapping[str, str],
        settings: Mapping[str, str],
    ) -> None:
        self._questions, self._kind, self._flags = questions, kind, flags
        self._registers, self._settings = dict(registers), dict(settings)
        self.profile: Profile | None = None if kind in _PLAIN_KINDS else describe_profile(kind)

    def tables(self, default_name: str) -> dict[str, Any]:
        ask, flags, is_tclab = self._questions.ask, self._flags, self._kind == "tclab"
        device = self._device()
        question = "Between which values must the measurement stay, as LO:HI?"
        pv = ask("--pv", flags.get("pv"), question, span, "5:70" if is_tclab else None)
        out = ask("--out", flags.get("out"), "Between which values must the output stay?", span, "0:100")
        usual_step = f"{(0.4 if is_tclab else 0.1) * (out[1] - out[0]):g}"
        question = "How far may a test move the output from where it rests?"
        step = ask("--step", flags.get("step"), question, positive, usual_step)
        duration = ask(
            "--duration", flags.get("duration"), "How many seconds may a run take?", positive, "7200"
        )
        usual_time = f"{(self.profile and self.profile.sample_time) or (1 if is_tclab else 0.5):g}"
        question = "How many seconds between readings?"
        sample_time = ask("--sample-time", flags.get("sample_time"), question, positive, usual_time)
        name = ask("--name", flags.get("name"), "What is the loop called?", str, default_name)
        limits = {"pv": pv, "out": out, "step": step, "duration": duration}
        return {"name": name, "sample_time": sample_time, "device": device, "limits": limits}

    def _device(self) -> dict[str, Any]:
        ask, example = self._questions.ask, _URL_EXAMPLES.get(self._kind, _MODBUS_EXAMPLE)
        url = ask("--url", self._flags.get("url"), f"What is its URL? Such as {example}", self._read_url)
        device: dict[str, Any] = {"url": url} | ({"profile": self._kind} if self.profile else {})
        if parse_url(url).scheme.startswith("modbus"):
            device["unit"] = ask("--unit", self._flags.get("unit"), "What is its Modbus unit?", whole, "1")
            if registers := self._map():
                device["registers"] = registers
        elif self._registers or "unit" in self._flags:
            raise InputError("--register and --unit are for Modbus devices")
        elif self._kind == "tclab" and "?" not in url:
            heaters = {"1": "heater 1 with sensor 1", "2": "heater 2 with sensor 2"}
            device["url"] += "?heater=2" * (
                self._questions.choose("--url", None, "Which heater?", heaters, "1") == "2"
            )
        for key, value in self._statements().items():
            _place("--set", device, key, value)
        return device

    def _read_url(self, text: str) -> str:
        wanted = {"line": "serial", "tclab": "tclab", "modbus": "modbus"}.get(
            self._kind, ("modbus", "serial")
        )
        if not parse_url(text).scheme.startswith(wanted):
            raise ValueError(
                f"this device needs a URL such as {_URL_EXAMPLES.get(self._kind, _MODBUS_EXAMPLE)}"
            )
        return text.strip()

    def _map(self) -> dict[str, Any]:
        questions, profile = self._questions, self.profile
        needed = list(profile.missing_addresses) if profile else [name for name in _MEANINGS if name != "d"]
        missing = [name for name in needed if name not in self._registers]
        if missing and not questions.at_terminal:
            raise InputError(
                f"--register is needed for {', '.join(missing)}, as in --register {missing[0]}=10"
                + ("" if profile else ",type=float32; or give a --profile")
                + ". There is no terminal to ask at"
            )
        usual: dict[str, Any] = {}
        if missing and not profile:
            usual["type"] = questions.choose("--register", None, "How are its numbers held?", _NUMBER_TYPES)
        registers: dict[str, Any] = {}
        optional = ["d"] * bool(missing)
        for name in dict.fromkeys([*needed, *optional, *self._registers]):
            question = (
                f"What is the wire address, from 0, of {name}, {_MEANINGS.get(name, 'where it is written')}?"
            )
            question += " Keys may follow, as in 0,table=input,scale=0.1" * (name == "pv")
            question += " Leave it empty if there is none." * (name == "d")
            read = _optional_register if name == "d" else _register
            if entry := questions.ask(f"--register {name}", self._registers.get(name), question, read):
                is_asked_number = name not in self._registers and name != "mode"
                _place("--register", registers, name, (usual if is_asked_number else {}) | entry)
        self._add_mode_codes(registers)
        return registers

    def _add_mode_codes(self, registers: dict[str, Any]) -> None:
        known = self.profile.device.get("registers", {}).get("mode", {}) if self.profile else {}
        for key, word in (("manual", "manual"), ("auto", "automatic")):
            if key not in known | registers.get("mode", {}):
                flag = f"--register mode=ADDRESS,{key}=CODE"
                code = self._questions.ask(flag, None, f"What does mode hold in {word}?", whole)
                _place(flag, registers, f"mode.{key}", code)

    def _statements(self) -> dict[str, Any]:
        """What only the user can know about the device, and whatever else was set."""
        questions, given = self._questions, self._settings
        answers: dict[str, Any] = {}
        for each in self.profile.statements if self.profile else ():
            if each.applies(answers):
                flag, question = f"--set {each.key}=VALUE", f"{each.question} {each.how}"
                choices = {name: choice.means for name, choice in each.choices.items()}
                answers[each.key] = (
                    questions.choose(flag, given.get(each.key), question, choices, each.default)
                    if choices
                    else questions.ask(flag, given.get(each.key), question, number)
                )
        if self._kind != "tclab" and "pid.action" not in answers:
            question = "What does more output do to the measurement?"
            answers["pid.action"] = questions.choose(
                "--set pid.action", given.get("pid.action"), question, _ACTIONS, "reverse"
            )
        return {key: setting(value) for key, value in given.items()} | answers


def _register(text: str) -> dict[str, Any]:
    address, *others = text.split(",")
    entry: dict[str, Any] = {"address": whole(address)}
    if not 0 <= entry["address"] <= LAST_ADDRESS:
        raise ValueError(f"a wire address is from 0 to {LAST_ADDRESS}; a manual's 400001 is address 0")
    for other in others:
        key, equals, value = (part.strip() for part in other.partition("="))
        if not equals:
            raise ValueError(f"{other!r:.60} is not KEY=VALUE")
        _place("a register", entry, key, setting(value))
    return entry


def _optional_register(text: str) -> dict[str, Any]:
    return _register(text) if text else {}


def _place(flag: str, tables: dict[str, Any], key: str, value: Any) -> None:
    """`key` may be dotted."""
    if not _KEY.fullmatch(key):
        raise InputError(f"{flag}: {key!r:.60} is not a key of the loop file")
    *path, last = key.split(".")
    for part in path:
        tables = tables.setdefault(part, {})
        if not isinstance(tables, dict):
            raise InputError(f"{flag}: {part} is not a table, so {key} cannot be set")
    both_tables = isinstance(value, dict) and isinstance(tables.get(last), dict)
    tables[last] = tables[last] | value if both_tables else value
