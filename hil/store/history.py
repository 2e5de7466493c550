"""Who changed a loop's gains, and when. One JSON object a line, only ever appended."""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import Field

from drivers.device import Signal
from hil.store.formats import Stored, parse_stored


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
    note: str = ""


class History:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "history.jsonl"

    def append(self, entry: Entry) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            unfinished = file.read(1) not in (b"", b"\n")
            file.write(b" (cut short)\n" * unfinished + entry.model_dump_json().encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def entries(self) -> list[Entry]:
        lines = self.path.read_bytes().split(b"\n")[:-1] if self.path.exists() else []
        return [parse_stored(Entry, line, self.path) for line in lines if line.rstrip().endswith(b"}")]

    def last_change(self) -> Entry | None:
        """The latest change that has not been rolled back."""
        standing, entries = [], self.entries()
        reverted = {entry.run for entry in entries if entry.action == "reverted" and entry.run}
        for entry in entries:
            if entry.run in reverted:
                continue
            if entry.action == "apply":
                standing.append(entry)
            elif entry.action == "rollback" and standing:
                standing.pop()
        return standing[-1] if standing else None
