"""Results go to standard output, everything else to standard error, and neither may upset a run."""

import json
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO

from hil.errors import EXIT_CODES, HilError


def write(stream: TextIO, text: str) -> None:
    """Users' text cannot send commands to the terminal, and a closed terminal is no error."""
    encoding = stream.encoding or "utf-8"
    text = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
    try:
        stream.write(text.encode(encoding, "replace").decode(encoding) + "\n")
        stream.flush()
    except (OSError, ValueError):
        # What is left in the buffer would fail again at exit, and change the exit code.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(text: str) -> None:
    write(sys.stderr, text)


class Output:
    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.exit_code = 0
        self._printed = False

    def finish(self, result: dict[str, Any], words: Callable[[], str]) -> None:
        self.exit_code = EXIT_CODES[result["status"]]
        if self.as_json and not self._printed:
            write(sys.stdout, json.dumps(result, allow_nan=False))
        elif not self.as_json and (text := words()):
            write(sys.stdout, text)
        self._printed = True
        if self.exit_code:
            say(f"hil: {result['status'].replace('_', ' ')}: {result.get('reason')}")

    def fail(self, error: HilError) -> None:
        self.finish({"status": error.status, "reason": str(error)}, str)
