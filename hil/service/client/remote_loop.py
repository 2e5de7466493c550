"""Finds agents, sends them commands, and waits for the answers, though never for ever."""

import secrets
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from hil.errors import (
    EXIT_CODES,
    AbortedError,
    HilError,
    InputError,
    NeedsAttentionError,
    UnreachableError,
    capitalised,
)
from hil.service import protocol
from hil.service.client.connection import Connection, connected, refusal_error
from hil.service.client.messages import Fleet, LoopState, json_object, parse_sample
from hil.service.failures import RefusedError
from hil.workflows.inputs import Observer, validated
from hil.workflows.serve import BrokerSettings, topic_level

_LONGEST_PHASE = 200  # characters
_JOBS = ("tune", "apply", "rollback")
_TIMEOUTS_IN_A_JOB = 4  # a job rides out this many timeouts of silence
_RETAINED_WAIT = 2.0  # seconds for a retained message to follow a subscription
_RETAINED_GAP = 0.5  # seconds of quiet that end a burst of them
_SHORTEST_REPEAT = 3.0  # seconds, which keeps repeats under the agent's limit on commands


class NoAnswerError(UnreachableError):
    """The connection held, and the command has expired."""


class Target(NamedTuple):
    site: str
    loop: str

    @staticmethod
    def parse(text: str) -> "Target":
        site, slash, loop = text.partition("/")
        if not slash:
            raise InputError(f"{text!r:.100} must be SITE/LOOP, as `hil remote list` shows them")
        return Target(topic_level(site), topic_level(loop))

    def __str__(self) -> str:
        return f"{self.site}/{self.loop}"


@dataclass(frozen=True)
class Access:
    settings: BrokerSettings
    timeout: float = 10.0  # seconds, for the broker and for an agent's first answer
    who: str | None = None
    interrupted: threading.Event = field(default_factory=threading.Event)


def new_id(action: str) -> str:
    return f"{action}-{secrets.token_hex(8)}"


async def survey(access: Access, site: str | None = None) -> Fleet:
    level = "+" if site is None else topic_level(site)
    topics = [protocol.topic(level, "status"), protocol.topic(level, "+", "state")]
    fleet, seen = Fleet(), set()
    async with connected(access.settings, topics, access.timeout) as connection:
        connection.require_subscribed(*topics)
        latest, quiet_at = time.monotonic() + access.timeout, time.monotonic() + _RETAINED_WAIT
        while time.monotonic() < min(latest, quiet_at):
            if message := await connection.receive():
                fleet.note(*message)
                if message[0] not in seen:  # a busy loop never falls quiet
                    seen.add(message[0])
                    quiet_at = time.monotonic() + _RETAINED_GAP
        if connection.outage:
            raise UnreachableError(f"{access.settings.broker}: {connection.outage}")
    return fleet


