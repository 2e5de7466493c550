"""Puts the styles beside a run's design, once the loop is handed back and the run is stored."""

import asyncio

from hil.design.goal import Goal
from hil.guard import Bench
from hil.store.run import Run
from hil.store.runs import save_run
from hil.workflows.design import compared

_POLL = 0.02  # seconds between looks at the worker
_WORTH_THE_WAIT = ("proposed", "applied", "infeasible", "rolled_back")


async def add_styles(bench: Bench, run: Run) -> None:
    """It never raises, and a request to stop only cuts it short: the run's status matters more."""
    if run.design is None or run.design.styles or run.status not in _WORTH_THE_WAIT or bench.stop.reason:
        return
    try:
        loop = bench.loop.at_scales(run.scales)
        if run.source_run:  # the design is an earlier run's, and so is its goal
            loop = loop.model_copy(update={"goal": Goal.model_validate(run.design.goal)})
        work = bench.worker.submit(compared, run.design, run.family(), loop, run.found)
        while not (work.done() or bench.stop.reason):
            await asyncio.sleep(_POLL)
        if work.done():
            run.design = work.result()
            await asyncio.to_thread(save_run, bench.home, run)
        work.cancel()
    except Exception as error:
        run.warnings.append(f"The styles could not be compared: {error!r:.200}.")
