"""One loop's device, real or emulated, with its stored files; and a plan for work on it."""

import asyncio
import math
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Executor
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

from drivers.event_loop import run_to_end
from firmware_sim.emulator import Emulator
from hil.config.loop_file import Loop
from hil.errors import InputError
from hil.guard import Bench, Caller, Connection, RealClock
from hil.results.run import RunResult
from hil.store.history import History
from hil.store.home import Home, loop_key
from hil.store.journal import Journal
from hil.store.link import HomeKeeper
from hil.store.run import Run
from hil.store.runs import latest_proposal, load_run, means_latest, run_folder
from hil.workflows.live import consent
from hil.workflows.live.awake import kept_awake
from hil.workflows.live.emulation import build_emulator, emulated_bench
from hil.workflows.live.job import require_no_unfinished_run
from hil.workflows.live.proposal import with_form_of
from hil.workflows.live.review import misses_of_own_goal
from hil.workflows.live.styles import add_styles
from hil.workflows.live.workers import InlineWorker, worker_pool

Outcome = TypeVar("Outcome", covariant=True)


@dataclass(frozen=True)
class Plan(Generic[Outcome]):
    """A request that has passed every check that needs no device."""

    loop: Loop  # the installation's, perhaps with another goal
    work: Callable[[Bench], Awaitable[Outcome]]
    consent: str = ""  # what it will do to the plant, for the user to agree to
    computes: bool = False
    writes: bool = True


class Request(Protocol[Outcome]):
    def plan(self, installation: "Installation") -> Plan[Outcome]:
        """It writes nothing. Raises InputError."""


class Installation:
    def __init__(
        self, loop: Loop, home: Home | None = None, *, emulated: bool = False, speed: float = math.inf
    ) -> None:
        """An emulated plant runs at most `speed` times as fast as a real one."""
        self.loop, self.home, self.emulated, self._speed = loop, home or Home.default(), emulated, speed
        self.key = loop_key(loop, emulated)
        self.folder = self.home.of_loop(self.key)
        self.history, self.journal = History(self.folder), Journal(self.folder)

    @cached_property
    def emulator(self) -> Emulator:
        """It lives as long as this object. Raises InputError."""
        return build_emulator(self.loop)

    def require_idle(self) -> None:
        require_no_unfinished_run(self.home, self.loop, self.emulated)

    def proposal(self, name: str | None) -> Run:
        """By default its own latest, which is also what "latest" means for a loop."""
        if not name or means_latest(name):
            return latest_proposal(self.home, self.key)
        return load_run(run_folder(self.home, name))

    def own_run(self, run_id: str) -> Run:
        """For a caller who is to learn nothing of other loops, or of this computer's paths."""
        if not (self.home.runs / run_id / "run.json").is_file():
            raise InputError(f"there is no run {run_id}")
        if (run := load_run(self.home.runs / run_id)).loop_key != self.key:
            raise InputError(f"run {run_id} belongs to another loop")
        return run

    def plan_run(
        self, loop: Loop, work: Callable[[Bench], Awaitable[Run]], intentions: list[str], *, computes: bool
    ) -> Plan[RunResult]:
        async def run(bench: Bench) -> RunResult:
            ended = await work(bench)
            await add_styles(bench, ended)
            return await asyncio.to_thread(self.result_of, ended)

        return Plan(loop, run, consent.statement(loop, intentions, emulated=self.emulated), computes)

    def result_of(self, run: Run) -> RunResult:
        result = RunResult.at_least_the_status(run)
        if run.design and result.status == "proposed" and result.method:
            result.misses_of_loop_file = misses_of_own_goal(run, run.design, with_form_of(run, self.loop))
        return result

    async def carry_out(self, plan: Plan[Outcome], caller: Caller, worker: Executor | None = None) -> Outcome:
        """For a process whose event loop has other work too."""

        async def work() -> Outcome:
            async with self.bench(plan, caller, worker) as bench:
                return await plan.work(bench)

        # Stepped time blocks during a fit, so it gets an event loop of its own.
        return await (asyncio.to_thread(lambda: run_to_end(work())) if self.emulated else work())

    @asynccontextmanager
    async def bench(
        self, plan: Plan[Any], caller: Caller, worker: Executor | None = None
    ) -> AsyncIterator[Bench]:
        """For `plan.work`, by default with a worker of its own. Outside it the device is left to others."""
        async with AsyncExitStack() as stack:
            if self.emulated:
                emulated = emulated_bench(plan.loop, self.home, self.emulator, speed=self._speed)
                bench = await stack.enter_async_context(emulated)
                caller = replace(caller, ask_for_condition=bench.ask_for_condition)
            else:
                if plan.writes:
                    stack.enter_context(kept_awake(caller.observer.tell))
                if plan.computes and not worker:
                    worker = stack.enter_context(worker_pool())
                keeper = HomeKeeper(self.home, self.home.of_loop(loop_key(plan.loop)))
                device = Connection(plan.loop.device, (clock := RealClock()).now, keeper)
                stack.push_async_callback(device.close)
                bench = Bench(plan.loop, device, clock, InlineWorker(), self.home)
            yield replace(bench, worker=worker or bench.worker, **vars(caller))
