"""Going back: to the gains before the last change, or to what a killed run found."""

import asyncio
from contextlib import ExitStack, suppress
from dataclasses import replace

from drivers.device import Values
from hil.errors import InputError, NeedsAttentionError, UnreachableError
from hil.experiment.bench import Bench
from hil.experiment.changes import history_of, withdraw_if_undone
from hil.experiment.guard import first_reading
from hil.experiment.heaters import recover_heaters
from hil.experiment.holding import unrest_warnings
from hil.experiment.install import install
from hil.experiment.job import Job
from hil.experiment.ledger import differing
from hil.experiment.proposal import require_same_gains
from hil.experiment.restore import restore_from_journal
from hil.store.history import Entry, History
from hil.store.journal import Journal
from hil.store.lock import hold_loop
from hil.store.run import Run
from hil.store.waiting import Waiting
from hil.unfinished import Claim


def last_change(history: History) -> Entry:
    change = history.last_change()
    if change is None:
        raise InputError("the history of this loop holds no change to roll back")
    return change


async def rollback(bench: Bench) -> Run:
    async with Job(bench, "rollback") as job:
        change = last_change(history_of(bench))
        job.run.source_run = change.run
        async with job.guard("rolling back") as guard:
            job.run.found = dict(guard.found)
            require_same_gains(change.after, guard)
            job.run.warnings += unrest_warnings(bench.loop, guard.sensor, guard.reading)
            order = await install(guard, change.before, change.order[::-1] or None)
            await job.keep(guard, "rollback", change.before, order)
            # Only for the watch: a longer forecast of the limits could stop a rollback that is badly needed.
            guard.dead_time = change.dead_time
        job.run.status, job.run.reason = "ok", f"The gains from before run {change.run} are back."
    return job.run


async def recover(bench: Bench, claim: Claim | None = None, *, any_name: bool = True) -> str:
    """Says how the loop now is. `bench` should describe the loop as the journal does.

    With `any_name`, it also considers that the loop may have had another name.
    """
    home = bench.home
    claim = claim or Claim.of(home, bench.loop)
    with ExitStack() as held:
        for folder in {home.of_loop(bench.key), *([claim.journal.folder] if claim.journal else [])}:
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
        doubts = await asyncio.to_thread(claim.doubts, others, values)
    if doubts:
        raise NeedsAttentionError(" ".join([words, *doubts]).strip())
    return words or "No run has left anything to recover on this loop."


async def _settings(bench: Bench) -> Values | None:
    return (await first_reading(bench)).values if bench.loop.device.has_pid else None


async def _undo(bench: Bench, journal: Waiting | None) -> str:
    if journal is not None and journal.folder.name != bench.key:
        # The device is open already. The URL that the run knew leads to its journal and its history.
        device = bench.loop.device.model_copy(update={"url": journal.loop.device.url})
        bench = replace(bench, loop=bench.loop.model_copy(update={"device": device}))
    if not bench.loop.device.has_pid:
        return await recover_heaters(bench, Journal(bench.home.of_loop(bench.key)))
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
