"""One command on one loop: it holds the lock, gives its guard, and is stored however it ends."""

import asyncio
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from types import TracebackType
from typing import Literal, ParamSpec, Self, TypeVar

from drivers.device import MANUAL, DeviceError, Reading, Signal, Values, differing, gains_in
from hil.config.loop_file import Loop
from hil.errors import (
    AbortedError,
    HilError,
    InfeasibleError,
    InputError,
    NeedsAttentionError,
    RolledBackError,
    UnreachableError,
)
from hil.experiment.operating_points import ask
from hil.experiment.sample_time import too_slow_for_the_plant
from hil.guard import (
    Bench,
    Guard,
    Handover,
    OutOfTimeError,
    PlantError,
    RestartError,
    Trace,
    as_sentence,
    confirm_off,
    first_reading,
    require_no_stall,
    switch_off,
)
from hil.store.claim import moved_journals
from hil.store.history import Entry, History
from hil.store.home import Home, loop_key, write_whole
from hil.store.journal import Journal
from hil.store.lock import hold_loop
from hil.store.run import Run
from hil.store.runs import new_run_id, require_space, save_run

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_POLL = 0.02  # seconds between looks at a result or an answer
_UNFINISHED = "run {} did not finish and may have left this loop changed; run `hil recover` first"


def require_no_unfinished_run(home: Home, loop: Loop, emulated: bool = False) -> None:
    folder = home.of_loop(loop_key(loop, emulated))
    if journal := Journal(folder).read():
        with hold_loop(folder, "a look at the journal"):  # if its run is alive, this says who holds the loop
            raise InputError(_UNFINISHED.format(journal[0].run))
    if not emulated:
        _require_none_at_another_url(home, loop)


def _require_none_at_another_url(home: Home, loop: Loop) -> None:
    if moved := moved_journals(home, loop):
        raise InputError(_UNFINISHED.format(f"{moved[0].run}, at {moved[0].loop.device.url},"))


def _record(bench: Bench, run_id: str, action: str, **fields: object) -> None:
    """Raises OSError."""
    entry = {"who": bench.who, "loop": bench.loop.name, "action": action, "run": run_id}
    History(bench.folder).append(Entry.model_validate(entry | fields))


def withdraw_if_undone(bench: Bench, run_id: str, reading: Reading) -> None:
    """A change is recorded before the loop is handed back, so a watchdog or a recovery may yet undo it."""
    with suppress(OSError, InputError):  # the plant is safe by now, whatever is wrong with the history
        entries = [entry for entry in History(bench.folder).entries() if entry.run == run_id]
        if entries and entries[-1].before and not differing(entries[-1].before, reading.values):
            _record(bench, run_id, "reverted", note="The run was cut short, and the old gains are in place.")


async def computed(bench: Bench, function: Callable[..., Result], *arguments: object) -> Result:
    """On the worker, for work that leaves the plant alone and is no run."""
    future = bench.worker.submit(function, *arguments)
    while not future.done():
        if bench.stop.reason:
            future.cancel()
            raise AbortedError(f"{bench.stop.reason}; the loop is as it was found")
        await asyncio.sleep(_POLL)
    return future.result()


