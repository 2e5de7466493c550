"""Runs `hil` as a user would."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO

from hil.cli import run

HIL = [sys.executable, "-m", "hil"]


@dataclass
class Ended:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def hil(*arguments):
    """In this process, which spares loading the libraries again."""
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    out, err = StringIO(), StringIO()
    try:
        with redirect_stdout(out), redirect_stderr(err):
            code = run([str(argument) for argument in arguments])
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) != handler:
                signal.signal(number, handler)
    return Ended(code, out.getvalue(), err.getvalue())


@contextmanager
def emulating(loop_file, url):
    """`hil emulate` in another process. Yields the URL that it serves."""
    command = [*HIL, "emulate", str(loop_file), "--url", url, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL, text=True) as process:
        try:
            yield json.loads(process.stdout.readline())["url"]
        finally:
            process.terminate()


def _toml_value(value):
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{json.dumps(key)} = {_toml_value(item)}" for key, item in value.items()) + "}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    return json.dumps(value)


def write_toml(path, tables):
    path.write_text("".join(f"{key} = {_toml_value(value)}\n" for key, value in tables.items()), "utf-8")
    return path
