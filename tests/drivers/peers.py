"""Scripted devices on loopback and pseudo-terminals. They share no code with the drivers or pymodbus."""

import os
import select
import socket
import struct
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from tests.support.terminals import raw_terminal

# Takes a request and gives the bytes to send back; none for silence.
Script = Callable[[bytes], bytes]

_POLL_TIME = 0.005


class Peer(ABC):
    """Takes each chunk that arrives for one request, which holds for short frames on these links."""

    url: str

    def __init__(self, script: Script) -> None:
        self.script = script
        self.requests: list[bytes] = []
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    def _serve(self) -> None: ...

    def _answer(self, request: bytes) -> None:
        self.requests.append(request)
        if reply := self.script(request):
            self.send(reply)


class TcpPeer(Peer):
    """Like a gateway, it sends to whichever connection is the newest."""

    def __init__(self, scheme: str, script: Script) -> None:
        super().__init__(script)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.connections: list[socket.socket] = []
        self.url = f"{scheme}://127.0.0.1:{self._listener.getsockname()[1]}"

    def send(self, data: bytes) -> None:
        with suppress(OSError):
            self.connections[-1].sendall(data)

    def hang_up(self) -> None:
        self.connections[-1].shutdown(socket.SHUT_RDWR)

    def _serve(self) -> None:
        watched = [self._listener]
        while not self._stopped.is_set():
            for ready in select.select(watched, [], [], _POLL_TIME)[0]:
                if ready is self._listener:
                    with suppress(OSError):  # on Windows, one that was reset meanwhile cannot be accepted
                        self.connections.append(ready.accept()[0])
                        watched.append(self.connections[-1])
                elif request := self._receive(ready):
                    self._answer(request)
                else:
                    watched.remove(ready)
        for connection in (self._listener, *self.connections):
            connection.close()

    @staticmethod
    def _receive(connection: socket.socket) -> bytes:
        try:
            return connection.recv(1024)
        except ConnectionError:
            return b""


class PtyPeer(Peer):
    def __init__(self, scheme: str, script: Script) -> None:
        super().__init__(script)
        self._master, self._slave = raw_terminal()
        self.path = os.ttyname(self._slave)
        self.url = f"{scheme}://{self.path}"

    def send(self, data: bytes) -> None:
        os.write(self._master, data)

    def _serve(self) -> None:
        while not self._stopped.is_set():
            if select.select([self._master], [], [], _POLL_TIME)[0]:
                self._answer(os.read(self._master, 1024))
        os.close(self._master)
        os.close(self._slave)


def make_peer(scheme: str, script: Script) -> Peer:
    return (TcpPeer if scheme.endswith("tcp") else PtyPeer)(scheme, script)


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def pdu_of(scheme: str, frame: bytes) -> bytes:
    if scheme == "modbus-tcp":
        return frame[7:]
    if scheme == "modbus-ascii":
        return bytes.fromhex(frame[3:-4].decode())
    return frame[1:-2]


def reply_frame(scheme: str, request: bytes, pdu: bytes) -> bytes:
    if scheme == "modbus-tcp":
        return request[:4] + struct.pack(">HB", len(pdu) + 1, request[6]) + pdu
    if scheme == "modbus-ascii":
        body = bytes.fromhex(request[1:3].decode()) + pdu
        return b":" + (body + bytes([-sum(body) & 0xFF])).hex().upper().encode() + b"\r\n"
    return request[:1] + pdu + crc(request[:1] + pdu)


class Memory:
    """A Modbus device with one bank of words and one of bits.

    Each entry of `mishaps` replaces one reply: a PDU in hex, or "" for silence.
    """

    def __init__(self, scheme: str, words: dict[int, int]) -> None:
        self.scheme = scheme
        self.words = dict(words)
        self.bits: dict[int, int] = {}
        self.mishaps: list[str] = []
        self.pdus: list[str] = []

    def __call__(self, request: bytes) -> bytes:
        pdu = pdu_of(self.scheme, request)
        self.pdus.append(pdu.hex(" ").upper())
        reply = bytes.fromhex(self.mishaps.pop(0)) if self.mishaps else self._carry_out(pdu)
        return reply and reply_frame(self.scheme, request, reply)

    def _carry_out(self, pdu: bytes) -> bytes:
        function, address, number = struct.unpack(">BHH", pdu[:5])
        if function in (1, 2):
            packed = sum(self.bits.get(address + offset, 0) << offset for offset in range(number))
            return bytes([function, 1, packed])
        if function in (3, 4):
            words = [self.words.get(address + offset, 0) for offset in range(number)]
            return struct.pack(f">BB{number}H", function, 2 * number, *words)
        if function == 5:
            self.bits[address] = int(number == 0xFF00)
        elif function == 6:
            self.words[address] = number
        else:
            self.words.update(enumerate(struct.unpack(f">{number}H", pdu[6:]), address))
        return pdu[:5]
