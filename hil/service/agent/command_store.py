"""What an agent remembers across restarts: each command's id and answer, and whether that was delivered."""

import asyncio
import json
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.service.protocol import Command, encode

VERSION = 1
KEPT_WHOLE = 1000  # of a loop's jobs, and as many of its other commands
MAX_JOBS = 100_000  # of one loop, counting older ones only until they expire

Answer = dict[str, Any]

_SCHEMA = f"""
BEGIN;
CREATE TABLE commands (
    number INTEGER PRIMARY KEY,
    loop TEXT NOT NULL,
    id TEXT NOT NULL,
    action TEXT NOT NULL,
    expires REAL NOT NULL,
    run TEXT,  -- set if the command started a job
    answer TEXT,  -- null until it is final
    delivered INTEGER NOT NULL DEFAULT 0,
    brief INTEGER NOT NULL DEFAULT 0,
    UNIQUE (loop, id)
);
CREATE TABLE states (loop TEXT PRIMARY KEY, state TEXT NOT NULL);
PRAGMA user_version = {VERSION};
COMMIT;
"""
_OLD = """number IN (SELECT number FROM commands WHERE loop = :loop AND (run IS NOT NULL) = :jobs
    ORDER BY number DESC LIMIT -1 OFFSET :kept) AND delivered"""


class StorageError(InputError):
    pass


@dataclass(frozen=True)
class Remembered:
    id: str
    action: str
    run: str | None
    answer: Answer | None


class CommandStore:
    """Its methods run in turn on a thread of its own, and raise StorageError."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > VERSION:
                self._db.close()
                raise StorageError(
                    f"{path} has format version {version}, and this hil reads up to {VERSION}; upgrade it"
                )
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -256;"
                + _SCHEMA * (version == 0)
            )
        except sqlite3.Error as error:
            raise StorageError(f"{path} cannot be used: {error}") from None
        self._thread = ThreadPoolExecutor(1)

    def close(self) -> None:
        self._thread.shutdown()
        self._db.close()

    async def _ask(self, statement: str, **values: object) -> list[Any]:
        try:
            rows = self._thread.submit(lambda: self._db.execute(statement, values).fetchall())
            return await asyncio.wrap_future(rows)
        except sqlite3.Error as error:
            raise StorageError(f"{self._path} cannot be used: {error}") from None

    async def _select(self, condition: str, **values: object) -> list[Remembered]:
        rows = await self._ask(
            f"SELECT id, action, run, answer FROM commands WHERE loop = :loop AND {condition}", **values
        )
        return [Remembered(name, action, run, text and json.loads(text)) for name, action, run, text in rows]

    async def find(self, loop: str, command_id: str) -> Remembered | None:
        return next(iter(await self._select("id = :id", loop=loop, id=command_id)), None)

    async def undelivered(self, loop: str) -> list[Remembered]:
        return await self._select("NOT delivered ORDER BY number", loop=loop)

    async def add(
        self, loop: str, command: Command, *, run: str | None = None, answer: Answer | None = None
    ) -> None:
        """An answer given at once is no result, and does not wait for delivery."""
        if run is not None:
            [(jobs,)] = await self._ask("SELECT count(run) FROM commands WHERE loop = :loop", loop=loop)
            if jobs >= MAX_JOBS:
                raise StorageError(f"this loop has {MAX_JOBS} commands that have not expired yet")
        await self._ask(
            "INSERT INTO commands (loop, id, action, expires, run, answer, delivered) "
            "VALUES (:loop, :id, :action, :expires, :run, :answer, :answer IS NOT NULL)",
            loop=loop,
            id=command.id,
            action=command.action,
            expires=command.expires.timestamp(),
            run=run,
            answer=answer and encode(answer),
        )

    async def finish(self, loop: str, command_id: str, answer: Answer) -> None:
        statement = "UPDATE commands SET answer = :answer WHERE loop = :loop AND id = :id"
        await self._ask(statement, loop=loop, id=command_id, answer=encode(answer))

    async def mark_delivered(self, loop: str, command_id: str) -> None:
        statement = "UPDATE commands SET delivered = answer IS NOT NULL WHERE loop = :loop AND id = :id"
        await self._ask(statement, loop=loop, id=command_id)

    async def prune(self, loop: str) -> None:
        """A job that has not expired could still be asked for again, so its id and its outcome stay."""
        old = {"loop": loop, "kept": KEPT_WHOLE}
        await self._ask(f"DELETE FROM commands WHERE {_OLD}", jobs=False, **old)
        expired = f"DELETE FROM commands WHERE {_OLD} AND expires < :now"
        await self._ask(expired, jobs=True, now=time.time(), **old)
        await self._ask(
            "UPDATE commands SET brief = 1, answer = json_object('status', json_extract(answer, '$.status'), "
            f"'id', id, 'run', run, 'reason', 'Only the outcome is kept.') WHERE NOT brief AND {_OLD}",
            jobs=True,
            **old,
        )

    async def save_state(self, loop: str, state: dict[str, Any]) -> None:
        await self._ask("REPLACE INTO states VALUES (:loop, :state)", loop=loop, state=encode(state))

    async def load_state(self, loop: str) -> dict[str, Any]:
        rows = await self._ask("SELECT state FROM states WHERE loop = :loop", loop=loop)
        return dict(json.loads(rows[0][0])) if rows else {}