class RemoteLoop:
    def __init__(self, access: Access, target: Target, connection: Connection) -> None:
        self.access, self.target, self.connection = access, target, connection
        self.reply_topics = protocol.topic(*target, "reply", "+")
        self._fleet = Fleet()

    @property
    def is_online(self) -> bool:
        return self._fleet.statuses.get(self.target.site) == protocol.ONLINE

    @property
    def state(self) -> LoopState:
        return self._fleet.states.get(self.target) or LoopState()

    async def receive(self) -> tuple[protocol.Topic, bytes] | None:
        if message := await self.connection.receive():
            self._fleet.note(*message)
        return message

    async def find(self) -> None:
        site, fleet, began = self.target.site, self._fleet, time.monotonic()
        while site not in fleet.statuses or self.target not in fleet.states:
            # With nothing retained, the broker may have just restarted, and the agent be on its way back.
            patience = min(self.access.timeout, _RETAINED_WAIT) if fleet.sites else self.access.timeout
            if time.monotonic() - began > patience:
                break
            await self.receive()
        if self.target in fleet.states:
            return
        if self.connection.outage:
            raise UnreachableError(f"{self.access.settings.broker}: {self.connection.outage}")
        if self.is_online and (loops := fleet.loops(site)):
            raise InputError(f"{site} has no loop {self.target.loop}; it has {', '.join(loops):.500}")
        if site in fleet.statuses:
            self._require_online()
        raise UnreachableError(
            f"nothing is heard of {self.target} at {self.access.settings.broker}: no agent serves it, or the "
            "broker does not let this user watch it. `hil remote list` shows what there is"
        )

    def require_ready(self, action: str) -> None:
        self._require_online()
        if action == "abort":  # it is worth a try whatever is wrong
            return
        self.connection.require_subscribed(self.reply_topics)
        if not self.state.hears_commands:
            raise UnreachableError(f"{self.deafness}. Nothing was sent")

    @property
    def deafness(self) -> str:
        return f"the agent hears no commands for {self.target}, since {self.state.broker_refusal}"

    def _require_online(self) -> None:
        if not self.is_online:
            raise UnreachableError(f"the agent of {self.target.site} is offline; nothing was sent")

    def command(self, action: str, **fields: Any) -> protocol.Command:
        own = {"id": new_id(action), "action": action, "who": self.access.who}
        command = validated(protocol.Command, own | fields | {"expires": self.expiry()})
        protocol.command_fields(command.payload().encode())
        return command

    def expiry(self) -> datetime:
        """When the client gives up, so that a command that was reported as unanswered cannot start later."""
        return datetime.now(UTC) + timedelta(seconds=self.access.timeout)

    async def send(self, command: protocol.Command) -> RefusedError | None:
        if self.state.takes_sent:
            command = command.model_copy(update={"sent": datetime.now(UTC)})
        return await self.connection.send(protocol.topic(*self.target, "command"), command.payload())

    async def ask(self, action: str, observer: Observer | None = None, **fields: Any) -> dict[str, Any]:
        """The final answer, whose `status` is one that has an exit code."""
        command = self.command(action, **fields)
        self.require_ready(action)
        if self.access.interrupted.is_set():
            raise InputError("interrupted; nothing was written")
        return await _Exchange(self, command, observer or Observer()).answer()


@asynccontextmanager
async def remote_loop(access: Access, target: Target) -> AsyncIterator[RemoteLoop]:
    needed = [protocol.topic(target.site, "status"), protocol.topic(target.site, "+", "state")]
    topics = [*needed, protocol.topic(*target, "telemetry"), protocol.topic(*target, "reply", "+")]
    async with connected(access.settings, topics, access.timeout) as connection:
        connection.require_subscribed(*needed)
        loop = RemoteLoop(access, target, connection)
        await loop.find()
        yield loop


