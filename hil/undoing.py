"""Going back: to the gains before the last change, or to what a killed run found."""

from hil.errors import InputError, NeedsAttentionError
from hil.experiment.bench import Bench
from hil.experiment.changes import history_of, withdraw_if_undone
from hil.experiment.guard import first_reading
from hil.experiment.heaters import recover_heaters
from hil.experiment.install import install
from hil.experiment.job import Job
from hil.experiment.proposal import require_same_gains
from hil.experiment.restore import restore_from_journal
from hil.loopfile import Loop
from hil.store.history import Entry, History
from hil.store.journal import Journal
from hil.store.lock import hold_loop
from hil.store.run import Run
from hil.tomlfile import validated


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
            order = await install(guard, change.before, change.order[::-1] or None)
            await job.keep(guard, "rollback", change.before, order)
        job.run.status, job.run.reason = "ok", f"The gains from before run {change.run} are back."
    return job.run


def as_journalled(loop: Loop, journal: Journal) -> Loop:
    """The registers and limits as an unfinished run knew them, over the link as it is described now."""
    if not (unfinished := journal.read()):
        return loop
    then = validated(Loop, unfinished[0].loop, "the recovery journal")
    link = {"url": loop.device.url, "timeout": loop.device.timeout}
    return then.model_copy(update={"device": then.device.model_copy(update=link)})


async def recover(bench: Bench) -> str:
    """Says how the loop now is. `bench` should describe the loop as the journal does."""
    folder = bench.home.of_loop(bench.key)
    with hold_loop(folder, "hil recover"):
        if not bench.loop.device.has_pid:
            return await recover_heaters(bench, Journal(folder))
        journal = Journal(folder).read()
        if journal is None:
            return "No run has left anything to recover on this loop."
        head, state = journal
        await first_reading(bench)
        handover = await restore_from_journal(bench, head.run, state)
        if handover.last is not None:
            withdraw_if_undone(bench, head.run, handover.last)
    if not handover.as_found:
        blind = "The sensor or the actuator has failed, so the loop belongs in manual. "
        raise NeedsAttentionError(blind * state.parked + handover.words)
    left = f" Changes made since were left alone: {', '.join(state.theirs)}." if state.theirs else ""
    return f"Run {head.run} is undone. {handover.words}{left}"
