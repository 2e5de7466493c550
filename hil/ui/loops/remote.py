"""The loops of the agents at a broker. Anyone may have sent what is heard there, so none of it is trusted."""

import asyncio
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from hil.errors import HilError, InputError, NeedsAttentionError, UnreachableError
from hil.service import protocol
from hil.service.broker import TICK
from hil.service.client.connection import Connection
from hil.service.client.consent import consent_text
from hil.service.client.download import download
from hil.service.client.messages import Fleet, LoopState, parse_sample, printable
from hil.service.client.remote_loop import Access, Target, new_id, remote_loop
from hil.ui.activity import Activity
from hil.ui.desk import Desk
from hil.ui.loops.listed import Action, Answer, ListedLoop, Offer, brief
from hil.workflows.fetch import store_run
from hil.workflows.inputs import RUN_ID, Home, Values
from hil.workflows.runs import RunList
from hil.workflows.stored_runs import StoredRun
from hil.workflows.watch import Bounds, ModelSoFar, Present

Model = TypeVar("Model", bound=BaseModel)

TOPICS = [
    protocol.topic("+", "status"),
    protocol.topic("+", "+", "state"),
    protocol.topic("+", "+", "telemetry"),
]
MOST_LOOPS = 500
_JOBS = ("tune", "apply", "rollback")
_STATE_WAIT = 30  # ticks, for a state to show what a reply has already told
_LONGEST_TEXT = 200  # characters of a name or a phase
_ABORT_PAUSE = 3.0  # seconds
_UNKNOWN = brief({"status": "needs_attention", "reason": "The agent does not say how the job ended."})
_OLD_AGENT = "this agent is of an earlier release, and cannot do that; upgrade it"


class Agents:
    """One connection hears them all. Each command has a connection of its own, as at the terminal."""

    def __init__(self, access: Access, connection: Connection, home: Home, desk: Desk) -> None:
        self.access, self.connection, self.fleet = access, connection, Fleet()
        self.loops: dict[str, AgentLoop] = {}
        self._home, self._desk = home, desk

    async def listen(self) -> None:
        while True:
            if message := await self.connection.receive():
                self._hear(*message)
                await asyncio.sleep(0)  # a flood must not keep Stop from being heard

    def _hear(self, topic: protocol.Topic, payload: bytes) -> None:
        target = Target(printable(topic.site), printable(topic.loop))
        key = str(target)
        self.fleet.note(topic, payload)
        if target in self.fleet.states and key not in self.loops and len(self.loops) < MOST_LOOPS:
            self.loops[key] = AgentLoop(target, self, self._home, self._desk)
        if loop := self.loops.get(key):
            loop.hear(topic.kind, payload)
            if target not in self.fleet.states and not loop.is_busy:
                del self.loops[key]


