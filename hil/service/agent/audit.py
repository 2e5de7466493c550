"""Puts every command into its loop's history. A flood is counted, and not listed."""

import asyncio
import logging
from contextlib import suppress

from hil.errors import InputError
from hil.service.protocol import Command
from hil.service.rate import Rate
from hil.workflows.live.installation import Installation
from hil.workflows.serve import Entry

log = logging.getLogger(__name__)

LISTED_A_MINUTE = 120  # of the commands that neither start nor stop a job
_ASKED = {"action", "goal", "gains", "run"}
_LONGEST_NOTE = 600
_BETWEEN_TRIMS = 500


def sender(command: Command | None) -> str:
    """MQTT does not tell who published, so this is only what the command claims."""
    return f"{command.who} over MQTT" if command and command.who else "someone over MQTT"


class Audit:
    def __init__(self, installation: Installation) -> None:
        self._history, self._loop = installation.history, installation.loop.name
        self._rate, self._unlisted, self._written = Rate(LISTED_A_MINUTE), 0, 0

    async def accepted(self, command: Command, outcome: str) -> None:
        """Raises InputError if the history cannot be written."""
        await self._write(command.id, command, "accepted", outcome)

    async def other(self, command_id: str, command: Command | None, answer: str, reason: str = "") -> None:
        if not self._rate.admits():
            self.count_one()
            return
        with suppress(InputError):
            await self._write(command_id, command, answer, reason)

    def count_one(self) -> None:
        self._unlisted += 1

    async def write_count(self) -> None:
        count, self._unlisted = self._unlisted, 0
        if count:
            with suppress(InputError):
                await self._write(None, None, "unlisted", f"{count} more commands came too fast to be listed")

    async def _write(self, command_id: str | None, command: Command | None, answer: str, reason: str) -> None:
        asked = command.model_dump_json(include=_ASKED, exclude_none=True) if command else ""
        note = f"{asked[: _LONGEST_NOTE // 2]} {reason}".strip()[:_LONGEST_NOTE]
        who, loop = sender(command), self._loop
        entry = Entry(who=who, loop=loop, action="command", command=command_id, answer=answer, note=note)
        log.info("%s: command %s: %s: %s", self._loop, command_id, answer, note)
        try:
            if self._written % _BETWEEN_TRIMS == 0:
                await asyncio.to_thread(self._history.trim_commands)
            await asyncio.to_thread(self._history.append, entry)
        except OSError as error:
            log.error("%s: the history cannot be written: %s", self._loop, error.strerror)
            raise InputError(f"the history cannot be written: {error.strerror}") from None
        self._written += 1