class Job:
    """Leaving `async with` turns any failure into the run's status and reason."""

    def __init__(self, bench: Bench, command: str) -> None:
        self.bench, self.trace = bench, Trace()
        self.run = Run.begun(bench.run_id or new_run_id(), command, bench.loop, bench.key, bench.emulated)
        self.run.loop_file = bench.loop_file
        self._began = bench.clock.now()
        self._guard: Guard | None = None
        self._kept: Values | None = None
        self._held = ExitStack()

    async def __aenter__(self) -> Self:
        bench = self.bench
        with ExitStack() as held:
            if not bench.emulated:
                held.enter_context(hold_loop(bench.folder, f"hil {self.run.command}, run {self.run.id}"))
            if journal := Journal(bench.folder).read():
                raise InputError(_UNFINISHED.format(journal[0].run))
            if not bench.emulated:
                await asyncio.to_thread(_require_none_at_another_url, bench.home, bench.loop)
            require_space(bench.home, bench.loop.limits.duration / bench.loop.sample_time)
            await switch_off(bench)  # so that off is how the guard finds it, and hands it back
            if bench.loop.device.describes_itself:
                await first_reading(bench)
                self.run.describe(bench.loop)
            self._held = held.pop_all()
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> bool:
        run = self.run
        with self._held:
            if error is not None:
                self._fail(error)
            await self._leave_it_off()
            run.warnings += _law_warnings(run)
            run.warnings += [each for each in self.bench.device.warnings if each not in run.warnings]
            run.warnings += self._handover.warnings if self._handover else ()
            run.plant_time, run.manual_time = self.bench.clock.now() - self._began, self.trace.manual_time
            try:
                await asyncio.to_thread(self._store, error)
            except OSError as failure:
                run.warnings.append(f"The run could not be stored: {failure.strerror}.")
        return True

    async def _leave_it_off(self) -> None:
        last = self._last_reading
        is_seen_off = last["out"] == 0 if last else not self._handover
        try:
            is_off = await confirm_off(self.bench)
        except NeedsAttentionError as error:
            if not is_seen_off:
                self.run.status = error.status
                self.run.reason = f"{self.run.reason or ''} {as_sentence(error)}".strip()
        else:
            if self.run.reason and is_off:
                self.run.reason = f"{self.run.reason.rstrip('.')}. {is_off}"

    def _store(self, error: BaseException | None) -> None:
        bench, run = self.bench, self.run
        if run.status == "rolled_back":
            _record(bench, run.id, "reverted", note=run.reason or "")
        elif error is not None and self._last_reading is not None:
            withdraw_if_undone(bench, run.id, self._last_reading)
        if _is_unexpected(error):
            path = bench.home.runs / run.id / "traceback.txt"
            write_whole(path, "".join(traceback.format_exception(error)))
            run.warnings.append(f"This is a fault in hil. Please report it, with {path}.")
        save_run(bench.home, run, self.trace.rows())

    @property
    def _handover(self) -> Handover | None:
        return self._guard.handover if self._guard else None

    @property
    def _last_reading(self) -> Reading | None:
        """From when the loop was handed back."""
        return self._handover.last if self._handover else None

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, RestartError) or isinstance(error.__cause__, RestartError):
            self.run.points, self.run.design = [], None
        slow_sampling = self._slow_sampling(error)
        if not isinstance(error, HilError):
            error = AbortedError(f"{as_sentence(error)}The loop is as it was found.")
        elif self._handover and isinstance(
            error, InputError | UnreachableError
        ):  # both promise no write at all
            error = AbortedError(f"{as_sentence(error)}The loop was put back as it was found.")
        self.run.status, self.run.reason = error.status, str(error)
        if slow_sampling:
            self.run.reason = f"{slow_sampling} {as_sentence(error).strip()}"
        last = self._last_reading
        if self._kept and not (last and differing(self._kept, last.values)):
            # With new gains in place, the loop is not as it was found.
            self.run.status = "needs_attention"
            undoing = "; `hil rollback` undoes it" * (self.run.command != "rollback")
            self.run.reason += f" The change of gains had already been accepted{undoing}."

    def _slow_sampling(self, error: BaseException) -> str | None:
        """It has many symptoms, but it is not to blame for a fault, a person or the block's law."""
        run, cause = self.run, error.__cause__ if isinstance(error.__cause__, HilError) else error
        is_lawful = not (run.law and run.law.status == "contradicted")
        failed_its_trial = isinstance(cause, RolledBackError) and is_lawful and run.trial and run.trial.times
        is_symptom = isinstance(cause, PlantError | InfeasibleError) or failed_its_trial
        if not (is_symptom and run.command in ("tune", "apply")):
            return None
        out_of_time = isinstance(cause, OutOfTimeError)
        return too_slow_for_the_plant(self.bench.loop, self.trace, out_of_time=out_of_time)

    def guard(self, phase: str) -> Guard:
        self.bench.observer.phase(phase, 0.0)
        self._guard = Guard(
            self.bench, self.run.id, self.trace, self._began + self.bench.loop.limits.duration
        )
        return self._guard

    def note_as_found(self, guard: Guard) -> None:
        self.run.found, self.run.scales = dict(guard.found), dict(guard.reading.scales)

    def reuse(self, proposal: Run) -> None:
        self.run.reuse(proposal)
        if proposal.law and proposal.law.message in self.run.warnings:
            self.run.warnings.remove(proposal.law.message)  # this run forms its own view

    async def ask_for_first_condition(self) -> None:
        if conditions := self.bench.loop.experiment.conditions:
            await self._wait_for(ask(self.bench, conditions[0]))
            self._began = self.bench.clock.now()

    async def compute(
        self, function: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        """For use while the loop is not ours."""
        return await self._wait_for(self.bench.worker.submit(function, *args, **kwargs))

    async def _wait_for(self, future: Future[Result]) -> Result:
        while not (future.done() or self.bench.stop.reason):
            since = self.bench.clock.now()
            await asyncio.sleep(_POLL)
            try:
                require_no_stall(self.bench, since)
            except AbortedError as error:  # nobody may be watching any longer
                self.bench.stop.set(str(error))
        if self.bench.stop.reason:
            future.cancel()
            raise AbortedError(f"{self.bench.stop.reason}; the loop is as it was found")
        return future.result()

    async def keep(
        self, guard: Guard, action: Literal["apply", "rollback"], gains: Values, order: list[Signal]
    ) -> None:
        """The change stands only if the history holds it, since a rollback will need that."""
        change = {"before": gains_in(guard.found), "after": dict(gains), "order": order}
        try:
            await asyncio.to_thread(  # other loops may be sampling while the disk syncs
                _record, self.bench, self.run.id, action, **change, dead_time=guard.dead_time
            )
        except OSError as error:
            raise AbortedError(f"the history cannot be written: {error.strerror}") from None
        self._kept = gains
        with suppress(AbortedError):  # a journal that has just failed no longer matters
            await guard.keep_gains(gains)


def _law_warnings(run: Run) -> list[str]:
    """A loop that stays in manual shows nothing of its law, and needs none until gains are applied."""
    law, is_idle = run.law, run.found.get("mode") == MANUAL and run.status != "applied"
    if law is None or law.status == "confirmed" or law.message in (run.reason or ""):
        return []
    is_offered = run.status in ("proposed", "applied") and not is_idle
    return [law.message] if law.status == "contradicted" or is_offered else []


def _is_unexpected(error: BaseException | None) -> bool:
    while isinstance(error, HilError):
        error = error.__cause__
    return isinstance(error, Exception) and not isinstance(error, DeviceError)
