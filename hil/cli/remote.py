"""Runs a command on a remote loop: consent, signals, progress, and the result."""

import asyncio
import getpass
import math
import os
import socket
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from contextlib import closing
from typing import Any, TypeVar

from drivers.device import AUTO, MANUAL, Reading
from hil.cli import remote_text
from hil.cli.consent import confirm
from hil.cli.output import Output, say
from hil.cli.progress import Progress
from hil.cli.remote_options import DEFAULT_BROKER, PASSWORD_VARIABLE, VARIABLES
from hil.cli.signals import stop_on_signals
from hil.design.goal import Goal
from hil.errors import InputError
from hil.service import client_fetch
from hil.service.broker import BrokerSettings
from hil.service.client import Access, RemoteLoop, Target, Watcher, remote_loop, survey
from hil.service.client_messages import LoopState, Sample, printable
from hil.store.home import Home
from hil.store.runs import RUN_ID
from hil.tomlfile import validated

Result = TypeVar("Result")

_LONGEST_TIMEOUT = 3600.0  # seconds


def access_from(flags: Mapping[str, Any]) -> Access:
    """A flag overrides its environment variable."""
    entries: dict[str, Any] = {key: os.environ[v] for key, v in VARIABLES.items() if os.environ.get(v)}
    if "password_env" in flags:
        entries.pop("password_file", None)
    entries = {"broker": DEFAULT_BROKER} | entries | dict(flags)
    if "username" in entries and "password_file" not in entries and os.environ.get(PASSWORD_VARIABLE):
        entries.setdefault("password_env", PASSWORD_VARIABLE)
    timeout = entries.pop("timeout", Access.timeout)
    if not 0 < timeout <= _LONGEST_TIMEOUT:
        raise InputError(f"--timeout: it must be more than 0 and at most {_LONGEST_TIMEOUT:g} seconds")
    try:
        settings = validated(BrokerSettings, entries)
    except InputError as error:
        message = str(error).replace("set allow_plain", "add allow_plain")
        for key in ("allow_plain", "password_env", "password_file", "ca_file", "cert_file", "key_file"):
            message = message.replace(key, f"--{key.replace('_', '-')}")
        raise InputError(message) from None
    return Access(settings, timeout, _who())


def _who() -> str | None:
    try:
        return printable(f"{getpass.getuser()}@{socket.gethostname()}")[:64]
    except (OSError, KeyError):
        return None


class _RemoteProgress(Watcher):
    def __init__(self) -> None:
        self._progress, self._phase = Progress(), "idle"

    def state(self, state: LoopState) -> None:
        if state.phase not in (self._phase, "idle"):
            self._phase = state.phase
            self._progress.phase(state.phase[:200], state.progress)

    def sample(self, sample: Sample) -> None:
        pv, sp, out = (math.nan if value is None else value for value in (sample.pv, sample.sp, sample.out))
        mode = MANUAL if sample.mode == "manual" else AUTO
        reading = Reading(sample.time, {"pv": pv, "sp": sp, "out": out, "mode": mode})
        self._progress.sample(reading, sample.time_left)

    def tell(self, line: str) -> None:
        self._progress.tell(line)

    def close(self) -> None:
        self._progress.close()


def run_to_end(work: Coroutine[Any, Any, Result]) -> Result:
    # aiomqtt cannot use the default event loop of Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(work)


def _require_run_id(run: str) -> None:
    if not RUN_ID.fullmatch(run):
        raise InputError(f"{run!r:.100} is not a run's id, such as 20260314-093000-4f1c2a")


class Remote:
    """Each method is a command. It prints its result, and returns it."""

    def __init__(self, access: Access, output: Output) -> None:
        self._access, self._output = access, output

    def list_loops(self, site: str | None = None) -> dict[str, Any]:
        fleet = run_to_end(survey(self._access, site))
        sites = [
            {
                "site": name,
                "online": fleet.statuses.get(name) == "online",
                "loops": [
                    state.model_dump(exclude={"proposal"}) | {"loop": loop}
                    for loop, state in fleet.loops(name).items()
                ],
            }
            for name in fleet.sites
        ]
        result: dict[str, Any] = {"status": "ok", "sites": sites}
        if not sites:
            result["reason"] = (
                f"No {f'site {site}' if site else 'site'} is known at {self._access.settings.broker}: no "
                "agent has connected, or the broker does not let this user watch."
            )
        return self._finish(result, lambda: remote_text.fleet_text(result))

    def show(self, name: str) -> dict[str, Any]:
        target = Target.parse(name)
        loop = self._look_at(target)
        result = loop.state.model_dump() | {"status": "ok", "online": loop.is_online, **target._asdict()}
        if not loop.is_online:
            reason = f"the agent of {target.site} is offline, so this state may be out of date"
            result |= {"status": "unreachable", "reason": reason}
        return self._finish(result, lambda: remote_text.state_text(result, target))

    def tune(self, name: str, goal: Mapping[str, Any], *, yes: bool) -> dict[str, Any]:
        validated(Goal, goal, section="goal")
        return self._job(Target.parse(name), "tune", yes, goal=dict(goal) or None)

    def apply(self, name: str, run: str, *, yes: bool) -> dict[str, Any]:
        _require_run_id(run)
        return self._job(Target.parse(name), "apply", yes, run=run)

    def rollback(self, name: str, *, yes: bool) -> dict[str, Any]:
        return self._job(Target.parse(name), "rollback", yes)

    def abort(self, name: str) -> dict[str, Any]:
        return self._ask(Target.parse(name), "abort")

    def fetch(self, name: str, run: str) -> dict[str, Any]:
        target = Target.parse(name)
        _require_run_id(run)
        packed = self._on_loop(target, lambda loop: client_fetch.download(loop, run))
        folder = client_fetch.store(Home.default(), packed, run, target.loop)
        words = f"Run {run} is stored in {folder}. The local commands open it by its id."
        return self._finish({"status": "ok", "run": run, "folder": str(folder)}, lambda: words)

    def _on_loop(self, target: Target, work: Callable[[RemoteLoop], Awaitable[Result]]) -> Result:
        async def visit() -> Result:
            async with remote_loop(self._access, target) as loop:
                return await work(loop)

        return run_to_end(visit())

    def _look_at(self, target: Target) -> RemoteLoop:
        return self._on_loop(target, lambda loop: asyncio.sleep(0, loop))

    def _job(self, target: Target, action: str, yes: bool, **fields: Any) -> dict[str, Any]:
        loop = self._look_at(target)  # no connection is held while the user thinks
        loop.require_online()
        say(remote_text.consent_text(target, self._access.settings.broker, action, loop.state, fields))
        if not yes:
            confirm()
        return self._ask(target, action, **fields)

    def _ask(self, target: Target, action: str, **fields: Any) -> dict[str, Any]:
        async def ask(loop: RemoteLoop) -> dict[str, Any]:
            stop_on_signals(lambda _: self._access.interrupted.set())
            return await loop.ask(action, progress, **fields)

        with closing(_RemoteProgress()) as progress:
            result = self._on_loop(target, ask)
        return self._finish(result, lambda: remote_text.result_text(result, target))

    def _finish(self, result: dict[str, Any], words: Callable[[], str]) -> dict[str, Any]:
        def safe_words() -> str:
            try:
                return words()
            except Exception:  # an agent may send any shape, and the status must come out all the same
                return f"Status: {result['status']}. The rest has a form that only --json can show."

        self._output.finish(result, safe_words)
        return result
