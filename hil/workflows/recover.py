"""Undoes what a killed run left behind."""

import asyncio
from collections.abc import Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

from pydantic import Field

from drivers.device import Values, differing
from hil.errors import InputError, NeedsAttentionError, UnreachableError
from hil.guard import Bench, confirm_off, first_reading, restore_from_journal
from hil.results.base import Result
from hil.results.run import RunResult
from hil.store.claim import Claim, moved_journals
from hil.store.history import History
from hil.store.home import Home
from hil.store.journal import Journal
from hil.store.lock import hold_loop, is_held
from hil.store.runs import load_run
from hil.store.waiting import Waiting, journal_in
from hil.workflows.live.installation import Installation, Plan
from hil.workflows.live.job import withdraw_if_undone


class Recovery(Result):
    key: str | None = Field(default=None, exclude=True)  # of the loop, as the killed run knew it


@dataclass(frozen=True)
class Recover:
    run: str | None = None  # that the user knows to have been on this device
    any_name: bool = True  # the loop may have had another name

    def plan(self, installation: Installation) -> Plan[Recovery]:
        """It may wait for the network."""
        claim = Claim.of(installation.home, installation.loop, self.run)

        async def work(bench: Bench) -> Recovery:
            words = await recover(bench, claim, any_name=self.any_name)
            return Recovery(reason=words, key=claim.journal.folder.name if claim.journal else None)

        return Plan(claim.as_journalled, work)


def awaits_recovery(installation: Installation) -> bool:
    """Not while the journal is that of a run which is alive in another process."""
    if not installation.journal.path.exists():
        return not installation.emulated and bool(moved_journals(installation.home, installation.loop))
    try:
        with hold_loop(installation.folder, "a look at the journal"):
            return installation.journal.path.read_bytes().count(b"\n") > 1  # a head alone records no write
    except InputError:
        return False


def journals_elsewhere(home: Home, keys: Collection[str]) -> list[dict[str, str]]:
    """Those that wait for loops with other keys: the `name` and the `url` of each, and its `run`."""
    found = []
    for folder in (home.of_loop(key) for key in home.loop_keys() if key not in keys):
        with suppress(InputError, OSError):
            if (waiting := journal_in(folder)) and not is_held(folder):
                found.append({"name": waiting.loop.name, "url": waiting.loop.device.url, "run": waiting.run})
    return found


def outcome_after_kill(
    installation: Installation, run_id: str, recovery: Recovery | None, cause: str
) -> Result:
    """The kill, which `cause` tells of, may have come at any moment from before the run to after it."""
    home, words = installation.home, recovery.reason if recovery else "The loop is as it was found."
    if recovery and recovery.status != "ok":
        return Result(status="needs_attention", reason=f"{cause} {words}")
    try:
        if not recovery and (home.runs / run_id / "run.json").exists():
            return RunResult.at_least_the_status(load_run(home.runs / run_id))
        history = History(home.of_loop((recovery and recovery.key) or installation.key))
        actions = [entry.action for entry in history.changes() if entry.run == run_id]
    except (InputError, OSError) as error:
        return Result(status="needs_attention", reason=f"{cause} Check the gains: {error}")
    if actions and "reverted" not in actions and not installation.emulated:
        kept = "The change of gains had already been accepted, and is in place."
        return Result(status="needs_attention", reason=f"{cause} {kept}")
    return Result(status="aborted", reason=f"{cause} {words}")


async def recover(bench: Bench, claim: Claim | None = None, *, any_name: bool = True) -> str:
    """Says how the loop now is. `bench` should describe the loop as the journal does."""
    home = bench.home
    claim = claim or Claim.of(home, bench.loop)
    with ExitStack() as held:
        for folder in {bench.folder, *([claim.journal.folder] if claim.journal else [])}:
            held.enter_context(hold_loop(folder, "hil recover"))
        if not claim.is_current(home):
            raise InputError("another command has just worked on this loop; run `hil recover` again")
        if claim.journal and (objection := claim.objection(await _settings(bench))):
            raise NeedsAttentionError(objection)
        words = await _undo(bench, claim.journal)
        others = await asyncio.to_thread(claim.others, home, any_name=any_name)
        values = None
        if others:
            with suppress(UnreachableError, InputError):  # without them, fewer journals are ruled out
                values = await _settings(bench)
        objections = await asyncio.to_thread(claim.objections, others, values)
    if objections:
        raise NeedsAttentionError(" ".join([words, *objections]).strip())
    return words or "No run has left anything to recover on this loop."


async def _settings(bench: Bench) -> Values | None:
    return (await first_reading(bench)).values if bench.loop.device.has_pid else None


async def _undo(bench: Bench, journal: Waiting | None) -> str:
    if journal is not None and journal.folder.name != bench.key:
        # The device is open already. The URL that the run knew leads to its journal and its history.
        device = bench.loop.device.model_copy(update={"url": journal.loop.device.url})
        bench = replace(bench, loop=bench.loop.with_device(device))
    if is_off := await confirm_off(bench):  # with or without a journal: off is all there is to restore
        Journal(bench.folder).remove()
        return f"Run {journal.run} is undone. {is_off}" if journal else is_off
    if journal is None:
        return ""
    state = journal.state
    handover = await restore_from_journal(bench, journal.run, state)
    if handover.last is not None:
        withdraw_if_undone(bench, journal.run, handover.last)
    if not handover.as_found:
        blind = "The sensor or the actuator has failed, so the loop belongs in manual. "
        raise NeedsAttentionError(blind * state.parked + handover.words)
    changed = differing(state.found, handover.last.values) if handover.last else {}
    if theirs := [signal for signal in state.theirs if signal in changed]:
        left = f" Changes made since were left alone: {', '.join(theirs)}."
    else:
        left = " What its watchdog or an operator had put back already was left alone." * bool(state.theirs)
    return f"Run {journal.run} is undone. {handover.words}{left}"
