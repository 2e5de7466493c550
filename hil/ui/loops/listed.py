"""What every loop of the workbench can do, and the consent that comes before a job."""

import asyncio
import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any, Literal, NamedTuple

from hil.errors import HilError, InputError
from hil.ui.activity import Activity
from hil.ui.desk import Desk
from hil.workflows.inputs import Home, Values
from hil.workflows.runs import RunList
from hil.workflows.stored_runs import StoredRun

log = logging.getLogger(__name__)

Action = Literal["tune", "apply", "rollback", "recover"]
Answer = dict[str, Any]  # as `--json` prints it
STOPPING = "the workbench is stopping"
_KEPT_OF_A_RESULT = ("status", "reason", "run")


class Offer(NamedTuple):
    consent: str
    carry_out: Callable[[Activity], Awaitable[Answer]]


class ListedLoop(ABC):
    def __init__(self, key: str, home: Home, desk: Desk) -> None:
        self.id, self.home, self.desk = key, home, desk
        self.job: Activity | None = None  # the latest, which stays in view once it has ended
        self.idle: Activity | None = None  # the readings between jobs
        self._tasks: set[asyncio.Task[Any]] = set()
        self._starting, self._is_closing = asyncio.Lock(), False
        self._own_job: asyncio.Task[None] | None = None
        self._proposals: dict[str, asyncio.Task[Answer]] = {}  # that are being made

    @abstractmethod
    def outline(self) -> dict[str, Any]:
        """For the list of loops."""

    @property
    @abstractmethod
    def gains(self) -> Values | None:
        """As the device was last seen to hold them."""

    @abstractmethod
    async def check(self) -> Answer: ...

    @abstractmethod
    async def runs(self) -> RunList: ...

    @abstractmethod
    async def stored(self, run: str) -> StoredRun:
        """One of its own, on this computer. Raises HilError."""

    @abstractmethod
    async def _offer(self, action: Action, run: str | None) -> Offer:
        """Raises HilError."""

    @abstractmethod
    async def _propose(
        self, run: str, goal: Mapping[str, Any], gains: Mapping[str, float] | None
    ) -> Answer: ...

    def tick(self, *, is_listed: bool, is_watched: bool) -> None:
        """Several times a second. The flags say whether any tab is open, and any that wants live values."""
        for activity in filter(None, (self.job, self.idle)):
            activity.collect()

    @property
    def is_busy(self) -> bool:
        return bool(self.job and self.job.is_running)

    async def consent(self, action: Action, run: str | None) -> Answer:
        """The ticket stands for these very words, and is good for one job."""
        self._require_idle()
        consent = (await self._offer(action, run)).consent
        return {"status": "ok", "consent": consent, "ticket": self._ticket(action, run, consent)}

    async def start(self, action: Action, run: str | None, ticket: str) -> Answer:
        async with self._starting:
            if self.job and self.job.ticket == ticket:  # a second click, or a request that was sent again
                return {"status": "ok", "job": self.job.number}
            self._require_idle()
            offer = await self._offer(action, run)
            self._require_idle()
            if ticket != self._ticket(action, run, offer.consent):
                raise InputError(
                    "the loop has changed since this page was drawn; read it again, and then decide"
                )
            self.job = job = Activity(action, ticket)
            self._own_job = self._spawn(self._see_through(offer, job))
            return {"status": "ok", "job": job.number}

    def stop(self, number: int) -> None:
        """It names its job, so that a late copy cannot stop the next."""
        if self.job and self.job.number == number:
            self.job.stop.set("stopped in the workbench")

    async def propose(self, run: str, goal: Mapping[str, Any], gains: Mapping[str, float] | None) -> Answer:
        """A second click shares the first one's proposal."""
        if (key := repr((run, goal, gains))) not in self._proposals:
            self._require_idle()
            self._proposals[key] = task = self._spawn(self._propose(run, goal, gains))
            task.add_done_callback(lambda _: self._proposals.pop(key))
        return brief(await asyncio.shield(self._proposals[key]))

    @property
    def has_own_job(self) -> bool:
        return bool(self._own_job and not self._own_job.done())

    async def close(self) -> str | None:
        """Returns once a job that was started here has ended, with the reason if the loop needs attention."""
        self._is_closing = True
        if not (self._own_job and self.has_own_job and (job := self.job)):
            return None
        job.stop.set(STOPPING)
        await self._own_job
        result = job.result or {}
        return f"{self.id}: {result['reason']}" if result.get("status") == "needs_attention" else None

    def _require_idle(self) -> None:
        if self._is_closing:
            raise InputError(STOPPING)
        if self.is_busy:
            raise InputError("the loop is busy; wait for its job to end, or stop it")

    def _ticket(self, action: Action, run: str | None, consent: str) -> str:
        offer = self.id, self.job.number if self.job else 0, action, run, consent
        return hashlib.sha256(ascii(offer).encode()).hexdigest()

    async def _see_through(self, offer: Offer, job: Activity) -> None:
        log.info("%s: %s has started.", self.id, job.action)
        try:
            answer = await offer.carry_out(job)
        except HilError as error:
            answer = {"status": error.status, "reason": str(error)}
        except Exception as error:  # a run reports its own failures, so this one came outside it
            log.exception("%s: %s failed", self.id, job.action)
            reason = f"hil failed with {error!r:.300}; this is a fault in hil. Check the loop"
            answer = {"status": "needs_attention", "reason": reason}
        job.result = brief(answer)
        log.info("%s: %s: %s: %s", self.id, job.action, answer["status"], answer.get("reason") or "done")

    def _spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        """It outlives the request that began it."""
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task


def brief(answer: Mapping[str, Any]) -> Answer:
    """An agent may send any shape."""
    return {key: value if isinstance(value := answer.get(key), str) else None for key in _KEPT_OF_A_RESULT}
