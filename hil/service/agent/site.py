"""A site: an agent for each loop, one pool of workers, and one connection to the broker."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from hil.errors import InputError, NeedsAttentionError
from hil.service import protocol
from hil.service.agent.command_store import CommandStore
from hil.service.agent.expiry import ExpiryClock
from hil.service.agent.loop_agent import LoopAgent
from hil.service.agent.outbox import Outbox
from hil.service.agent.runner import MOST_LOOPS_WITH_REPORTS, Runner
from hil.service.agent.uplink import Uplink
from hil.service.agent.view import View
from hil.workflows.inputs import Home
from hil.workflows.live.installation import Installation
from hil.workflows.live.pool import Pool
from hil.workflows.recover import awaits_recovery
from hil.workflows.serve import Service, SiteFiles

_NOTING_PERIOD = 600.0  # seconds between notes of the time, which wear a memory card


async def serve(service: Service, home: Home, stop: asyncio.Event, *, emulate: bool = False) -> None:
    """Runs until `stop` is set and every loop is handed back. Raises HilError."""
    outbox = Outbox(service.max_packet_bytes)
    uplink = Uplink(service, outbox)
    installations = [Installation(served.loop, home, emulated=emulate) for served in service.loops]
    for installation in installations if emulate else ():
        try:
            _ = installation.emulator
        except InputError as error:
            raise InputError(f"{installation.loop.name}: {error}") from None
    count, files = len(installations), SiteFiles(home, service.site)
    # Each write waits for its journal on one of these threads, so no loop may have to queue for one.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(3 * count + 8))
    with (
        files.held(),
        closing(CommandStore(files.folder / f"{'emulated' if emulate else 'real'}.sqlite")) as store,
        closing(Pool(min(service.workers, count))) as pool,
    ):
        clock, agents = ExpiryClock(files.latest_time()), []
        for served, installation in zip(service.loops, installations, strict=True):
            view = View(service.site, served)
            runner = Runner(installation, view, pool, draws=count <= MOST_LOOPS_WITH_REPORTS)
            agents.append(LoopAgent(served, runner, store, outbox, clock))
        noting = asyncio.create_task(_note_the_time(files, clock))
        try:
            await _run(service.site, agents, uplink, stop)
        finally:
            noting.cancel()
            files.note_time(clock.latest())
    if left := [each.loop.name for each in installations if awaits_recovery(each)]:
        raise NeedsAttentionError(f"{', '.join(left)} could not be restored; run `hil recover`")


async def _note_the_time(files: SiteFiles, clock: ExpiryClock) -> None:
    while True:
        await asyncio.to_thread(files.note_time, clock.latest())
        await asyncio.sleep(_NOTING_PERIOD)


async def _run(site: str, agents: list[LoopAgent], uplink: Uplink, stop: asyncio.Event) -> None:
    for agent in agents:  # before the link, since the first state replaces the one that the broker retains
        await agent.resume()
    readers = {protocol.topic(site, agent.name, "command"): agent.receive for agent in agents}
    working = [asyncio.create_task(agent.run()) for agent in agents]
    linked = asyncio.create_task(uplink.run([agent.view for agent in agents], readers))
    stopped = asyncio.create_task(stop.wait())
    try:
        await asyncio.wait([stopped, linked, *working], return_when=asyncio.FIRST_COMPLETED)
    finally:
        stopped.cancel()
        for agent in agents:
            agent.close()
        await asyncio.wait(working)
        await uplink.close(linked)
    for task in (*working, linked):
        if not task.cancelled():
            task.result()
