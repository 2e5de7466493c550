"""One command and one reply at a time, with a board whose replies do not say what they answer."""

import asyncio
from dataclasses import replace

from drivers.channels.serial_port import SerialChannel
from drivers.device import LinkError
from drivers.url import Endpoint

_PRESENT_BAUD, _OLDER_BAUD = 115200, 9600  # the older one is of firmware before 1.2.3
# Seconds after each greeting. A Leonardo answers the first. An Uno restarts when its port opens,
# and its boot loader is then left in peace.
_GREETING_WAITS = (2.0, 0.5, 0.5)
_QUIET_TIME = 0.05  # seconds of silence that show the last late reply to have come
_LONGEST_REPLY = 80  # bytes


class BoardLink:
    """A timeout leaves the port open, since reopening it would restart the board."""

    def __init__(self, endpoint: Endpoint, timeout: float) -> None:
        self.place = endpoint.place
        self._endpoint, self._timeout = endpoint, timeout
        self._bauds = [endpoint.baud, *[_OLDER_BAUD] * (endpoint.baud == _PRESENT_BAUD)]
        self._channel = SerialChannel(endpoint, timeout)
        self._is_in_step = False

    async def prepare(self) -> None:
        """Afterwards the next reply belongs to the next command."""
        if not self._channel.is_open:
            await self._open()
        elif not (self._is_in_step or await self._greet(self._timeout)):
            raise self._no_reply("VER")

    async def ask(self, command: str) -> str:
        """Sends exactly once."""
        await self.prepare()
        self._channel.discard_input()
        self._is_in_step = False  # until the reply is in hand, which also covers a cancel
        self._channel.send(f"{command}\n".encode("ascii"))
        deadline = asyncio.get_running_loop().time() + self._timeout
        while (line := await self._next_line(deadline)) is not None:
            if line and not _is_version(line):
                self._is_in_step = True
                return line
        raise self._no_reply(command)

    def distrust(self) -> None:
        """The last reply made no sense, so the true one may be yet to come."""
        self._is_in_step = False

    def close(self) -> None:
        self._channel.close(abruptly=True)

    async def _open(self) -> None:
        has_heard = self._is_in_step = False
        for baud in self._bauds:
            self._channel = SerialChannel(replace(self._endpoint, baud=baud), self._timeout)
            await self._channel.open()
            for wait in (*_GREETING_WAITS, self._timeout):
                if await self._greet(wait):
                    self._bauds = [baud]
                    return
            has_heard |= self._channel.has_heard
            self.close()
        advice = (
            "something else answered, so check the port and load the TCLab sketch"
            if has_heard
            else "check the cable, and that the TCLab sketch is loaded"
        )
        rates = " or ".join(map(str, self._bauds))
        raise LinkError(f"device.url: no TCLab answered VER at {self.place}, at {rates} baud; {advice}")

    async def _greet(self, wait: float) -> bool:
        """The board answers in order, so whatever comes before its version is stale."""
        clock = asyncio.get_running_loop().time
        self._channel.send(b"VER\n")
        deadline = clock() + wait
        while (line := await self._next_line(deadline)) is not None:
            if _is_version(line):
                # That may have answered an earlier greeting, with further replies behind it.
                while await self._next_line(clock() + _QUIET_TIME) is not None and clock() < deadline:
                    pass
                self._is_in_step = True
                return True
        return False

    async def _next_line(self, deadline: float) -> str | None:
        line = await self._channel.receive_line(deadline, _LONGEST_REPLY)
        return None if line is None else line.decode("ascii", "replace").strip()

    def _no_reply(self, command: str) -> LinkError:
        return LinkError(
            f"device.url: no reply to {command} from the TCLab at {self.place} within {self._timeout:g} s; "
            "check the cable and device.timeout"
        )


def _is_version(line: str) -> bool:
    return "tclab" in line.lower()
