"""The socket, which keeps one tab up to date. A tab that is slow only misses the news in between."""

import asyncio
import json
import time
from contextlib import suppress
from typing import Any

from aiohttp import WSMsgType, web
from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from hil.results.base import plain
from hil.service.broker import end_tasks
from hil.ui.access import Access
from hil.ui.activity import Activity
from hil.ui.trend import Place
from hil.ui.workbench import TICK, Workbench

MOST_TABS = 32
_LONGEST_MESSAGE = 2048  # bytes, from a tab
_SIGN_OF_LIFE = 1.0  # seconds; without one a page could not tell a dead link from a quiet plant
_HEARTBEAT = 20.0  # seconds; a tab that does not answer for half as long is dropped


class _Wish(BaseModel):
    model_config = ConfigDict(extra="forbid")

    loop: str | None = None  # that the tab shows
    watch: bool = False  # it wants live values between jobs


class _Stop(BaseModel):
    """A browser has few connections for its calls, and they may all be waiting. This one never is."""

    stop: str  # the loop
    job: int
    token: str


_MESSAGE: TypeAdapter[_Stop | _Wish] = TypeAdapter(_Stop | _Wish)


class Feed:
    def __init__(self, workbench: Workbench, access: Access) -> None:
        self._workbench, self._access, self._wish = workbench, access, _Wish()
        self._socket = web.WebSocketResponse(
            heartbeat=_HEARTBEAT, max_msg_size=_LONGEST_MESSAGE, compress=False, timeout=TICK
        )
        self._overview = ""
        # By kind of activity: its number, how far the tab has got in its lines, and what it was last told.
        self._sent: dict[str, tuple[int, dict[tuple[str, str], Place], object]] = {}

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        if self._workbench.tabs >= MOST_TABS:
            raise web.HTTPServiceUnavailable(text=f"The workbench serves at most {MOST_TABS} tabs.")
        await self._socket.prepare(request)
        self._workbench.tabs += 1
        sending = asyncio.create_task(self._keep_sending())
        try:
            async for message in self._socket:
                if message.type == WSMsgType.TEXT:
                    with suppress(ValidationError):
                        self._obey(_MESSAGE.validate_json(message.data))
        finally:
            self._follow(_Wish())
            self._workbench.tabs -= 1
            await end_tasks(sending)
        return self._socket

    def _obey(self, message: _Stop | _Wish) -> None:
        if isinstance(message, _Wish):
            self._follow(message)
        elif self._access.is_token(message.token) and (loop := self._workbench.loops.get(message.stop)):
            loop.stop(message.job)
            self._workbench.refresh()

    def _follow(self, wish: _Wish) -> None:
        for each, change in ((self._wish, -1), (wish, 1)):
            if each.loop and each.watch:
                self._workbench.watchers[each.loop] += change
        self._workbench.watchers += {}  # forgets the loops that nobody watches
        self._wish, self._sent = wish, {}

    async def _keep_sending(self) -> None:
        with suppress(ConnectionError):
            next_sign = 0.0
            while True:
                if time.monotonic() >= next_sign:
                    next_sign = time.monotonic() + _SIGN_OF_LIFE
                    await self._socket.send_str("{}")
                if self._overview != self._workbench.overview:
                    self._overview = self._workbench.overview
                    await self._socket.send_str(self._overview)
                has_more = False
                if loop := self._workbench.loops.get(self._wish.loop or ""):
                    for kind, activity in (("job", loop.job), ("idle", loop.idle)):
                        if activity and (news := self._news(kind, activity)):
                            has_more |= any(line.get("more") for line in news["lines"])
                            await self._socket.send_str(json.dumps({"live": news | {"loop": loop.id}}))
                await asyncio.sleep(0 if has_more else TICK / 2)

    def _news(self, kind: str, activity: Activity) -> dict[str, Any] | None:
        number, places, told = self._sent.get(kind, (0, {}, None))
        details = plain(activity.details())
        state = activity.trend.count, details["phases"], details["remarks"], details["models"]
        if number != activity.number:
            places, told = {}, None
        if state == told:
            return None
        is_first, lines = not places, activity.trend.since(places)
        self._sent[kind] = activity.number, places, None if any(each.get("more") for each in lines) else state
        return {"kind": kind, "number": activity.number, "first": is_first, "lines": lines, **details}
