"""Whether anything is still at the place where a device used to be. Nothing is sent to it."""

import os
import socket
from contextlib import suppress

from drivers.url import Endpoint


def is_same_place(one: Endpoint, other: Endpoint) -> bool:
    """Under two names: a link and its port, or a host's name and its address. It may wait for DNS."""
    with suppress(OSError):
        if one.host and other.host:
            return one.port == other.port and bool(_addresses(one.host) & _addresses(other.host))
        return os.path.samefile(one.path, other.path) if os.name == "posix" else one.path == other.path
    return False


def _addresses(host: str) -> set[object]:
    return {address[0] for *_, address in socket.getaddrinfo(host, None)}


def is_occupied(endpoint: Endpoint, timeout: float) -> bool:
    """A serial port is not opened, since that can restart its board."""
    if endpoint.host:
        with suppress(OSError), socket.create_connection((endpoint.host, endpoint.port), timeout):
            return True
        return False
    if os.name == "posix":
        return os.path.exists(endpoint.path)
    from serial.tools.list_ports import comports

    return any(port.device.upper() == endpoint.path for port in comports())
