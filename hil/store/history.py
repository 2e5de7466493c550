"""Who changed a loop's gains, and when, and what was asked of it from afar. One JSON object a line.

Changes are kept for ever. Only old commands are dropped.
"""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from filelock import FileLock
from pydantic import Field

from drivers.device import Signal
from hil.errors import InputError
from hil.store.formats import Stored, parse_stored
from hil.store.home import write_whole

KEPT_COMMANDS = 1000  # of those that were accepted, and as many of the others
# Quotes within a value are escaped, so no text of a user's can look like these.
_COMMAND, _ACCEPTED = b'"action":"command"', b'"answer":"accepted"'


class Entry(Stored):
    version: int = 1
    time: datetime = Field(default_factory=lambda: datetime.now(UTC))
    who: str
    loop: str
    action: Literal["apply", "rollback", "reverted", "command"]
    run: str | None = None
    before: dict[Signal, float] = {}  # register values, in the device's own form and units
    after: dict[Signal, float] = {}
    order: list[Signal] = []  # if the gains had to be written one by one in automatic
    dead_time: float = 0.0  # of the plant, in seconds, so that a rollback knows how long to watch it
    note: str = ""
    command: str | None = None  # the id of a remote command
    answer: str | None = None  # accepted, ok, refused, repeated, or unlisted for a count of many


class History:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "history.jsonl"
        self._lock = FileLock(folder / "history.lock")

    def append(self, entry: Entry) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self._lock, self.path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            unfinished = file.read(1) not in (b"", b"\n")
            file.write(b" (cut short)\n" * unfinished + entry.model_dump_json().encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def trim_commands(self) -> None:
        """Refusals, however many, do not push out the commands that ran."""
        if not self.path.exists():
            return
        with self._lock:
            lines, kept, seen = self.path.read_bytes().split(b"\n"), [], {True: 0, False: 0}
            for line in reversed(lines):
                seen[_ACCEPTED in line] += _COMMAND in line
                if _COMMAND not in line or seen[_ACCEPTED in line] <= KEPT_COMMANDS:
                    kept.append(line)
            if len(kept) < len(lines):
                write_whole(self.path, b"\n".join(reversed(kept)).decode(errors="replace"))

    def _lines(self) -> list[bytes]:
        lines = self.path.read_bytes().split(b"\n")[:-1] if self.path.exists() else []
        return [line for line in lines if line.rstrip().endswith(b"}")]

    def entries(self) -> list[Entry]:
        return [parse_stored(Entry, line, self.path) for line in self._lines()]

    def changes(self) -> list[Entry]:
        """Without the commands, which are many."""
        return [parse_stored(Entry, line, self.path) for line in self._lines() if _COMMAND not in line]

    def readable_changes(self) -> tuple[list[Entry], list[str]]:
        """For showing only, with the reasons why some are left out."""
        entries, problems = [], dict[str, None]()
        for line in self._lines():
            try:
                entries += [parse_stored(Entry, line, self.path)] if _COMMAND not in line else []
            except InputError as error:
                problems[str(error)] = None
        return entries, list(problems)

    def last_change(self) -> Entry | None:
        """The latest change that has not been rolled back."""
        standing, entries = [], self.changes()
        reverted = {entry.run for entry in entries if entry.action == "reverted" and entry.run}
        for entry in entries:
            if entry.run in reverted:
                continue
            if entry.action == "apply":
                standing.append(entry)
            elif entry.action == "rollback" and standing:
                standing.pop()
        return standing[-1] if standing else None