class _Exchange:
    """One command, from sending to its final answer. An id runs once, so asking again is always safe."""

    def __init__(self, loop: RemoteLoop, command: protocol.Command, observer: Observer) -> None:
        self._loop, self._command, self._observer = loop, command, observer
        self._timeout = loop.access.timeout
        self._accepted, self._phase = False, "idle"
        self._lost_contact = False  # so an answer may have been lost too
        self._outage: str | None = None
        self._abort: protocol.Command | None = None
        self._heard = self._asked = time.monotonic()
        self._abort_due = 0.0
        self._told: set[str] = set()
        self._connections = loop.connection.count

    async def answer(self) -> dict[str, Any]:
        if refusal := await self._loop.send(self._command):
            raise refusal_error(refusal, ". The command did not reach the agent")
        while True:
            message = await self._loop.receive()
            if message and (answer := self._read(*message)):
                return answer
            timeouts = _TIMEOUTS_IN_A_JOB if self._accepted or self._lost_contact else 1
            if time.monotonic() - self._heard > timeouts * self._timeout:
                raise self._no_answer(timeouts * self._timeout)
            await self._keep_in_touch()
            if self._loop.access.interrupted.is_set():
                await self._ask_to_abort()

    def _read(self, topic: protocol.Topic, payload: bytes) -> dict[str, Any] | None:
        if (topic.site, topic.loop) != self._loop.target:
            return None
        is_ours = self._loop.state.command == self._command.id
        if topic.kind == "state" and is_ours:
            self._accepted = True
            if (state := self._loop.state).phase not in (self._phase, "idle"):
                self._phase = state.phase
                self._observer.phase(state.phase[:_LONGEST_PHASE], state.progress)
        elif topic.kind == "telemetry" and is_ours and (sample := parse_sample(payload)):
            self._heard = time.monotonic()
            sample.tell(self._observer)
        elif topic.kind == "reply" and topic.id == self._command.id:
            reply = json_object(payload)
            status = reply.get("status")
            if status == "accepted":
                self._accepted, self._heard = True, time.monotonic()
            elif isinstance(status, str) and status in EXIT_CODES:
                reply.pop("report", None)  # a path on another computer
                return reply
            elif payload:
                raise self._unknown(f"the answer of {self._loop.target} cannot be understood")
        return None

    async def _keep_in_touch(self) -> None:
        loop, now = self._loop, time.monotonic()
        outage = None if loop.is_online else f"the agent of {loop.target.site} went offline"
        outage = loop.connection.outage or outage
        for refusal in loop.connection.refusals.values():
            self._tell_of(refusal)
        is_back = not outage and (self._outage is not None or self._connections != loop.connection.count)
        if outage and outage != self._outage:
            self._observer.tell(f"Waiting: {outage}.")
        elif is_back:
            self._observer.tell("Connected again.")
        self._outage, self._connections = outage, loop.connection.count
        self._lost_contact |= is_back or outage is not None
        is_quiet = now - max(self._heard, self._asked) > max(self._timeout / 2, _SHORTEST_REPEAT)
        if is_back or (is_quiet and not outage):
            # Once accepted it keeps its expiry, so that an agent that has lost its records cannot rerun it.
            if self._lost_contact and not self._accepted and not loop.access.interrupted.is_set():
                self._command = self._command.model_copy(update={"expires": loop.expiry()})
            self._asked = now
            self._tell_of(await loop.send(self._command))

    def _tell_of(self, refusal: RefusedError | None) -> None:
        """The command may be running by now, so no refusal ends the wait."""
        if refusal and str(refusal) not in self._told:
            self._told.add(str(refusal))
            self._observer.tell(f"{capitalised(str(refusal))}.")

    async def _ask_to_abort(self) -> None:
        loop, now = self._loop, time.monotonic()
        if self._command.action not in _JOBS:
            raise AbortedError(f"interrupted while waiting for {loop.target}")
        if self._abort is None:
            self._abort = loop.command("abort")
            self._observer.tell("Asking the agent to abort. Waiting to hear that the loop is restored.")
        # An abort stops whatever runs, which must not be someone else's job.
        is_ours = self._accepted and loop.state.command in (None, self._command.id)
        if is_ours and not self._outage and now >= self._abort_due:
            self._abort_due = now + _SHORTEST_REPEAT
            self._tell_of(await loop.send(self._abort.model_copy(update={"expires": loop.expiry()})))

    def _no_answer(self, seconds: float) -> HilError:
        loop, target = self._loop, self._loop.target
        refusal = loop.connection.refusals.get(loop.reply_topics) or loop.state.broker_refusal
        # Where replies are refused, the agent may have obeyed without being heard.
        if self._accepted or self._lost_contact or refusal:
            cause = self._outage or refusal or "the agent fell silent"
            return self._unknown(f"nothing was heard of {target} for {seconds:g} s: {cause}")
        return NoAnswerError(
            f"no answer from {target} within {seconds:g} s: the agent is silent, or the broker does not let "
            "this user send commands, or the agent read them. The command has expired"
        )

    def _unknown(self, cause: str) -> HilError:
        if self._command.action in protocol.PERMITTED_BY:
            return UnreachableError(cause)
        # Not `unreachable`, which promises an untouched plant.
        return NeedsAttentionError(
            f"{cause}. The state of the loop is unknown, and the command {self._command.id} may still be "
            "running. Check the loop; `hil remote show` gives the outcome once the agent is back"
        )
