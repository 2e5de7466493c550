"""The routes, and the life of the server."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

from aiohttp import web
from pydantic import ValidationError

from hil.errors import HilError, InputError
from hil.results.base import plain
from hil.ui.access import Access, add_headers
from hil.ui.calls import CALLS
from hil.ui.feed import Feed
from hil.ui.listening import Listening
from hil.ui.loops.listed import Answer
from hil.ui.workbench import TICK, Workbench
from hil.workflows.stored_runs import FileKind

log = logging.getLogger(__name__)
# It would report each malformed request, with the token if that was in its address.
_quiet = logging.Logger("aiohttp", logging.CRITICAL)

MAX_CALL_BYTES = 64 * 1024
_CHUNK = 256 * 1024  # bytes of an upload
_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_DOWNLOADS: dict[str, tuple[FileKind, str]] = {
    "report.html": ("report", "text/html"),
    "twin.toml": ("twin", "application/toml"),
    "samples.csv": ("samples", "text/csv"),
}


def _own_files() -> dict[str, Path]:
    """By address. No other file is ever served, so no address is turned into a path."""
    files = {f"/static/{each.relative_to(_STATIC).as_posix()}": each for each in _STATIC.rglob("*.*")}
    package = find_spec("plotly")
    assert package
    assert package.origin
    charts = Path(package.origin).with_name("package_data") / "plotly.min.js"
    return files | {"/": _STATIC / "index.html", "/static/plotly.js": charts}


class _Routes:
    def __init__(self, workbench: Workbench, access: Access) -> None:
        self._workbench, self._access, self._files = workbench, access, _own_files()

    def table(self) -> list[web.RouteDef]:
        return [
            *(web.get(address, self._file) for address, path in self._files.items() if path.suffix in _TYPES),
            web.get("/socket", self._socket),
            web.get("/download/{name}", self._download),
            web.post("/upload", self._upload),
            web.post("/call/{name}", self._call),
        ]

    async def _file(self, request: web.Request) -> web.StreamResponse:
        path = self._files[request.path]
        headers = {"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"}
        return web.FileResponse(
            path, headers=headers | {"Cache-Control": "no-cache"} if path.suffix == ".js" else headers
        )

    async def _socket(self, request: web.Request) -> web.StreamResponse:
        return await Feed(self._workbench, self._access).serve(request)

    async def _download(self, request: web.Request) -> web.StreamResponse:
        if (name := request.match_info["name"]) not in _DOWNLOADS:
            raise web.HTTPNotFound(text="There is no such file.")
        kind, content_type = _DOWNLOADS[name]
        try:
            stored = await self._workbench.loop(request.query.get("loop", "")).stored(
                request.query.get("run", "")
            )
            text = await self._workbench.desk.quick(stored.file, kind)
        except HilError as error:
            raise web.HTTPNotFound(text=str(error)) from None
        headers = {
            "Content-Disposition": f'attachment; filename="{stored.id}-{name}"',
            "Content-Security-Policy": "sandbox; default-src 'none'",
        }
        return web.Response(text=text, content_type=content_type, headers=headers)

    async def _upload(self, request: web.Request) -> web.StreamResponse:
        async def store() -> Answer:
            name, chunks = request.query.get("name", ""), request.content.iter_chunked(_CHUNK)
            upload = await self._workbench.uploads.add(name, request.content_length, chunks)
            return {"status": "ok", "file": upload.id}

        return await _answered(store)

    async def _call(self, request: web.Request) -> web.StreamResponse:
        if (kind := CALLS.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound(text="There is no such call.")
        body = await request.read()

        async def answer() -> Answer:
            try:
                call = kind.model_validate_json(body)
            except ValidationError as error:
                first = error.errors()[0]
                place, cause = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
                raise InputError(f"{place:.100}: {cause}" if place else cause) from None
            return await call.answer(self._workbench)

        return await _answered(answer)


async def _answered(work: Callable[[], Awaitable[Answer]]) -> web.Response:
    """A refusal is an answer like any other, with a status and a reason as at the terminal."""
    try:
        answer = await work()
    except HilError as error:
        answer = {"status": error.status, "reason": str(error)}
    except OSError as error:
        answer = {"status": "refused", "reason": f"a file or a connection failed: {error.strerror or error}"}
    except Exception as error:
        log.exception("A page's request failed.")
        answer = {"status": "aborted", "reason": f"hil failed with {error!r:.300}; this is a fault in hil"}
    return web.json_response(plain(answer))


async def serve(
    workbench: Workbench, listening: Listening, announce: Callable[[str], None], stop: asyncio.Event
) -> None:
    """Runs until `stop` is set and every loop is handed back. Raises HilError."""
    listener = listening.open()
    with closing(listener.socket):
        access = Access(listener)
        app = web.Application(middlewares=[access.admit], client_max_size=MAX_CALL_BYTES)
        app.on_response_prepare.append(add_headers)
        app.add_routes(_Routes(workbench, access).table())
        runner = web.AppRunner(
            app, access_log=None, logger=_quiet, shutdown_timeout=TICK, auto_decompress=False
        )
        async with workbench.running():
            await runner.setup()
            try:
                await web.SockSite(runner, listener.socket, ssl_context=listener.tls).start()
                announce(access.url)
                await stop.wait()
                await workbench.hand_back()  # while the tabs can still see it
                await asyncio.sleep(2 * TICK)
            finally:
                await runner.cleanup()
