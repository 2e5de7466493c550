"""Reads a device's URL."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from urllib.parse import unquote, urlsplit

from drivers.schemes import NETWORK_SCHEMES, SCHEMES

_MODBUS_PORT = 502
_BAUD_RANGE = range(50, 12_000_001)
_CHOICES = {"parity": ("N", "E", "O"), "bytesize": ("7", "8"), "stopbits": ("1", "2")}
_OPTIONS = ("baud", *_CHOICES)
_TCLAB_OPTIONS = ("baud", "heater")


@dataclass(frozen=True)
class Endpoint:
    """A network endpoint has `host` and `port`; a serial one has `path` and the rest."""

    scheme: str
    host: str = ""
    port: int = 0
    path: str = ""
    baud: int = 0
    parity: str = "N"
    bytesize: int = 8
    stopbits: int = 1
    heater: int = 1  # of a TCLab

    @property
    def place(self) -> str:
        """Its name in messages."""
        return self.path or f"{self.host} port {self.port}"


def parse_url(text: str) -> Endpoint:
    """Raises ValueError with a cause that is fit to show to the user."""
    scheme, separator, rest = text.strip().partition("://")
    if not separator:
        raise ValueError(f"{text!r} is not a URL such as modbus-tcp://HOST:502 or serial:///dev/ttyACM0")
    if not rest.isprintable():
        raise ValueError(f"{text!r} holds a control character")
    scheme = scheme.lower()
    if scheme not in SCHEMES:
        raise ValueError(_unknown("scheme", scheme, SCHEMES))
    return _network_endpoint(scheme, rest) if scheme in NETWORK_SCHEMES else _serial_endpoint(scheme, rest)


def _network_endpoint(scheme: str, rest: str) -> Endpoint:
    expected = f"expected {scheme}://HOST or {scheme}://HOST:PORT, with a port from 1 to 65535"
    if re.search(r"[/?#@\s]", rest.removesuffix("/")):
        raise ValueError(f"{expected}, and no path, options, user name or spaces")
    try:
        parts = urlsplit(f"//{rest}")
        host, port = parts.hostname, parts.port
    except ValueError:
        raise ValueError(expected) from None
    if not host or port == 0:
        raise ValueError(expected)
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError(f"{host!r} is not a host name or an IP address") from None
    return Endpoint(scheme, host=host, port=port or _MODBUS_PORT)


def _serial_endpoint(scheme: str, rest: str) -> Endpoint:
    quoted_path, _, query = rest.partition("?")
    path = unquote(quoted_path)
    if re.fullmatch(r"/?COM[0-9]+/?", path, re.IGNORECASE):
        path = path.strip("/").upper()
    elif not path.startswith("/") or path == "/" or not path.isprintable():
        raise ValueError(f"expected a serial port, as in {scheme}:///dev/ttyUSB0 or {scheme}://COM3")
    options = _read_options(query, _TCLAB_OPTIONS if scheme == "tclab" else _OPTIONS)
    baud = options.get("baud", str(SCHEMES[scheme].baud))
    if not re.fullmatch(r"[0-9]{1,8}", baud) or int(baud) not in _BAUD_RANGE:
        raise ValueError(f"baud must be a whole number from {_BAUD_RANGE[0]} to {_BAUD_RANGE[-1]}")
    if scheme == "tclab" and int(baud) == 1200:
        raise ValueError("baud=1200 would send a Leonardo to its boot loader; a TCLab uses 115200 or 9600")
    if options.get("heater", "1") not in ("1", "2"):
        raise ValueError(f"heater must be 1 or 2, not {options['heater']!r}")
    if scheme == "modbus-rtu" and options.get("bytesize") == "7":
        raise ValueError("Modbus RTU needs bytesize=8; a device with 7 data bits speaks modbus-ascii")
    return Endpoint(
        scheme,
        path=path,
        baud=int(baud),
        parity=options.get("parity", "N"),
        bytesize=int(options.get("bytesize", 8)),
        stopbits=int(options.get("stopbits", 1)),
        heater=int(options.get("heater", 1)),
    )


def _read_options(query: str, known: Collection[str]) -> dict[str, str]:
    options: dict[str, str] = {}
    for option in filter(None, query.split("&")):
        name, _, value = option.partition("=")
        if name not in known:
            raise ValueError(_unknown("option", name, known))
        if name in options:
            raise ValueError(f"the option {name} is given twice")
        if name in _CHOICES and value.upper() not in _CHOICES[name]:
            raise ValueError(f"{name} must be {' or '.join(_CHOICES[name])}, not {value!r}")
        options[name] = value.upper()
    return options


def _unknown(kind: str, name: str, known: Collection[str]) -> str:
    nearest = get_close_matches(name.lower(), known, n=1, cutoff=0.4)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"the known ones are {', '.join(known)}"
    return f"unknown {kind} {name!r}; {hint}"
