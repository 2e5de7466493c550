"""Keeps the history of a loop's gains true to its device."""

from contextlib import suppress
from typing import Literal

from drivers.device import Reading
from hil.errors import InputError
from hil.experiment.bench import Bench
from hil.experiment.ledger import differing
from hil.store.history import Entry, History

Action = Literal["apply", "rollback", "reverted"]


def history_of(bench: Bench) -> History:
    return History(bench.home.of_loop(bench.key))


def record(bench: Bench, run_id: str, action: Action, **fields: object) -> None:
    """Raises OSError."""
    entry = {"who": bench.who, "loop": bench.loop.name, "action": action, "run": run_id}
    history_of(bench).append(Entry.model_validate(entry | fields))


def withdraw_if_undone(bench: Bench, run_id: str, reading: Reading) -> None:
    """A change is recorded before the loop is handed back, so a watchdog or a recovery may yet undo it."""
    with suppress(OSError, InputError):  # the plant is safe by now, whatever is wrong with the history
        entries = [entry for entry in history_of(bench).entries() if entry.run == run_id]
        if entries and entries[-1].before and not differing(entries[-1].before, reading.values):
            record(bench, run_id, "reverted", note="The run was cut short, and the old gains are in place.")
