"""Does the work on one loop: a job, a recovery, or a look at the gains. Each ends in an answer."""

import asyncio
import logging
from concurrent.futures import Executor, Future
from dataclasses import asdict
from functools import partial
from weakref import WeakKeyDictionary

from drivers.device import DeviceError
from hil import undoing
from hil.errors import HilError, InputError, UnreachableError
from hil.experiment.bench import Bench, StopRequest
from hil.experiment.gains import pid_in
from hil.report.keeping import leave_report, reports_are_wanted
from hil.service.memory import Answer
from hil.service.orders import Order
from hil.service.plant import Plant
from hil.service.pool import Lane, Pool
from hil.service.view import View
from hil.store.history import History
from hil.store.journal import Journal
from hil.store.lock import hold_loop
from hil.store.run import Run
from hil.store.runs import load_run
from hil.summary import bare_summary, plain, run_summary
from hil.unfinished import Claim, moved_journals

log = logging.getLogger(__name__)

_CUT_SHORT = "The agent was killed, or lost power, before this command ended."
# A worker that has drawn keeps matplotlib in memory. A larger agent leaves the drawing to `hil report`.
MOST_LOOPS_WITH_REPORTS = 10
_loops_of: WeakKeyDictionary[Pool, int] = WeakKeyDictionary()


class Runner:
    def __init__(self, plant: Plant, view: View, pool: Pool) -> None:
        self._plant, self._view, self._pool = plant, view, pool
        _loops_of[pool] = _loops_of.get(pool, 0) + 1
        self.journal = Journal(plant.folder)
        self._history = History(plant.folder)  # of the URL at which the last agent knew the loop
        self.awaits_recovery = self.has_left_a_journal

    @property
    def has_left_a_journal(self) -> bool:
        """Not one of a run that is alive at a terminal."""
        if not self.journal.path.exists():
            return not self._plant.emulated and bool(moved_journals(self._plant.home, self._plant.loop))
        try:
            with hold_loop(self._plant.folder, "a look at the journal"):
                return self.journal.path.read_bytes().count(b"\n") > 1  # a head alone records no write
        except InputError:
            return False

    async def job(self, order: Order, run_id: str, who: str, stop: StopRequest) -> Answer:
        plant, view = self._plant, self._view

        async def work(bench: Bench) -> Run:
            bench.stop, bench.observer, bench.who, bench.run_id = stop, view, who, run_id
            run = await order.work(bench)
            if run.status == "unreachable":
                view.state["reachable"] = False
            else:
                await self._read_gains(bench)
            return run

        try:
            with Lane(
                self._pool, lambda: view.state["phase"] != "designing", stop if plant.emulated else None
            ) as lane:
                run = await plant.run(order.loop, lane, work)
        except HilError as error:
            return {"status": error.status, "reason": str(error)}
        except Exception as error:  # a run reports its own failures, so this one came outside it
            log.exception("%s: a job failed", plant.loop.name)
            status = "needs_attention" if self.journal.path.exists() else "aborted"
            return {"status": status, "reason": f"hil failed with {error!r:.300}; this is a fault in hil"}
        self._order_report(run.id)
        return await asyncio.to_thread(self._summary, run)

    def _order_report(self, run_id: str) -> None:
        """A worker draws it when no fit is waiting. The answer does not wait for it."""
        if not reports_are_wanted() or _loops_of[self._pool] > MOST_LOOPS_WITH_REPORTS:
            return

        def log_faults(drawn: Future[Answer]) -> None:
            for fault in [drawn.exception()] if drawn.exception() else drawn.result()["warnings"]:
                log.warning("%s: the report of run %s: %s", self._plant.loop.name, run_id, fault)

        draw = partial(leave_report, self._plant.home.runs / run_id)
        self._pool.submit(draw, urgent=False).add_done_callback(log_faults)

    def _summary(self, run: Run) -> Answer:
        try:
            keeps_gains = run.design is not None and not self._plant.loop.device.has_pid
            return run_summary(run) | ({"gains_kept_with_run": True} if keeps_gains else {})
        except Exception as error:  # the status says how the plant is, so it must come out
            return bare_summary(run, error)

    async def look(self) -> None:
        await self._plant.run(self._plant.loop, Executor(), self._read_gains, writes=False)

    async def _read_gains(self, bench: Bench) -> None:
        reachable, pid = False, None
        try:
            reading = await bench.device.read()
            reachable = True
            if bench.loop.device.has_pid:
                pid = plain(asdict(pid_in(bench.loop.device, reading.values)))
        except (DeviceError, ValueError, ArithmeticError) as error:
            log.debug("%s: the gains cannot be read: %s", bench.loop.name, error)
        self._view.state.update(reachable=reachable, pid=pid)

    async def recover(self) -> Answer:
        """Undoes what a killed run left. While the device is silent, `awaits_recovery` stays true."""
        self.awaits_recovery = False
        try:
            claim = await asyncio.to_thread(Claim.of, self._plant.home, self._plant.loop)
            if claim.journal:
                self._history = History(claim.journal.folder)
            # Journals of other names are those of the agent's other loops, which it recovers meanwhile.
            work = partial(undoing.recover, claim=claim, any_name=False)
            return {"status": "ok", "reason": await self._plant.run(claim.as_journalled, Executor(), work)}
        except UnreachableError as error:
            self.awaits_recovery = True
            reason = f"The loop is not restored yet, and the agent keeps trying: {error}"
        except Exception as error:  # one loop must not end the agent
            reason = f"The loop could not be recovered: {error}"
        return {"status": "needs_attention", "reason": reason}

    def outcome_after_kill(self, run_id: str, recovery: Answer | None) -> Answer:
        """The kill may have come at any moment between accepting a command and storing its answer."""
        plant, words = self._plant, recovery["reason"] if recovery else "The loop is as it was found."
        if recovery and recovery["status"] != "ok":
            return {"status": "needs_attention", "reason": f"{_CUT_SHORT} {words}"}
        try:
            if not recovery and (plant.home.runs / run_id / "run.json").exists():
                return self._summary(load_run(plant.home.runs / run_id))
            actions = [entry.action for entry in self._history.changes() if entry.run == run_id]
        except (InputError, OSError) as error:
            return {"status": "needs_attention", "reason": f"{_CUT_SHORT} Check the gains: {error}"}
        if actions and "reverted" not in actions and not plant.emulated:
            kept = "The change of gains had already been accepted, and is in place."
            return {"status": "needs_attention", "reason": f"{_CUT_SHORT} {kept}"}
        return {"status": "aborted", "reason": f"{_CUT_SHORT} {words}"}
