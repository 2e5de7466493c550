"""Takes each answer from a flag, or else from the terminal."""

import sys
from collections.abc import Callable, Mapping
from typing import TypeVar

from hil.cli.terminal.output import say
from hil.errors import InputError

Answer = TypeVar("Answer")

_MOST_TRIES = 5
_LONGEST_ANSWER = 1000  # characters


class Questions:
    def __init__(self, *, thorough: bool) -> None:
        """Unless `thorough`, a question that has a default is not put."""
        self.can_ask = sys.stdin is not None and sys.stdin.isatty()
        self.thorough = thorough and self.can_ask

    def ask(
        self, flag: str, given: str | None, question: str, read: Callable[[str], Answer], default: str = ""
    ) -> Answer:
        """`read` raises ValueError with the cause."""
        if given is None and not self.thorough:
            given = default or None
        if given is not None:
            try:
                return read(given)
            except ValueError as error:
                raise InputError(f"{flag}: {error}") from None
        if not self.can_ask:
            raise InputError(f"{flag} is needed, and there is no terminal to ask at. {question}")
        for _ in range(_MOST_TRIES):
            say(f"{question} [{default}]" if default else question)
            if not (line := sys.stdin.readline(_LONGEST_ANSWER)):
                break
            try:
                return read(line.strip() or default)
            except ValueError as error:
                say(f"  That cannot be used: {error}.")
        raise InputError(f"no usable answer was given for {flag}; nothing was written")

    def choose(
        self, flag: str, given: str | None, question: str, choices: Mapping[str, str], default: str = ""
    ) -> str:
        width = max(map(len, choices))
        listed = [f"  {name:{width}}  {meaning}" for name, meaning in choices.items()]

        def read(text: str) -> str:
            if text.lower() not in choices:
                raise ValueError(f"{text!r:.60} is not one of {', '.join(choices)}")
            return text.lower()

        return self.ask(flag, given, "\n".join([question, *listed, "Type one of these."]), read, default)


def confirm() -> None:
    if sys.stdin is None or not sys.stdin.isatty():
        raise InputError("this needs consent, and there is no terminal to ask at; add --yes")
    say("Go ahead? [y/N]")
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("consent was not given; nothing was written")
