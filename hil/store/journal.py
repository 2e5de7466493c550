"""The recovery journal: what was found on the device, and what a run may have left there.

One JSON object a line. The first describes the loop; of the others, the last whole one counts.
"""

import asyncio
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from pydantic import ValidationError

from drivers.device import Signal
from hil.store.formats import Stored, parse_stored
from hil.store.home import sync_folder


class JournalHead(Stored):
    version: int = 1
    run: str
    loop: dict[str, Any]  # as the loop file stood, since it may be edited before the recovery


class JournalState(Stored):
    found: dict[Signal, float]
    ours: dict[Signal, list[float]]  # values that may be there by our doing; none: the device moves it
    theirs: list[Signal] = []  # changed by someone else, and never to be written again
    gain_order: list[Signal] = []  # if set, the only order in which the gains may go back in automatic
    setpoint_tracks: bool = False  # in manual, the device makes it follow the measurement


class Journal:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "journal.jsonl"
        self._file: BinaryIO | None = None

    def read(self) -> tuple[JournalHead, JournalState] | None:
        """None if there is no journal, or if its run died before it could write to the device."""
        try:
            lines = self.path.read_bytes().split(b"\n")[:-1]
        except (FileNotFoundError, NotADirectoryError):
            return None
        for line in reversed(lines[1:]):
            head = parse_stored(JournalHead, lines[0], self.path)
            with suppress(ValidationError):
                return head, JournalState.model_validate_json(line)
        return None

    async def append(self, head: JournalHead, state: JournalState) -> None:
        """Returns once the line is on the disk. Raises OSError."""
        first = self._file is None
        if self._file is None:
            resumed = self.read() is not None
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("ab" if resumed else "wb", buffering=0)
            self._file.write(b"" if resumed else head.model_dump_json().encode() + b"\n")
        # The leading line feed ends any line that a full disk or a power cut left unfinished.
        line = b"\n" + state.model_dump_json().encode() + b"\n"
        if self._file.write(line) != len(line):
            raise OSError(28, "No space left on device")
        await asyncio.to_thread(os.fsync, self._file.fileno())
        if first:
            await asyncio.to_thread(sync_folder, self.path.parent)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def remove(self) -> None:
        self.close()
        with suppress(FileNotFoundError):
            self.path.unlink()
            sync_folder(self.path.parent)
