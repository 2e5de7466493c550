"""Runs a command on a remote loop: consent, signals, progress, and the result."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Mapping
from contextlib import closing
from typing import Any, TypeVar

from hil.cli.commands.remote import text
from hil.cli.commands.remote.options import DEFAULT_BROKER, PASSWORD_VARIABLE, VARIABLES
from hil.cli.terminal.output import Output, say
from hil.cli.terminal.process import stop_on_signals
from hil.cli.terminal.progress import Progress
from hil.cli.terminal.questions import confirm
from hil.errors import InputError
from hil.service.client.consent import consent_text
from hil.service.client.download import download
from hil.service.client.messages import printable
from hil.service.client.naming import full_run_id
from hil.service.client.remote_loop import Access, RemoteLoop, Target, remote_loop, survey
from hil.workflows.fetch import store_run
from hil.workflows.inputs import Goal, Home, run_to_end, this_user, validated
from hil.workflows.serve import BrokerSettings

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
    return Access(settings, timeout, printable(this_user())[:64])


class Remote:
    """Each method is a command. It prints its result, and returns it."""

    def __init__(self, access: Access, output: Output) -> None:
        self._access, self._output = access, output

    def list_loops(self, site: str | None = None) -> dict[str, Any]:
        fleet = run_to_end(survey(self._access, site))
        sites = []
        for name in fleet.sites:
            loops = [s.model_dump(exclude={"proposal"}) | {"loop": k} for k, s in fleet.loops(name).items()]
            sites.append({"site": name, "online": fleet.statuses.get(name) == "online", "loops": loops})
        result: dict[str, Any] = {"status": "ok", "sites": sites}
        if not sites:
            result["reason"] = (
                f"No {f'site {site}' if site else 'site'} is known at {self._access.settings.broker}: no "
                "agent has connected, or the broker does not let this user watch."
            )
        return self._finish(result, lambda: text.fleet_text(result))

    def show(self, name: str) -> dict[str, Any]:
        target = Target.parse(name)
        loop = self._look_at(target)
        result = loop.state.model_dump() | {"status": "ok", "online": loop.is_online, **target._asdict()}
        if not loop.is_online:
            reason = f"the agent of {target.site} is offline, so this state may be out of date"
            result |= {"status": "unreachable", "reason": reason}
        elif not loop.state.hears_commands:
            result |= {"status": "unreachable", "reason": loop.deafness}
        return self._finish(result, lambda: text.state_text(result, target))

    def tune(self, name: str, goal: Mapping[str, Any], *, yes: bool) -> dict[str, Any]:
        validated(Goal, goal, section="goal")
        return self._job(Target.parse(name), "tune", yes, goal=dict(goal) or None)

    def apply(self, name: str, run: str, *, yes: bool) -> dict[str, Any]:
        target = Target.parse(name)
        run = full_run_id(run, lambda: self._look_at(target).state, to_apply=True)
        return self._job(target, "apply", yes, run=run)

    def rollback(self, name: str, *, yes: bool) -> dict[str, Any]:
        return self._job(Target.parse(name), "rollback", yes)

    def abort(self, name: str) -> dict[str, Any]:
        return self._ask(Target.parse(name), "abort")

    def fetch(self, name: str, run: str) -> dict[str, Any]:
        target = Target.parse(name)
        run = full_run_id(run, lambda: self._look_at(target).state, to_apply=False)
        packed = self._on_loop(target, lambda loop: download(loop, run))
        fetched = store_run(Home.default(), packed, run, target.loop)
        words = f"Run {run} is stored in {fetched.folder}. The local commands open it by its id."
        return self._finish(fetched.as_json(), lambda: words)

    def _on_loop(self, target: Target, work: Callable[[RemoteLoop], Awaitable[Result]]) -> Result:
        async def visit() -> Result:
            async with remote_loop(self._access, target) as loop:
                return await work(loop)

        return run_to_end(visit())

    def _look_at(self, target: Target) -> RemoteLoop:
        return self._on_loop(target, lambda loop: asyncio.sleep(0, loop))

    def _job(self, target: Target, action: str, yes: bool, **fields: Any) -> dict[str, Any]:
        loop = self._look_at(target)  # no connection is held while the user thinks
        loop.require_ready(action)
        say(consent_text(target, self._access.settings.broker, action, loop.state, fields))
        if not yes:
            confirm()
        return self._ask(target, action, **fields)

    def _ask(self, target: Target, action: str, **fields: Any) -> dict[str, Any]:
        async def ask(loop: RemoteLoop) -> dict[str, Any]:
            stop_on_signals(lambda _: self._access.interrupted.set())
            return await loop.ask(action, progress, **fields)

        with closing(Progress()) as progress:
            result = self._on_loop(target, ask)
        return self._finish(result, lambda: text.result_text(result, target, verbose=self._output.verbose))

    def _finish(self, result: dict[str, Any], words: Callable[[], str]) -> dict[str, Any]:
        self._output.finish_safely(result, words)  # an agent may send any shape
        return result
