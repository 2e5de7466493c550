"""The agent: a station for each loop, one pool of workers, and one connection to the broker."""

import asyncio
import hashlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from hil.errors import InputError, NeedsAttentionError
from hil.service import protocol
from hil.service.config import Service
from hil.service.memory import Memory
from hil.service.outbox import Outbox
from hil.service.plant import Plant
from hil.service.pool import Pool
from hil.service.station import Station
from hil.service.timekeeper import Timekeeper
from hil.service.uplink import Uplink
from hil.store.home import Home
from hil.store.lock import hold_loop

_NOTING_PERIOD = 600.0  # seconds between notes of the time, which wear a memory card


async def serve(service: Service, home: Home, stop: asyncio.Event, *, emulate: bool = False) -> None:
    """Runs until `stop` is set and every loop is handed back. Raises HilError."""
    outbox = Outbox()
    uplink = Uplink(service, outbox)
    plants = []
    for served in service.loops:
        try:
            plants.append(Plant(served.loop, home, emulate))
        except InputError as error:
            raise InputError(f"{served.loop.name}: {error}") from None
    # Each write waits for its journal on one of these threads, so no loop may have to queue for one.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(3 * len(plants) + 8))
    folder = home.root / "agents" / hashlib.sha256(service.site.encode()).hexdigest()[:20]
    with ExitStack() as held:
        try:
            held.enter_context(hold_loop(folder, "hil serve"))
        except InputError as error:
            raise InputError(str(error).replace("this loop", f"the site {service.site}", 1)) from None
        memory = held.enter_context(closing(Memory(folder / f"{'emulated' if emulate else 'real'}.sqlite")))
        pool = held.enter_context(closing(Pool(min(service.workers, len(plants)))))
        timekeeper = Timekeeper(folder / "clock.json", home)
        stations = [
            Station(service.site, served, plant, memory, pool, outbox, timekeeper)
            for served, plant in zip(service.loops, plants, strict=True)
        ]
        noting = asyncio.create_task(_note_the_time(timekeeper))
        try:
            await _run(service.site, stations, uplink, stop)
        finally:
            noting.cancel()
            timekeeper.save(timekeeper.latest())
    if left := [station.name for station in stations if station.runner.has_left_a_journal]:
        raise NeedsAttentionError(f"{', '.join(left)} could not be restored; run `hil recover`")


async def _note_the_time(timekeeper: Timekeeper) -> None:
    while True:
        await asyncio.to_thread(timekeeper.save, timekeeper.latest())
        await asyncio.sleep(_NOTING_PERIOD)


async def _run(site: str, stations: list[Station], uplink: Uplink, stop: asyncio.Event) -> None:
    readers = {protocol.command_topic(site, station.name): station.receive for station in stations}
    working = [asyncio.create_task(station.run()) for station in stations]
    linked = asyncio.create_task(uplink.run([station.view for station in stations], readers))
    stopped = asyncio.create_task(stop.wait())
    try:
        await asyncio.wait([stopped, linked, *working], return_when=asyncio.FIRST_COMPLETED)
    finally:
        stopped.cancel()
        for station in stations:
            station.close()
        await asyncio.wait(working)
        await uplink.close(linked)
    for task in (*working, linked):
        if not task.cancelled():
            task.result()
