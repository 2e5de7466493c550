"""Does the work on one loop: a job, a recovery, or a look at the gains. Each ends in a result."""

import asyncio
import logging
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import TypeVar

from hil.errors import HilError, UnreachableError
from hil.results.base import Result, plain
from hil.service.agent.view import View
from hil.workflows.inputs import Bench, Caller, Member, StopRequest
from hil.workflows.live.installation import Installation, Plan
from hil.workflows.live.pool import Lane, Pool
from hil.workflows.recover import Recover, Recovery, awaits_recovery
from hil.workflows.report import Drawn, leave_report, reports_are_wanted
from hil.workflows.watch import ModelSoFar, Present, Watch, read_once

log = logging.getLogger(__name__)
Outcome = TypeVar("Outcome")
# A worker that has drawn keeps matplotlib in memory. A larger agent leaves the drawing to `hil report`.
MOST_LOOPS_WITH_REPORTS = 10


class Runner:
    def __init__(self, installation: Installation, view: View, pool: Pool, *, draws: bool) -> None:
        self.installation, self.view, self._pool, self._draws = installation, view, pool, draws
        self.awaits_recovery = awaits_recovery(installation)
        self._name, self._turn = installation.loop.name, asyncio.Lock()
        view.describe = self._describe

    async def job(self, plan: Plan[Result], run_id: str, who: str, stop: StopRequest) -> Result:
        async def work(bench: Bench) -> Result:
            result = await plan.work(bench)
            if result.status == "unreachable":
                self.view.state["reachable"] = False
            else:
                self._show(await read_once(bench))
            return result

        def is_urgent() -> bool:
            return bool(self.view.state["phase"] != "designing")

        try:
            with Lane(self._pool, is_urgent, stop if self.installation.emulated else None) as lane:
                caller = Caller(observer=self.view, stop=stop, who=who, run_id=run_id)
                result = await self._carry_out(replace(plan, work=work), caller, lane)
        except HilError as error:
            return Result(status=error.status, reason=str(error))
        except Exception as error:  # a run reports its own failures, so this one came outside it
            log.exception("%s: a job failed", self._name)
            reason = f"hil failed with {error!r:.300}; this is a fault in hil"
            return Result(status="needs_attention" if self.has_journal else "aborted", reason=reason)
        if self._draws and reports_are_wanted():  # when no fit is waiting; the result does not wait for it
            draw = partial(leave_report, self.installation.home, run_id)
            self._pool.submit(draw, urgent=False).add_done_callback(partial(self._log_faults, run_id))
        return result

    @property
    def has_journal(self) -> bool:
        return self.installation.journal.path.exists()

    async def look(self) -> None:
        self._show(await self._carry_out(Watch().plan(self.installation), Caller()))

    async def recover(self) -> Recovery:
        """Undoes what a killed run left. While the device is silent, `awaits_recovery` stays true."""
        self.awaits_recovery = False
        try:
            # Journals of other names are those of the agent's other loops, which it recovers meanwhile.
            plan = await asyncio.to_thread(Recover(any_name=False).plan, self.installation)
            return await self._carry_out(plan, Caller(observer=self.view))
        except UnreachableError as error:
            self.awaits_recovery = True
            reason = f"The loop is not restored yet, and the agent keeps trying: {error}"
        except Exception as error:  # one loop must not end the agent
            reason = f"The loop could not be recovered: {error}"
        return Recovery(status="needs_attention", reason=reason)

    async def _carry_out(self, plan: Plan[Outcome], caller: Caller, lane: Lane | None = None) -> Outcome:
        async with self._turn:
            return await self.installation.carry_out(plan, caller, lane)

    def _show(self, gains: Present) -> None:
        if gains.reason:
            log.debug("%s: the gains cannot be read: %s", self._name, gains.reason)
        shown = gains.as_json()
        read = {key: shown.get(key) for key in ("pid", "registers", "register_names", "mode")}
        self.view.state.update(read, reachable=gains.status == "ok")

    def _describe(self, member: Member, fit_percent: float) -> None:
        command = self.view.state["command"]

        def show(described: Future[ModelSoFar]) -> None:
            if not described.exception() and self.view.state["command"] == command:
                self.view.state["model"] = plain(described.result().model_dump())

        describe = partial(ModelSoFar.of, member, fit_percent, self.installation.loop)
        self._pool.submit(describe, urgent=False).add_done_callback(show)

    def _log_faults(self, run_id: str, drawn: Future[Drawn]) -> None:
        for fault in [drawn.exception()] if drawn.exception() else drawn.result().warnings:
            log.warning("%s: the report of run %s: %s", self._name, run_id, fault)
