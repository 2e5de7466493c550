"""All that outlives a request: the loops, their jobs, and what has been worked out for them."""

import asyncio
import json
import logging
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager
from pathlib import Path

from hil.errors import InputError, NeedsAttentionError
from hil.results.base import plain
from hil.service.broker import end_tasks
from hil.service.client.connection import connected
from hil.service.client.remote_loop import Access
from hil.ui.desk import Desk
from hil.ui.loops.listed import STOPPING, ListedLoop
from hil.ui.loops.local import LocalLoop
from hil.ui.loops.plant_thread import PlantThread
from hil.ui.loops.remote import TOPICS, Agents
from hil.ui.scales import Scales
from hil.ui.uploads import Uploads
from hil.workflows import shipped_loop_files
from hil.workflows.inputs import Home, open_loop
from hil.workflows.recover import journals_elsewhere

log = logging.getLogger(__name__)

TICK = 0.2  # seconds between news for the tabs
MOST_LOCAL_LOOPS = 100
_JOURNAL_PERIOD = 10.0  # seconds


class Workbench:
    def __init__(self, home: Home, files: Sequence[Path], emulate: bool, broker: Access | None) -> None:
        """With no files and no broker it has the shipped rigs. Raises InputError."""
        self._emulates_all = emulate  # even the loops that are connected later
        if not (files or broker):
            files, emulate = list(shipped_loop_files().values()), True
        for file in files:
            open_loop(file)
        self.home, self.folder = home, Path.cwd()  # new loop files go there
        self._files, self._emulate, self._broker = list(dict.fromkeys(files)), emulate, broker
        self._local: dict[str, LocalLoop] = {}
        self._agents: Agents | None = None
        self._strays: list[dict[str, str]] = []
        self.tabs, self.watchers = 0, Counter[str]()  # the second by loop
        self.overview = ""  # as JSON, for every tab
        self._is_closing, self._undone = False, list[str]()
        self._faults: set[type] = set()

    @property
    def loops(self) -> dict[str, ListedLoop]:
        return {**self._local, **(self._agents.loops if self._agents else {})}

    def loop(self, key: str) -> ListedLoop:
        if key not in (loops := self.loops):
            raise InputError(f"there is no loop {key!r:.100}")
        return loops[key]

    def add(self, file: Path, *, emulated: bool) -> LocalLoop:
        if len(self._local) >= MOST_LOCAL_LOOPS:
            raise InputError(f"the workbench holds at most {MOST_LOCAL_LOOPS} loop files")
        names = (file.stem + f"-{k}" * (k > 1) for k in range(1, MOST_LOCAL_LOOPS + 1))
        key = next(name for name in names if name not in self._local)
        self._local[key] = LocalLoop(
            key, file, self.home, self.desk, self._plant, emulated or self._emulates_all
        )
        return self._local[key]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Raises HilError."""
        async with AsyncExitStack() as stack:
            scratch = tempfile.TemporaryDirectory(prefix="hil-ui-", ignore_cleanup_errors=True)
            self.scratch = Path(stack.enter_context(scratch))
            self.desk = stack.enter_context(closing(Desk()))
            self._plant = stack.enter_context(closing(PlantThread()))
            self.scales, self.uploads = Scales(self.desk), Uploads(self.scratch)
            for file in self._files:
                self.add(file, emulated=self._emulate)
            if access := self._broker:
                connection = await stack.enter_async_context(
                    connected(access.settings, TOPICS, access.timeout)
                )
                connection.require_subscribed(*TOPICS[:2])
                self._agents = Agents(access, connection, self.home, self.desk)
                stack.push_async_callback(end_tasks, asyncio.create_task(self._agents.listen()))
            rounds = self._keep_ticking(), self._keep_looking_for_journals()
            stack.push_async_callback(end_tasks, *map(asyncio.create_task, rounds))
            stack.push_async_callback(self.hand_back)
            yield
        if self._undone:
            raise NeedsAttentionError("; ".join(self._undone))

    async def hand_back(self) -> None:
        """Stops every job that was started here, and waits until each has restored its loop."""
        if not self._is_closing:
            self._is_closing, loops = True, self.loops.values()
            if any(loop.has_own_job for loop in loops):
                log.info("Stopping. Loops are being restored; that cannot be interrupted.")
            self._undone = [each for each in await asyncio.gather(*(loop.close() for loop in loops)) if each]

    def require_open(self) -> None:
        if self._is_closing:
            raise InputError(STOPPING)

    def refresh(self) -> None:
        """A call that has changed something uses this, so that its tab need not wait for the next tick."""
        loops = []
        for key, loop in self.loops.items():
            with self._contained():  # one loop's odd reading must not take Stop from the others, or from it
                loop.tick(is_listed=self.tabs > 0, is_watched=self.watchers[key] > 0)
            loops.append({"id": key, **loop.outline(), "job": loop.job and loop.job.outline()})
        broker = self._agents and self._agents.access.settings.broker
        whole = {"loops": loops, "strays": self._strays, "closing": self._is_closing, "broker": broker}
        self.overview = json.dumps(plain({"overview": whole}), allow_nan=False)

    @contextmanager
    def _contained(self) -> Iterator[None]:
        """For what is done at every tick. A fault is told of once."""
        try:
            yield
        except Exception as error:
            if type(error) not in self._faults:
                log.exception("A loop cannot be shown in full; this is a fault in hil.")
            self._faults.add(type(error))

    async def _keep_ticking(self) -> None:
        while True:
            with self._contained():
                self.refresh()
            await asyncio.sleep(TICK)

    async def _keep_looking_for_journals(self) -> None:
        """Of loops that are not listed."""
        while True:
            with self._contained():
                keys = {loop.store_key for loop in self._local.values()}
                self._strays = await asyncio.to_thread(journals_elsewhere, self.home, keys)
            await asyncio.sleep(_JOURNAL_PERIOD)
