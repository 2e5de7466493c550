"""The loops of the agents at a broker. Anyone may have sent what is heard there, so none of it is trusted."""

import asyncio
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from hil.errors import InputError, UnreachableError
from hil.service import protocol
from hil.service.broker import TICK
from hil.service.client.connection import Connection
from hil.service.client.consent import consent_text
from hil.service.client.download import download
from hil.service.client.messages import Fleet, LoopState, parse_sample, printable
from hil.service.client.remote_loop import Access, Target, remote_loop
from hil.ui.activity import Activity
from hil.ui.desk import Desk
from hil.ui.loops.listed import Action, Answer, ListedLoop, Offer, brief
from hil.workflows.fetch import store_run
from hil.workflows.inputs import RUN_ID, Home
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
_JOBS = ("tune", "apply", "rollback", "recover")
_STATE_WAIT = 30  # ticks, for a state to show what a reply has already told
_LONGEST_TEXT = 200  # characters of a name or a phase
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
        self._fetching, self._listing = asyncio.Lock(), asyncio.Lock()
        self._runs: tuple[object, RunList] | None = None  # with the last command as it then was

    @property
    def _state(self) -> LoopState:
        return self._agents.fleet.states.get(self._target) or LoopState()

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
    def gains(self) -> dict[str, float] | None:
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
        unreachable = "the agent does not reach the device" if state.reachable is False else None
        return {
            "name": self._target.loop[:_LONGEST_TEXT],
            "source": f"site {self._target.site[:_LONGEST_TEXT]}",
            "where": self._agents.access.settings.broker,
            "remote": True,
            "allow": [name for name in (*_JOBS[:3], "design", "check") if name in (*allow, *more)],
            "reads_by_itself": False,
            "awaits_recovery": False,  # an agent recovers by itself
            "trouble": self._trouble or state.broker_refusal or unreachable,
            "present": present.as_json() | {"pid": state.pid} if present and state.reachable else None,
            "bounds": bounds and bounds.model_dump(),
            "last": state.last and brief(state.last) | {"command": str(state.last.get("action"))[:20]},
        }

    def hear(self, kind: str, payload: bytes) -> None:
        """A job that was started here hears its own samples."""
        state, is_own = self._state, bool(self._own_job and not self._own_job.done())
        if kind == "state" and not is_own:
            self._follow(state)
        if not (self.job and self.job.is_running):
            return
        if kind == "telemetry" and not is_own and (sample := parse_sample(payload)):
            sample.tell(self.job)
        if (model := _parsed(ModelSoFar, getattr(state, "model", None))) and kind == "state":
            self.job.models.extend([model.model_dump()] * (model.model_dump() not in self.job.models))

    def _follow(self, state: LoopState) -> None:
        """Someone else's job, or one that was started before this workbench was."""
        command = (state.command or "recover") if state.busy else None
        if self.job and self.job.is_running and command != self._followed:
            is_told = state.last and (state.last.get("id") or "recover") == self._followed
            unknown = {"status": "needs_attention", "reason": "The agent does not say how the job ended."}
            self.job.result = brief(state.last if state.last and is_told else unknown)
        action = state.action or (command or "").partition("-")[0]  # as `hil remote` names its commands
        if command and command != self._followed and action not in protocol.PERMITTED_BY:
            self.job, self._followed = Activity(action if action in _JOBS else "tune"), command
        if self.job and self.job.is_running:
            self.job.phase(state.phase[:_LONGEST_TEXT], state.progress)
        elif command is None:
            self._followed = None

    async def stop(self, reason: str) -> None:
        """A job that was started here sends its own abort, and repeats it."""
        await super().stop(reason)
        if self.job and self.job.is_running and not (self._own_job and not self._own_job.done()):
            try:
                _require_ok(await self._ask("abort"))
            finally:
                self.job.stop.reason = None  # if it still runs, Stop must be offered again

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
        access = replace(self._agents.access, interrupted=threading.Event())

        async def ask() -> Answer:
            async with remote_loop(access, self._target) as loop:
                if job.stop.reason:
                    access.interrupted.set()
                return await loop.ask(action, job, **fields)

        asking = self._spawn(ask())
        while not (await asyncio.wait([asking], timeout=TICK / 2))[0]:
            if job.stop.reason:
                access.interrupted.set()
        answer: Answer = asking.result()
        self._followed = str(answer.get("id"))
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
