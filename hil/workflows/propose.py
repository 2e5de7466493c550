"""Stores a new proposal from a loop's own run, for a process that serves the loop. It moves nothing."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field

from drivers.device import gains_in
from hil.guard import Bench, first_reading
from hil.results.run import RunResult
from hil.workflows.design import DesignFromRun
from hil.workflows.inputs import GoalEntries, with_goal
from hil.workflows.live.installation import Installation, Plan
from hil.workflows.live.job import computed


@dataclass(frozen=True)
class Propose:
    source: str  # the full id of one of its runs
    goal: GoalEntries = field(default_factory=dict)
    gains: Mapping[str, float] | None = None

    def plan(self, installation: Installation) -> Plan[RunResult]:
        with_goal(installation.own_run(self.source).read_loop(), self.goal)

        async def work(bench: Bench) -> RunResult:
            present = gains_in((await first_reading(bench)).values)  # the panel may have changed them
            request = DesignFromRun(self.source, self.goal, self.gains, present, bench.run_id)
            made = await computed(bench, request.run, bench.home)
            return await asyncio.to_thread(lambda: installation.result_of(installation.own_run(made.run)))

        return Plan(installation.loop, work, computes=True, writes=False)
