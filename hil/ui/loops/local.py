"""A loop whose device this computer reaches, or emulates."""

import asyncio
import gc
import math
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from hil.errors import HilError
from hil.results.base import Result, plain
from hil.ui.activity import Activity
from hil.ui.desk import Desk
from hil.ui.loops.listed import Action, Answer, ListedLoop, Offer
from hil.ui.loops.plant_thread import PlantThread
from hil.workflows.apply import Apply
from hil.workflows.check import Check
from hil.workflows.inputs import Bench, Caller, Home, Values, open_loop, this_user
from hil.workflows.live.installation import Installation, Plan, Request
from hil.workflows.live.pool import Lane, Pool
from hil.workflows.propose import Propose
from hil.workflows.recover import Recover, awaits_recovery
from hil.workflows.report import leave_report
from hil.workflows.rollback import Rollback
from hil.workflows.runs import ListedRun, RunList, runs_of
from hil.workflows.stored_runs import StoredRun
from hil.workflows.tune import Tune
from hil.workflows.watch import Bounds, ModelSoFar, Present, Watch, read_once

Outcome = TypeVar("Outcome", bound=Result)

LISTED_RUNS = 100
_EMULATED_SAMPLES_A_SECOND = 100  # slow enough to watch and to stop
_LOOK_PERIOD, _RETRY_PERIOD = 15.0, 3.0  # seconds: between looks at an idle loop, and after a failed watch


