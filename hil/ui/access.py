"""Who gets in. Every request passes here: pages, files, calls and the socket alike."""

import secrets

from aiohttp import web
from aiohttp.typedefs import Handler

from hil.ui.listening import Listener

_TOKEN_BYTES = 24
_HEADERS = {
    # plotly.js sets styles of its own. No script may come from anywhere but this server's files.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_NO_TOKEN = "This needs the token. Open the whole address that `hil ui` printed when it started."


class Access:
    """A browser sends a cookie to every port of a host, and so to other programs' servers too.

    The cookie is therefore a second secret, which only lets a browser look. To act takes the token itself,
    which the page keeps where no other origin can read it.
    """

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._token, self._pass = secrets.token_hex(_TOKEN_BYTES), secrets.token_hex(_TOKEN_BYTES)
        self._cookie = f"hil-{listener.socket.getsockname()[1]}"
        self.url = f"{listener.scheme}://{listener.hosts[0]}/?token={self._token}"

    def is_token(self, given: str) -> bool:
        return _is_same(given, self._token)

    @web.middleware
    async def admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        headers = request.headers
        host, origin = headers.get("Host", "").lower(), headers.get("Origin")
        if host not in self._listener.hosts:
            raise web.HTTPForbidden(text="The workbench is not known by this host's name.")
        if origin is not None and origin.lower() != f"{self._listener.scheme}://{host}":
            raise web.HTTPForbidden(text="The workbench takes no request from another site's page.")
        is_in_address = self.is_token(request.query.get("token", ""))
        has_token = is_in_address or _is_same(headers.get("Authorization", ""), f"token {self._token}")
        # An image or a script on another page comes with no Origin, but the browser tells where it is from.
        is_looking = request.method in ("GET", "HEAD") and headers.get("Sec-Fetch-Site", "none") in (
            "none",
            "same-origin",
        )
        if not (has_token or (is_looking and _is_same(request.cookies.get(self._cookie, ""), self._pass))):
            raise web.HTTPForbidden(text=_NO_TOKEN)
        response = await handler(request)
        if is_in_address and not response.prepared:
            is_secure = bool(self._listener.tls)
            response.set_cookie(self._cookie, self._pass, httponly=True, samesite="Strict", secure=is_secure)
        return response


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers.pop("Server", None)


def _is_same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())
