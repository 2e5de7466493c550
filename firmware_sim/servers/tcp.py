"""A TCP port that closes and reopens with the emulator's link."""

import asyncio
import os
import socket
from typing import cast

from firmware_sim.servers.session import OpenSession

MAX_CLIENTS = 64
MAX_UNSENT = 65536  # bytes; a client that reads none of its replies is then dropped


class _Connection(asyncio.Protocol):
    def __init__(self, port: "TcpPort") -> None:
        self._port = port
        self._session = port.open_session(self._send)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._port.is_open and len(self._port.connections) < MAX_CLIENTS:
            self._port.connections.add(self)
        else:
            self.drop()

    def data_received(self, data: bytes) -> None:
        self._session.receive(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._session.reset()
        self._port.connections.discard(self)

    def drop(self) -> None:
        self._transport.abort()

    def _send(self, reply: bytes) -> None:
        if self._transport.get_write_buffer_size() > MAX_UNSENT:
            self.drop()
        elif not self._transport.is_closing():
            self._transport.write(reply)


class TcpPort:
    """Opens and shuts without waiting, so that it is in step with the link as soon as plant time moves."""

    def __init__(self, host: str, number: int, open_session: OpenSession) -> None:
        self.open_session = open_session
        self.connections: set[_Connection] = set()
        self.is_open = False
        self._loop = asyncio.get_running_loop()
        self._server: asyncio.Server | None = None
        self._starting: asyncio.Task[None] | None = None
        found = socket.getaddrinfo(host, number, type=socket.SOCK_STREAM)
        found.sort(key=lambda entry: entry[0] != socket.AF_INET)  # every client can reach IPv4
        self._family, self._address = found[0][0], found[0][4]
        self._socket = self._bind()
        self._address = self._socket.getsockname()
        self.number: int = self._socket.getsockname()[1]

    def set_open(self, wanted: bool) -> None:
        if wanted and not self.is_open:
            self._socket.listen()
            self.is_open = True
            self._starting = self._loop.create_task(self._accept())
        elif self.is_open and not wanted:
            self.close()
            # Bound but not listening: callers are refused, and the number is not handed to anyone else.
            self._socket = self._bind()

    def close(self) -> None:
        self.is_open = False
        if self._starting is not None:
            self._starting.cancel()
        if self._server is not None:
            self._server.close()
            self._server = None
        self._socket.close()
        for connection in list(self.connections):
            connection.drop()

    def _bind(self) -> socket.socket:
        bound = socket.socket(self._family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        try:
            if os.name == "posix":  # on Windows this option would let two servers share the port
                bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if self._family == socket.AF_INET6:
                bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            bound.bind(self._address)
        except OSError:
            bound.close()
            raise
        return bound

    async def _accept(self) -> None:
        self._server = await self._loop.create_server(
            lambda: _Connection(self), sock=self._socket, start_serving=False
        )
        await self._server.start_serving()
