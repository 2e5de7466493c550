"""The journals that killed runs have left anywhere in a home."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hil.config.loop_file import Loop
from hil.config.toml_file import validated
from hil.errors import InputError
from hil.store.home import Home, loop_key, write_whole
from hil.store.journal import Journal, JournalState
from hil.store.lock import is_held


@dataclass(frozen=True)
class Waiting:
    folder: Path
    run: str
    loop: Loop  # as that run knew it
    state: JournalState

    def note_apart_from(self, key: str) -> None:
        """Remembers that the loop with this key was seen beside this journal's, and so is not the same."""
        with suppress(OSError):
            write_whole(self.folder / f"apart-{key}", self.run)

    def is_apart_from(self, key: str) -> bool:
        with suppress(OSError):
            return (self.folder / f"apart-{key}").read_bytes() == self.run.encode()
        return False


def journal_in(folder: Path) -> Waiting | None:
    """Raises InputError if it is damaged, and OSError."""
    if not (unfinished := Journal(folder).read()):
        return None
    head, state = unfinished
    return Waiting(folder, head.run, validated(Loop, head.loop, "the recovery journal"), state)


def is_named(folder: Path, name: str) -> bool:
    """Whether the journal there is of a loop with this name, as far as even a damaged head shows."""
    with suppress(OSError), Journal(folder).path.open("rb") as file:
        spelt = json.dumps(name, ensure_ascii=False)
        return f'"name":{spelt}'.encode() in file.readline().replace(b'"name": ', b'"name":')
    return False


def journals_beside(home: Home, key: str, name: str | None = None) -> Iterator[Waiting | Path]:
    """Those under other keys that no live run holds, of any loop or of those with `name`.

    A damaged one is its folder.
    """
    for folder in sorted(home.of_loop(key).parent.glob("*/")):
        if folder.name == key or not (name is None or is_named(folder, name)):
            continue
        try:
            is_waiting = Journal(folder).path.exists() and not is_held(folder)
            waiting = journal_in(folder) if is_waiting else None
            if waiting and loop_key(waiting.loop) == folder.name:  # otherwise it is a copy, made by hand
                yield waiting
        except (InputError, OSError):
            yield folder
