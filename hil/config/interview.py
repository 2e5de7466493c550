"""A loop file in the making. Each answer is a flag's or is asked for, and the file's own rules judge it."""

import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, Protocol, TypeVar

from pydantic import ValidationError

from drivers.setup import enter, setting
from hil.config.loop_file import Loop
from hil.config.profile_file import with_profile
from hil.config.toml_file import explained
from hil.errors import InputError

Answer = TypeVar("Answer")

UNKNOWN = "unknown"  # an answer about the PID that leaves its key unstated
_BACK = "back"


class EarlierAnswerError(Exception):
    """An answer that was accepted is to be given again."""

    def __init__(self, flag: str, problem: str) -> None:
        self.faults = {flag: problem}


class Terminal(Protocol):
    can_ask: bool
    thorough: bool  # it also puts the questions that have a safe default

    def put(self, question: str, read: Callable[[str], Answer], default: str, complaint: str) -> Answer:
        """Until `read` raises no ValueError. `complaint` is why an earlier answer was refused."""


class Interview:
    def __init__(self, terminal: Terminal, answers: dict[str, str], faults: Mapping[str, str]) -> None:
        """`answers` gains what is typed. It is by flag, such as "--pv" or "--set pid.p", as `faults` is."""
        self._terminal, self._faults = terminal, faults
        self.answers, self.can_ask, self.thorough = answers, terminal.can_ask, terminal.thorough
        self._tables: dict[str, Any] = {}
        self._stand_ins: dict[str, tuple[Any, ...]] = {}
        self._keys: dict[str, str] = {}  # by flag, in the order of the questions

    def given_to(self, flag: str) -> dict[str, str]:
        """By name, for a flag that takes NAME=VALUE."""
        start = f"{flag} "
        return {each.removeprefix(start): v for each, v in self.answers.items() if each.startswith(start)}

    def ask(
        self,
        flag: str,
        key: str,
        question: str,
        read: Callable[[str], Answer],
        default: str = "",
        *,
        always: bool = False,
        numbered: Mapping[str, str] | None = None,
    ) -> Answer:
        other: EarlierAnswerError | None = None

        def checked(text: str) -> Answer:
            nonlocal other
            if other and text.lower() == _BACK:
                raise other
            value = read(text := (numbered or {}).get(text, text))
            if problem := self._objection(key, value):
                if earlier := self._last_named(problem, but=flag):  # the slip may have been there
                    other = EarlierAnswerError(earlier, problem)
                    problem += f". To change {self._keys[earlier]} instead, type {_BACK}"
                raise ValueError(problem)
            self.answers[flag] = str(value) if type(value) in (str, int, float) else text
            return value

        self._keys[flag] = key
        given, complaint = self.answers.get(flag), self._faults.get(flag, "")
        if given is None and not (self.thorough or (always and self.can_ask)):
            given = default or None
        if given is not None and not complaint:
            try:
                return self.enter(key, read(given))
            except ValueError as error:
                complaint = f"{flag}: {error}"
        if not self.can_ask:
            named = f"{flag}=VALUE" if flag.count(" ") == 1 else flag
            raise InputError(
                complaint or f"{named} is needed, and there is no terminal to ask at. {question}"
            )
        self.answers.pop(flag, None)
        return self.enter(key, self._terminal.put(question, checked, default, complaint))

    def choose(
        self,
        flag: str,
        key: str,
        question: str,
        choices: Mapping[str, str],
        default: str = "",
        *,
        always: bool = False,
    ) -> str:
        def read(text: str) -> str:
            if text.lower() not in choices:
                raise ValueError(f"{text!r:.60} is not one of {', '.join(choices)}")
            return text.lower()

        # Names that are numbers serve as the menu's numbers.
        is_numbered, width = self.can_ask and not any(map(str.isdigit, choices)), max(map(len, choices))
        numbers = {str(k): name for k, name in enumerate(choices, 1)}
        lines = [f"{f'{k:>4}' * is_numbered}  {name:{width}}  {choices[name]}" for k, name in numbers.items()]
        menu = "\n".join(
            [question, *lines, "Type a number or a name." if is_numbered else "Type one of these."]
        )
        return self.ask(
            flag, key, menu, read, default, always=always, numbered=numbers if is_numbered else None
        )

    def enter(self, key: str, value: Answer) -> Answer:
        if key and value is not None and not _is_unknown(key, value):
            enter("an answer", self._tables, key, value)
        return value

    def stand_in(self, key: str, *values: Any) -> None:
        self._stand_ins[key] = values

    def has(self, key: str) -> bool:
        return _holds(self.tables(), key)

    def tables(self) -> dict[str, Any]:
        """The answers so far, and over them whatever else was set."""
        tables = deepcopy(self._tables)
        for key, text in self.given_to("--set").items():
            if f"--set {key}" not in self._keys and not _is_unknown(f"device.{key}", text):
                enter("--set", tables.setdefault("device", {}), key, setting(text))
        return tables

    def loop_so_far(self) -> Loop | None:
        loop = _judged(self._completed(self.tables()))
        return loop if isinstance(loop, Loop) else None

    def require_no_fault(self) -> None:
        """Once all is answered. A problem that no question can mend is left to the caller."""
        for problem in _problems(self.tables()):
            if flag := self._last_named(problem):
                raise EarlierAnswerError(flag, problem)

    def _last_named(self, problem: str, but: str = "") -> str | None:
        asked = reversed(self._keys.items())
        return next((flag for flag, key in asked if key and flag != but and _names(problem, key)), None)

    def _objection(self, key: str, value: Any) -> str | None:
        """One that also names an answer yet to come waits for it, as does one that a stand-in has caused."""
        if not key or value is None or _is_unknown(key, value):
            return None
        enter("an answer", tables := self.tables(), key, deepcopy(value))
        to_come = [
            each for each in self._stand_ins if not (_holds(tables, each) or each.startswith(f"{key}."))
        ]
        for problem in _problems(self._completed(tables)):
            if _names(problem, key) and not any(_names(problem, each) for each in to_come):
                return problem if problem in _problems(self._completed(tables, choice=-1)) else None
        return None

    def _completed(self, tables: dict[str, Any], choice: int = 0) -> dict[str, Any]:
        """The rules that compare entries apply only to a whole file."""
        whole = deepcopy(tables)
        for key, values in self._stand_ins.items():
            if not _holds(tables, key):
                enter("--set", whole, key, deepcopy(values[choice]))
        return whole


def _is_unknown(key: str, value: object) -> bool:
    return key.startswith("device.pid.") and value == UNKNOWN


def _holds(tables: Any, key: str) -> bool:
    """Also where a plain value has taken the place of a table on the way."""
    for part in key.split("."):
        tables = tables.get(part) if isinstance(tables, dict) else tables
    return tables is not None


def _judged(tables: dict[str, Any]) -> Loop | list[str]:
    try:
        return Loop.model_validate(tables := with_profile(tables, Path()))
    except ValidationError as error:
        return explained(Loop, tables, error)
    except InputError as error:
        return [str(error)]


def _problems(tables: dict[str, Any]) -> list[str]:
    return [] if isinstance(found := _judged(tables), Loop) else found


def _names(problem: str, key: str) -> bool:
    """Whether it lies at or under `key`, or lies in a table above it and speaks of it."""
    place, _, cause = problem.partition(": ")
    if re.match(rf"{re.escape(key)}(?!\w)", place):
        return True
    words = {key.removeprefix(f"{place}."), key.rpartition(".")[2]}
    return key.startswith(f"{place}.") and not words.isdisjoint(re.findall(r"\w+(?:\.\w+)*", cause))
