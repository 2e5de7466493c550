"""One loop's commands: each is judged in turn, answered, and run at most once."""

import asyncio
import logging
from collections.abc import Awaitable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from hil.errors import InputError
from hil.results.base import Result
from hil.service import protocol
from hil.service.agent.audit import Audit, sender
from hil.service.agent.command_store import Answer, CommandStore, Remembered, StorageError
from hil.service.agent.expiry import ExpiryClock
from hil.service.agent.outbox import Message, Outbox
from hil.service.agent.runner import Runner
from hil.service.protocol import Command
from hil.service.rate import Rate
from hil.workflows.apply import Apply
from hil.workflows.check import Check
from hil.workflows.fetch import RunPacker
from hil.workflows.inputs import StopRequest, new_run_id
from hil.workflows.live.installation import Plan
from hil.workflows.propose import Propose
from hil.workflows.recover import Recovery, outcome_after_kill
from hil.workflows.rollback import Rollback
from hil.workflows.runs import runs_of
from hil.workflows.serve import ServedLoop
from hil.workflows.tune import Tune

log = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")

MAX_WAITING = 200  # commands not yet judged; aborts have as much room again
LOOK_PERIOD = 30.0  # seconds between looks at an idle device on a network
RECOVERY_PERIOD = 5.0  # seconds between attempts to reach a loop that awaits recovery
_BETWEEN_PRUNINGS = 100
_TOO_FREQUENT = f"too many commands: the limit is {protocol.COMMANDS_A_MINUTE} a minute for one loop"
_QUERIES = ("fetch", "runs")  # they only read the disk, so they are answered even during a job
_STOPPING = "the agent is stopping"
_CUT_SHORT = "The agent was killed, or lost power, before this command ended."


@dataclass
class _Running:
    id: str | None  # none for a recovery
    stop: StopRequest = field(default_factory=StopRequest)
    aborts: list[str] = field(default_factory=list)  # ids that are answered once it has ended


