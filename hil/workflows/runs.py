"""Lists the stored runs and the changes of gains, newest first."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from pydantic import BaseModel

from drivers.device import Signal
from hil.errors import InputError, Status
from hil.results.base import Result
from hil.store.history import History
from hil.store.home import Home, emulated_key, loop_key
from hil.store.run import Run
from hil.store.runs import load_outline, loop_key_in, newest_first
from hil.workflows.inputs import open_loop

_MORE_THAN_ANY = 10**9  # runs


class ListedRun(BaseModel):
    run: str
    id: str  # the same
    time: str  # ISO 8601, in UTC
    loop: str
    command: str
    what_if: bool  # designed again from another run's models, with no test of its own
    status: Status
    reason: str | None
    emulated: bool
    source_run: str | None
    method: str | None = None
    style: str | None = None
    gains: dict[Signal, float] | None = None  # in the device's own form and units, if they meet the goal
    pid: dict[str, float] | None = None  # the same, in ideal form and seconds

    @staticmethod
    def of(run: Run) -> "ListedRun":
        listed = ListedRun(
            run=run.id,
            id=run.id,
            time=_in_utc(run.started),
            loop=str(run.loop.get("name", "")),
            command=run.command,
            what_if=run.command == "design",
            status=run.status,
            reason=run.reason,
            emulated=run.emulated,
            source_run=run.source_run,
        )
        if design := run.design:
            style = design.goal.get("style")
            listed.method, listed.style = design.method, None if style is None else str(style)
            if not design.new.misses:
                listed.gains, listed.pid = design.registers or None, design.new.pid
        return listed


class ListedChange(BaseModel):
    time: str
    who: str
    loop: str
    action: str  # apply, rollback or reverted
    run: str | None
    emulated: bool
    before: dict[Signal, float]  # in the device's own form and units
    after: dict[Signal, float]
    note: str


class RunList(Result):
    runs: list[ListedRun]
    changes: list[ListedChange]
    truncated: bool  # there are older runs or changes
    warnings: list[str]


@dataclass(frozen=True)
class Runs:
    loop_file: Path | None = None  # by default every loop's
    limit: int = 0  # of runs, and of changes; 0 is none

    def run(self, home: Home) -> RunList:
        if self.limit < 0:
            raise InputError("--limit: it must be 0, for all, or more")
        loop = open_loop(self.loop_file) if self.loop_file else None
        keys = {loop_key(loop), loop_key(loop, emulated=True)} if loop else None
        return runs_of(home, keys, min(self.limit, _MORE_THAN_ANY) or _MORE_THAN_ANY)


def runs_of(home: Home, keys: Collection[str] | None, most: int) -> RunList:
    """Of the loops with these keys, or of all."""
    warnings: list[str] = []
    runs = list(islice(_runs(home, keys, warnings), most + 1))
    changes = _changes(home, keys or home.loop_keys(), warnings)
    truncated = max(len(runs), len(changes)) > most
    return RunList(runs=runs[:most], changes=changes[:most], truncated=truncated, warnings=warnings)


def _runs(home: Home, keys: Collection[str] | None, warnings: list[str]) -> Iterator[ListedRun]:
    for folder in newest_first(home):
        # A run that is too damaged to show its loop may be this loop's.
        if keys is None or loop_key_in(folder) in (*keys, None):
            try:
                yield ListedRun.of(load_outline(folder))
            except InputError as error:
                warnings.append(f"Run {folder.name} is left out: {error}.")


def _changes(home: Home, keys: Collection[str], warnings: list[str]) -> list[ListedChange]:
    changes = []
    for key in sorted(keys):
        history = History(home.of_loop(key))
        try:
            entries, problems = history.readable_changes()
        except OSError as error:
            entries, problems = [], [f"{history.path}: {error.strerror}"]
        warnings += [f"Some changes are left out: {problem}." for problem in problems]
        for entry in reversed(entries):
            own = {"time": _in_utc(entry.time), "emulated": key == emulated_key(entry.loop)}
            changes.append(ListedChange.model_validate(dict(entry) | own))
    return sorted(changes, key=lambda change: change.time, reverse=True)


def _in_utc(time: datetime) -> str:
    """Of one length, so that it sorts as text."""
    return time.astimezone(UTC).isoformat(timespec="microseconds")
