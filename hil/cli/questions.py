"""Takes each answer from a flag, or else from the terminal."""

import math
import sys
from collections.abc import Callable, Mapping
from typing import TypeVar

from hil.cli.output import say
from hil.errors import InputError

Answer = TypeVar("Answer")

_MOST_TRIES = 5
_LONGEST_ANSWER = 1000  # characters


class Questions:
    def __init__(self, *, thorough: bool) -> None:
        """Unless `thorough`, a question that has a default is not put."""
        self.at_terminal = sys.stdin is not None and sys.stdin.isatty()
        self.thorough = thorough and self.at_terminal

    def ask(
        self,
        flag: str,
        given: str | None,
        question: str,
        read: Callable[[str], Answer],
        default: str | None = None,
    ) -> Answer:
        """`read` raises ValueError with the cause."""
        if given is None and not self.thorough:
            given = default
        if given is not None:
            try:
                return read(given)
            except ValueError as error:
                raise InputError(f"{flag}: {error}") from None
        if not self.at_terminal:
            raise InputError(f"{flag} is needed, and there is no terminal to ask at. {question}")
        for _ in range(_MOST_TRIES):
            say(f"{question} [{default}]" if default else question)
            if not (line := sys.stdin.readline(_LONGEST_ANSWER)):
                break
            try:
                return read(line.strip() or default or "")
            except ValueError as error:
                say(f"  That cannot be used: {error}.")
        raise InputError(f"no usable answer was given for {flag}; nothing was written")

    def choose(
        self,
        flag: str,
        given: str | None,
        question: str,
        choices: Mapping[str, str],
        default: str | None = None,
    ) -> str:
        width = max(map(len, choices))
        listed = [f"  {name:{width}}  {meaning}" for name, meaning in choices.items()]

        def read(text: str) -> str:
            if text.lower() not in choices:
                raise ValueError(f"{text!r:.60} is not one of {', '.join(choices)}")
            return text.lower()

        return self.ask(flag, given, "\n".join([question, *listed, "Type one of these."]), read, default)


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r:.60} is not a number")
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise ValueError("it must be above 0")
    return value


def whole(text: str) -> int:
    try:
        return int(text, 16 if text.strip().lower().startswith("0x") else 10)
    except ValueError:
        raise ValueError(f"{text!r:.60} is not a whole number") from None


def span(text: str) -> list[float]:
    ends = text.replace(":", " ").replace(",", " ").split()
    if len(ends) != 2 or not number(ends[0]) < number(ends[1]):
        raise ValueError("it must be LO:HI, with LO below HI, such as 20:80")
    return [number(end) for end in ends]


def setting(text: str) -> float | bool | str:
    """A value of the loop file, typed without quotes."""
    for read in (whole, number):
        try:
            return read(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text, text)
