"""Where the workbench listens. Beyond loopback that needs TLS."""

import ipaddress
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

from hil.errors import InputError

USUAL_PORT = 8750
_LOOPBACK, _LAST_PORT = "127.0.0.1", 65535


@dataclass(frozen=True)
class Listener:
    socket: socket.socket
    tls: ssl.SSLContext | None
    hosts: tuple[str, ...]  # as a browser's Host header may give them; the first is the one to tell of

    @property
    def scheme(self) -> str:
        return "https" if self.tls else "http"


@dataclass(frozen=True)
class Listening:
    """Each field is the flag of the same name."""

    listen: str | None = None
    port: int | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None

    def __post_init__(self) -> None:
        if not 0 <= (self.port or 0) <= _LAST_PORT:
            raise InputError(f"--port: it must be from 0 to {_LAST_PORT}")
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")

    def open(self) -> Listener:
        """Raises InputError."""
        name, tls = (self.listen or _LOOPBACK).strip("[]").lower(), self._tls()
        family, address = _resolved(name)
        if address.is_unspecified:
            raise InputError(f"--listen {name}: give the one name or address that browsers will use")
        if not (address.is_loopback or tls):
            raise InputError(
                f"--listen {name}: beyond loopback the token must not travel in the clear; add --tls-cert"
            )
        listening = self._bound(family, str(address))
        port = listening.getsockname()[1]
        names = [f"[{name}]" if ":" in name else name, *["localhost"] * address.is_loopback]
        is_implied = port == (443 if tls else 80)
        hosts = [*(f"{each}:{port}" for each in names), *names * is_implied]
        return Listener(listening, tls, tuple(hosts))

    def _bound(self, family: socket.AddressFamily, address: str) -> socket.socket:
        for port in (USUAL_PORT, 0) if self.port is None else (self.port,):
            try:
                return socket.create_server((address, port), family=family)
            except OSError as error:
                cause = str(error.strerror).partition(" (")[0]
        raise InputError(f"cannot listen at {address}, port {port}: {cause}; see --port and --listen")

    def _tls(self) -> ssl.SSLContext | None:
        if self.tls_cert is None:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.tls_cert, self.tls_key, password="")  # never ask at the terminal
        except ssl.SSLError:
            raise InputError(
                "--tls-cert, --tls-key: they must be a PEM certificate and its unencrypted key"
            ) from None
        except OSError as error:
            raise InputError(f"--tls-cert, --tls-key: {error.strerror}") from None
        return context


def _resolved(name: str) -> tuple[socket.AddressFamily, ipaddress.IPv4Address | ipaddress.IPv6Address]:
    try:
        family, *_, place = socket.getaddrinfo(name, None, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError):
        raise InputError(f"--listen {name!r:.80}: there is no such host") from None
    return family, ipaddress.ip_address(place[0])