class LocalLoop(ListedLoop):
    def __init__(
        self, key: str, file: Path, home: Home, desk: Desk, plant: PlantThread, emulated: bool
    ) -> None:
        """Raises InputError."""
        super().__init__(key, home, desk)
        self.file, self._plant, self._emulated = file, plant, emulated
        self._installation = self._opened()
        self.awaits_recovery = False
        self._present: Present | None = None
        self._last: ListedRun | None = None
        self._turn, self._wanted = asyncio.Lock(), 0  # the device serves one piece of work at a time
        self._background: asyncio.Task[None] | None = None
        self._next_look = self._next_watch = -math.inf

    @property
    def store_key(self) -> str:
        return self._installation.key

    @property
    def gains(self) -> Values | None:
        return (self._present and self._present.registers) or None

    def outline(self) -> dict[str, Any]:
        loop, present = self._installation.loop, self._present
        return {
            "name": loop.name,
            "source": self.file.name,
            "where": "emulated" if self._emulated else loop.device.url,
            "remote": False,
            "has_pid": loop.device.has_pid,
            "is_unheard": False,
            "allow": ["tune", "apply", "rollback", "design", "check"],
            "reads_by_itself": self._reads_by_itself,
            "awaits_recovery": self.awaits_recovery and not self.is_busy,
            "trouble": present.reason if present else None,
            "present": present.as_json() if present and present.status == "ok" else None,
            "bounds": Bounds.of(loop).model_dump(),
            "last": self._last and self._last.model_dump(include={"run", "time", "command", "status"}),
        }

    def tick(self, *, is_listed: bool, is_watched: bool) -> None:
        super().tick(is_listed=is_listed, is_watched=is_watched)
        live = self.job if self.is_busy else self.idle
        if live and live.is_running and live.reading:
            self._present = Present.of(self._installation.loop, live.reading)
        while self.job and self.job.fits:
            self._spawn(self._describe(self.job, *self.job.fits.popleft()))
        now = time.monotonic()
        if self._background and not self._background.done():
            if self.idle and not is_watched:
                self.idle.stop.set("nobody is watching")
        elif self._wanted or self.is_busy or self._is_closing:
            pass
        elif is_listed and now >= self._next_look:
            self._background = self._spawn(self._look())
        elif is_watched and now >= self._next_watch:
            self._background = self._spawn(self._watch())

    async def check(self) -> Answer:
        return await self.ask(Check())

    async def runs(self) -> RunList:
        return await self.desk.quick(runs_of, self.home, {self.store_key}, LISTED_RUNS)

    async def stored(self, run: str) -> StoredRun:
        stored = StoredRun(self.home, run)
        stored.require_of(self.store_key)
        return stored

    async def ask(self, request: Request[Result]) -> Answer:
        """For a request that moves nothing."""
        self._require_idle()
        plan, caller = await self._plan(request), self._caller()
        async with self._device():
            with Lane(self.desk.pool, lambda: False, None) as lane:
                result = await self._plant.carry_out(self._installation, plan, caller, lane)
        self._next_look = -math.inf
        return self._with_report(result.as_json())

    async def close(self) -> str | None:
        reason = await super().close()
        async with self._device():
            self.awaits_recovery = await asyncio.to_thread(awaits_recovery, self._installation)
        return reason or (
            f"a run on {self.file} is not undone; run `hil recover`" if self.awaits_recovery else None
        )

    @property
    def _reads_by_itself(self) -> bool:
        """Opening a serial port can restart its board."""
        return self._emulated or bool(self._installation.loop.device.endpoint.host)

    def _opened(self) -> Installation:
        loop = open_loop(self.file)
        speed = _EMULATED_SAMPLES_A_SECOND * loop.sample_time
        return Installation(loop, self.home, emulated=self._emulated, speed=max(speed, 1.0))

    def _caller(self) -> Caller:
        return Caller(who=f"{this_user()} in the workbench", loop_file=str(self.file))

    async def _plan(self, request: Request[Outcome]) -> Plan[Outcome]:
        """By the loop file as it is now, since the user may have changed a limit."""
        opened = await asyncio.to_thread(self._opened)
        if opened.loop != self._installation.loop:
            async with self._device():
                self._installation, self._present, self.idle = opened, None, None
                self._next_look = -math.inf
        return await asyncio.to_thread(request.plan, self._installation)

    async def _offer(self, action: Action, run: str | None) -> Offer:
        if action == "apply":
            request: Request[Result] = Apply((await self.stored(run or "")).id)
        else:
            request = Tune() if action == "tune" else Rollback() if action == "rollback" else Recover()
        plan = await self._plan(request)
        return Offer(plan.consent, partial(self._do, self._installation, plan))

    async def _propose(self, run: str, goal: Mapping[str, Any], gains: Mapping[str, float] | None) -> Answer:
        return await self.ask(Propose((await self.stored(run)).id, goal, gains))

    async def _do(self, installation: Installation, plan: Plan[Result], job: Activity) -> Answer:
        async def work(bench: Bench) -> tuple[Result, Present | None]:
            result = await plan.work(bench)
            return result, None if result.status == "unreachable" else await read_once(bench)

        caller = replace(self._caller(), observer=job, stop=job.stop, ask_for_condition=job.ask_for_condition)
        pool = Pool(int(plan.computes))  # its own, so that no page's work can keep a fit waiting
        try:
            async with self._device():
                if job.stop.reason:
                    return {"status": "refused", "reason": f"{job.stop.reason}; nothing was written"}
                with Lane(pool, lambda: True, job.stop if self._emulated else None) as lane:
                    whole = Plan(plan.loop, work, computes=plan.computes)
                    result, present = await self._plant.carry_out(installation, whole, caller, lane)
        finally:
            await asyncio.to_thread(pool.close)
            self.awaits_recovery = await asyncio.to_thread(awaits_recovery, installation)
            self.idle, self._next_look = None, -math.inf
            gc.collect()  # a run's records refer to each other, and full collections are rare in this process
        self._present = present or Present(status="unreachable", reason=result.reason)
        return self._with_report(result.as_json())

    def _with_report(self, answer: Answer) -> Answer:
        if run := answer.get("run"):
            self.desk.pool.submit(partial(leave_report, self.home, run), urgent=False)
        return answer

    @asynccontextmanager
    async def _device(self) -> AsyncIterator[None]:
        """The live values give way."""
        self._wanted += 1
        try:
            if self.idle:
                self.idle.stop.set("the device is wanted")
            async with self._turn:
                yield
        finally:
            self._wanted -= 1

    async def _describe(self, job: Activity, *fit: object) -> None:
        with suppress(Exception):  # it is only for show
            described = await self.desk.quick(ModelSoFar.of, *fit, self._installation.loop)
            job.models.append(plain(described.model_dump()))

    async def _look(self) -> None:
        self._next_look = time.monotonic() + _LOOK_PERIOD
        async with self._turn:  # looking at a journal takes its lock for a moment
            with suppress(HilError, OSError):
                self.awaits_recovery = await asyncio.to_thread(awaits_recovery, self._installation)
        self._spawn(self._find_last_run())
        if self._reads_by_itself and not self._installation.journal.path.exists():
            await self._read(Watch(), Activity("watch"))

    async def _find_last_run(self) -> None:
        with suppress(HilError, OSError):
            listed = await self.desk.quick(runs_of, self.home, {self.store_key}, 1)
            self._last = next(iter(listed.runs), None)

    async def _watch(self) -> None:
        self.idle = Activity("watch")
        await self._read(Watch(once=False), self.idle)
        self._next_watch = time.monotonic() + _RETRY_PERIOD * (not self.idle or not self.idle.stop.reason)

    async def _read(self, watch: Watch, activity: Activity) -> None:
        async with self._turn:
            installation = self._installation
            try:
                if not (self._wanted or activity.stop.reason):
                    caller = Caller(observer=activity, stop=activity.stop)
                    self._present = await self._plant.carry_out(
                        installation, watch.plan(installation), caller
                    )
            except Exception as error:  # whatever it is, the page shows it, and the next try waits
                self._present = Present(status="unreachable", reason=str(error))
            activity.result = {}