class AgentLoop(ListedLoop):
    def __init__(self, target: Target, agents: Agents, home: Home, desk: Desk) -> None:
        super().__init__(str(target), home, desk)
        self._target, self._agents = target, agents
        self._followed: str | None = None  # the command of the latest job
        self._given_up: Activity | None = None  # a job of our own whose exchange has heard nothing for long
        self._to_stop: str | None = None  # a command, which is aborted whenever it is seen to run
        self._abort: asyncio.Task[None] | None = None
        self._fetching, self._listing = asyncio.Lock(), asyncio.Lock()
        self._runs: tuple[object, RunList] | None = None  # with the last command as it then was

    @property
    def _state(self) -> LoopState:
        return self._agents.fleet.states.get(self._target) or LoopState()

    @property
    def _is_asking(self) -> bool:
        """An exchange of our own then hears the job, and sends its abort."""
        return self.has_own_job and self.job is not self._given_up

    @property
    def _trouble(self) -> str | None:
        if self._agents.fleet.statuses.get(self._target.site) != protocol.ONLINE:
            return f"the agent of {self._target.site} is offline"
        return self._agents.connection.outage

    @property
    def _present(self) -> Present | None:
        told = {key: value for key, value in dict(self._state).items() if key != "pid" and value is not None}
        return _parsed(
            Present, {key: told[key] for key in ("registers", "register_names", "mode") if key in told}
        )

    @property
    def gains(self) -> Values | None:
        return ((present := self._present) and present.registers) or None

    def outline(self) -> dict[str, Any]:
        state, present, bounds = (
            self._state,
            self._present,
            _parsed(Bounds, getattr(self._state, "bounds", None)),
        )
        allow = state.allow or []
        more = [
            name for name, needs in protocol.PERMITTED_BY.items() if needs & {*allow} and state.takes_design
        ]
        recovering = (
            "the agent is undoing a run that was killed" if state.busy and not state.command else None
        )
        unreachable = "the agent does not reach the device" if state.reachable is False else None
        return {
            "name": self._target.loop[:_LONGEST_TEXT],
            "source": f"site {self._target.site[:_LONGEST_TEXT]}",
            "where": self._agents.access.settings.broker,
            "remote": True,
            "allow": [name for name in (*_JOBS, "design", "check") if name in (*allow, *more)],
            "reads_by_itself": False,
            "awaits_recovery": False,  # an agent recovers by itself
            "has_pid": state.has_pid,
            "is_unheard": bool(self._trouble),
            "trouble": self._trouble or state.broker_refusal or recovering or unreachable,
            "present": present.as_json() | {"pid": state.pid} if present and state.reachable else None,
            "bounds": bounds and bounds.model_dump(),
            "last": state.last and brief(state.last) | {"command": str(state.last.get("action"))[:20]},
        }

    def hear(self, kind: str, payload: bytes) -> None:
        self._follow()
        if not (self.job and self.job.is_running):
            return
        if kind == "telemetry" and not self._is_asking and (sample := parse_sample(payload)):
            sample.tell(self.job)
        if kind == "state" and (model := _parsed(ModelSoFar, getattr(self._state, "model", None))):
            self.job.models.extend([model.model_dump()] * (model.model_dump() not in self.job.models))

    def tick(self, *, is_listed: bool, is_watched: bool) -> None:
        super().tick(is_listed=is_listed, is_watched=is_watched)
        self._follow()
        job = self.job
        if job and job.is_running and job.stop.reason:
            self._to_stop = self._followed
        is_free = not (self._is_asking or self._trouble) and (self._abort is None or self._abort.done())
        if job and is_free and self._to_stop and self._state.command == self._to_stop:
            job.stop.set("stopped in the workbench")
            self._abort = self._spawn(self._ask_to_abort(job))

    def _follow(self) -> None:
        """By the state: someone else's job, or our own once its exchange has given up."""
        if self._is_asking or self._trouble:
            return
        state, job = self._state, self.job
        if job and state.last and state.last.get("id") == self._followed:
            job.result = brief(state.last)
        elif job and job.is_running and state.command != self._followed and not state.busy:
            job.result = _UNKNOWN
        action = state.action or (state.command or "").partition("-")[0]  # as `hil remote` names its commands
        is_new = state.command != self._followed or bool(job and job.result == _UNKNOWN)
        if state.busy and state.command and is_new and action not in protocol.PERMITTED_BY:
            if job and job.is_running:
                job.result = _UNKNOWN
            self.job, self._followed = Activity(action if action in _JOBS else "tune"), state.command
        if self.job and self.job.is_running and state.busy:
            self.job.phase(state.phase[:_LONGEST_TEXT], state.progress)

    async def _ask_to_abort(self, job: Activity) -> None:
        """While the job runs, `tick` has this tried again."""
        try:
            _require_ok(await self._ask("abort"))
        except HilError as error:
            job.tell(f"Warning: Stop has not got through: {error}")
            if isinstance(error, InputError):  # it was refused, so the user must decide anew
                job.stop.reason = self._to_stop = None
        await asyncio.sleep(_ABORT_PAUSE)

    async def check(self) -> Answer:
        self._require_new_agent()
        return await self._ask("check")

    async def runs(self) -> RunList:
        """An agent takes few commands a minute, so it is asked only when it has done something."""
        self._require_new_agent()
        async with self._listing:
            if self._runs is None or self._runs[0] != (last := self._state.last):
                last, answer = self._state.last, _require_ok(await self._ask("runs"))
                if (listed := _parsed(RunList, answer)) is None:
                    raise UnreachableError("the agent's list of runs is too large for the broker, or damaged")
                self._runs = last, listed
            return self._runs[1]

    async def stored(self, run: str) -> StoredRun:
        if not RUN_ID.fullmatch(run):
            raise InputError(f"there is no run {run!r:.60}")
        async with self._fetching:
            if not (stored := StoredRun(self.home, run)).exists:
                async with remote_loop(self._agents.access, self._target) as loop:
                    packed = await download(loop, run)
                await self.desk.quick(store_run, self.home, packed, run, self._target.loop)
        return stored

    async def _offer(self, action: Action, run: str | None) -> Offer:
        state = self._state
        if self._trouble:
            raise UnreachableError(self._trouble)
        if action not in (state.allow or ()):
            allowed = ", ".join(state.allow or ["only abort"])
            raise InputError(f"{action} is not allowed on this loop; its site allows {allowed}")
        fields = {"run": run} if action == "apply" else {}
        consent = consent_text(self._target, self._agents.access.settings.broker, action, state, fields)
        return Offer(consent, partial(self._do, action, fields))

    async def _propose(self, run: str, goal: Mapping[str, Any], gains: Mapping[str, float] | None) -> Answer:
        self._require_new_agent()
        answer = await self._ask("design", run=run, goal=dict(goal) or None, gains=gains)
        for _ in range(_STATE_WAIT):  # the consent to apply it is drawn from the state
            if (self._state.last or {}).get("id") == answer.get("id") or "run" not in answer:
                break
            await asyncio.sleep(TICK)
        return answer

    async def _do(self, action: str, fields: dict[str, Any], job: Activity) -> Answer:
        access, command = replace(self._agents.access, interrupted=threading.Event()), new_id(action)

        async def ask() -> Answer:
            async with remote_loop(access, self._target) as loop:
                if job.stop.reason:
                    access.interrupted.set()
                return await loop.ask(action, job, id=command, **fields)

        self._followed = command
        asking = self._spawn(ask())
        while not (await asyncio.wait([asking], timeout=TICK / 2))[0]:
            if job.stop.reason:
                access.interrupted.set()
        if isinstance(asking.exception(), NeedsAttentionError):  # it may still run, so Stop must stay
            self._given_up, patience = job, self._agents.access.timeout
            while job.is_running and patience > 0:
                patience -= TICK * self._is_closing
                await asyncio.sleep(TICK)
        answer: Answer = job.result or asking.result()
        return answer

    async def _ask(self, action: str, **fields: Any) -> Answer:
        async with remote_loop(self._agents.access, self._target) as loop:
            return await loop.ask(action, **fields)

    def _require_new_agent(self) -> None:
        if not self._state.takes_design:
            raise InputError(_OLD_AGENT)


def _parsed(model: type[Model], told: object) -> Model | None:
    with suppress(ValidationError):
        return model.model_validate(told)
    return None


def _require_ok(answer: Answer) -> Answer:
    if answer["status"] != "ok":
        raise InputError(str(answer.get("reason", "the agent gave no reason")))
    return answer