class LoopAgent:
    def __init__(
        self, served: ServedLoop, runner: Runner, store: CommandStore, outbox: Outbox, clock: ExpiryClock
    ) -> None:
        self.name, self.view = served.loop.name, runner.view
        self._served, self._runner, self._installation = served, runner, runner.installation
        self._commands, self._outbox, self._clock = store, outbox, clock
        self._audit, self._packer = Audit(runner.installation), RunPacker(runner.installation)
        self._rate, self._part_rate = Rate(protocol.COMMANDS_A_MINUTE), Rate(protocol.LATER_PARTS_A_MINUTE)
        self._inbox: asyncio.Queue[tuple[str, Command | str] | None] = asyncio.Queue()
        self._running: _Running | None = None
        self._cut_short: list[Remembered] = []  # commands that the last agent did not end
        self._unstored: dict[str, Answer] = {}  # final answers that a full disk did not take
        self._closing, self._packing, self._fetches = asyncio.Event(), asyncio.Lock(), 0
        self._tasks = asyncio.TaskGroup()
        self._judged = 0

    async def resume(self) -> None:
        """Reads what the last agent left. Until then the state would show an idle loop with no proposal."""
        self.view.state.update(await self._quietly(self._commands.load_state(self.name)) or {})
        for earlier in await self._quietly(self._commands.undelivered(self.name)) or []:
            if earlier.answer is None:
                self._cut_short.append(earlier)
            else:
                self._post_result(earlier.id, earlier.answer)
        if self._cut_short or self._runner.awaits_recovery:
            self._occupy(_Running(None), "recovering")

    async def run(self) -> None:
        """It follows `resume`. Returns after `close`, once the loop has been handed back."""
        async with self._tasks:
            self._tasks.create_task(self._look_after())
            while item := await self._inbox.get():
                try:
                    await self._judge(*item)
                except Exception as error:  # no command may end the agent
                    log.exception("%s: command %s failed", self.name, item[0])
                    self._reply(item[0], _refusal(f"hil failed with {error!r:.300}; this is a fault in hil"))
        await self._audit.write_count()

    def close(self) -> None:
        self._closing.set()
        self._inbox.put_nowait(None)
        if self._running:
            self._running.stop.set(_STOPPING)

    def receive(self, payload: bytes) -> None:
        command: Command | str
        try:
            command = protocol.parse_command(payload)
            command_id = command.id
        except InputError as error:
            command, command_id = str(error), protocol.reply_id(payload)
        is_abort = isinstance(command, Command) and command.action == "abort"
        if self._inbox.qsize() < MAX_WAITING * (1 + is_abort) and not self._closing.is_set():
            self._inbox.put_nowait((command_id, command))
            return
        self._audit.count_one()
        if not (self._running and command_id in (self._running.id, *self._running.aborts)):
            self._reply(command_id, _refusal(_STOPPING if self._closing.is_set() else _TOO_FREQUENT))

    async def _judge(self, command_id: str, asked: Command | str) -> None:
        """`asked` is a command, or the reason why it is none."""
        command = asked if isinstance(asked, Command) else None
        self._judged += 1
        if self._judged % _BETWEEN_PRUNINGS == 0:
            await self._quietly(self._commands.prune(self.name))
        if (command or command_id != protocol.INVALID_ID) and await self._answer_again(command_id):
            await self._audit.other(command_id, command, "repeated")
        elif command is None or not self._is_within_rate(command):
            await self._refuse(command_id, command, _TOO_FREQUENT if command else str(asked))
        else:
            try:
                await self._obey(command)
            except InputError as error:
                if command.action not in _QUERIES:  # or a second copy might run, after its sender was told no
                    await self._quietly(self._commands.add(self.name, command, answer=_refusal(str(error))))
                await self._refuse(command_id, command, str(error))

    async def _answer_again(self, command_id: str) -> bool:
        earlier = await self._quietly(self._commands.find(self.name, command_id))
        if earlier:
            self._reply(command_id, earlier.answer or self._unstored.get(command_id, {"status": "accepted"}))
        return earlier is not None

    def _is_within_rate(self, command: Command) -> bool:
        is_later_part = command.part and self._packer.holds(command.run)
        return command.action == "abort" or (self._part_rate if is_later_part else self._rate).admits()

    async def _obey(self, command: Command) -> None:
        self._clock.require_unexpired(command)
        allowed = dict.fromkeys((*self._served.allow, "abort"))
        if not allowed.keys() & protocol.PERMITTED_BY.get(command.action, {command.action}):
            raise InputError(
                f"{command.action} is not allowed on this loop; the service file allows {', '.join(allowed)}"
            )
        if command.action == "abort":
            await self._abort(command)
        elif command.action in _QUERIES:
            if self._fetches >= MAX_WAITING:
                raise InputError(_TOO_FREQUENT)
            self._start_fetch(command)
        else:
            await self._start(command)

    async def _start(self, command: Command) -> None:
        self._require_idle()
        plan = await asyncio.to_thread(self._plan, command)
        self._require_idle()
        running, run_id = _Running(command.id), new_run_id()
        self._occupy(running, "designing" if command.action == "design" else "checking", command.action)
        try:
            await self._audit.accepted(command, f"run {run_id}" * (command.action != "check"))
            await self._commands.add(self.name, command, run=run_id)
        except BaseException:
            self._vacate()
            raise
        self._reply(command.id, {"status": "accepted"})
        self._tasks.create_task(self._do(command, plan, run_id, running))

    def _plan(self, command: Command) -> Plan[Result]:
        """It reads the disk. Raises InputError."""
        if command.action == "tune":
            return Tune(command.goal or {}, ceiling=self._served.ceiling).plan(self._installation)
        if command.action == "apply":
            proposal = self._installation.own_run(command.run or "")
            return Apply(proposal.id, self._served.ceiling).plan(self._installation)
        if command.action == "design":
            return Propose(command.run or "", command.goal or {}, command.gains).plan(self._installation)
        if command.action == "check":
            return Check().plan(self._installation)
        return Rollback().plan(self._installation)

    def _require_idle(self) -> None:
        if self._closing.is_set():
            raise InputError(_STOPPING)
        if self._running:
            what = f"command {self._running.id}" if self._running.id else "the recovery of a killed run"
            raise InputError(f"the loop is busy with {what}")

    async def _do(self, command: Command, plan: Plan[Result], run_id: str, running: _Running) -> None:
        answer = (await self._runner.job(plan, run_id, sender(command), running.stop)).as_json()
        outcome = await self._store(command.id, command.action, answer)
        self._vacate()
        self.view.state.update(outcome)
        self._post_result(command.id, answer)
        ended = {"status": "ok", "reason": f"Command {command.id} has ended as {answer['status']}."}
        if answer["status"] == "needs_attention":
            ended = {"status": "needs_attention", "reason": answer["reason"]}
        for abort_id in running.aborts:
            await self._store(abort_id, "abort", ended)
            self._post_result(abort_id, ended)

    async def _abort(self, command: Command) -> None:
        """It works even if nothing can be written."""
        running = self._running
        if not (running and running.id):
            answer = {"status": "ok", "reason": "No command is running on this loop."}
            await self._quietly(self._commands.add(self.name, command, answer=answer))
            await self._audit.other(command.id, command, "ok")
            self._reply(command.id, answer)
            return
        if len(running.aborts) >= MAX_WAITING:
            raise InputError("the run is already being aborted")
        running.stop.set(f"aborted by {sender(command)}")
        running.aborts.append(command.id)
        self._reply(command.id, {"status": "accepted"})
        await self._quietly(self._commands.add(self.name, command))
        await self._quietly(self._audit.accepted(command, f"stops command {running.id}"))

    def _start_fetch(self, command: Command) -> None:
        if not self._closing.is_set():
            self._fetches += 1
            answer = self._fetch if command.action == "fetch" else self._list_runs
            self._tasks.create_task(answer(command))  # an abort must not wait behind the packing

    async def _list_runs(self, command: Command) -> None:
        home, key = self._installation.home, self._installation.key
        try:
            listed = await asyncio.to_thread(runs_of, home, {key}, protocol.LISTED_RUNS)
        except (InputError, OSError):
            await self._refuse(command.id, command, "the agent cannot read its runs")
        else:
            await self._audit.other(command.id, command, "ok")
            # The warnings name paths, and may be of other loops' runs.
            self._reply(command.id, listed.model_copy(update={"warnings": []}).as_json())
        finally:
            self._fetches -= 1

    async def _fetch(self, command: Command) -> None:
        try:
            room = protocol.part_bytes_within(self._outbox.limit.bytes, self.view.site, self.name)
            size = min(room, command.part_bytes or room)
            async with self._packing:
                part = await asyncio.to_thread(self._packer.part, command.run or "", command.part or 0, size)
        except InputError as error:
            await self._refuse(command.id, command, str(error))
        else:
            await self._audit.other(command.id, command, "ok")
            again = partial(self._start_fetch, command)
            self._outbox.add_reply(Message(*self._addressed(command.id, part.as_json()), send_smaller=again))
        finally:
            self._fetches -= 1

    async def _look_after(self) -> None:
        """Finishes what the last agent left, and then keeps the state of the idle loop current."""
        recovery = await self._recover() if self._runner.awaits_recovery else None
        answers = {}
        for each in self._cut_short:
            answers[each.id] = (
                await asyncio.to_thread(
                    outcome_after_kill, self._installation, each.run, recovery, _CUT_SHORT
                )
                if each.run
                else recovery or Recovery(reason="The command has ended.")
            ).as_json()
            self.view.state.update(await self._store(each.id, each.action, answers[each.id]))
        if self._running and self._running.id is None:
            self._vacate()
        for command_id, answer in answers.items():
            self._post_result(command_id, answer)
        is_stale = True
        while not self._closing.is_set():
            # Opening a serial port can restart its board. A journal means that someone else is at work.
            is_due = is_stale or bool(self._installation.loop.device.endpoint.host)
            if is_due and not (self._running or self._runner.has_journal):
                await self._quietly(self._runner.look())
            is_stale = self._runner.awaits_recovery
            with suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), RECOVERY_PERIOD if is_stale else LOOK_PERIOD)
            await self._audit.write_count()
            if self._runner.awaits_recovery and not self._running:
                self._occupy(_Running(None), "recovering")
                await self._recover()
                self._vacate()

    async def _recover(self) -> Recovery:
        recovery, last = await self._runner.recover(), self.view.state["last"]
        if not last or last["reason"] != recovery.reason:
            log.warning("%s: %s", self.name, recovery.reason)
        self.view.state["last"] = {"id": None, "action": "recover", "run": None} | recovery.as_json()
        return recovery

    async def _store(self, command_id: str, action: str, answer: Answer) -> Answer:
        """Returns the entries of the state that follow from this final answer."""
        status, reason = answer["status"], answer.get("reason", "done")
        log.info("%s: command %s: %s: %s", self.name, command_id, status, reason)
        try:
            await self._commands.finish(self.name, command_id, answer)
        except StorageError as error:
            log.error("%s: %s", self.name, error)
            self._unstored[command_id] = answer
        if action in ("abort", "check"):
            return {}
        last = {"id": command_id, "action": action} | {k: answer.get(k) for k in ("status", "run", "reason")}
        proposal = answer if answer["status"] == "proposed" else self.view.state["proposal"]
        outcome = {"last": last, "proposal": proposal}
        await self._quietly(self._commands.save_state(self.name, outcome))
        return outcome

    def _occupy(self, running: _Running, phase: str, action: str = "recover") -> None:
        self._running = running
        self.view.state.update(
            phase=phase, progress=0.0, busy=True, command=running.id, action=action, model=None
        )

    def _vacate(self) -> None:
        self._running = None
        self.view.state.update(phase="idle", progress=0.0, busy=False, command=None, action=None, model=None)

    async def _refuse(self, command_id: str, command: Command | None, reason: str) -> None:
        await self._audit.other(command_id, command, "refused", reason)
        self._reply(command_id, _refusal(reason))

    def _addressed(self, command_id: str, answer: Answer) -> tuple[str, str]:
        topic = protocol.topic(self.view.site, self.name, "reply", command_id)
        return topic, protocol.encode(answer | {"id": command_id})

    def _reply(self, command_id: str, answer: Answer) -> None:
        self._outbox.add_reply(Message(*self._addressed(command_id, answer)))

    def _post_result(self, command_id: str, answer: Answer) -> None:
        delivered = partial(self._mark_delivered, command_id)
        self._outbox.add_result(Message(*self._addressed(command_id, answer), on_delivery=delivered))

    async def _mark_delivered(self, command_id: str) -> None:
        await self._quietly(self._commands.mark_delivered(self.name, command_id))

    async def _quietly(self, step: Awaitable[Outcome]) -> Outcome | None:
        """For steps whose failure must not keep an answer back."""
        try:
            return await step
        except Exception as error:
            log.error("%s: %s", self.name, error, exc_info=not isinstance(error, InputError))
            return None


def _refusal(reason: str) -> Answer:
    return {"status": "refused", "reason": reason}
