"""One device's use of a Modbus line. All devices of an event loop that name one port or gateway share it."""

import asyncio
import os
from dataclasses import replace
from weakref import WeakValueDictionary

from pymodbus.pdu import ModbusPDU

from drivers.device import LinkError
from drivers.modbus.line import Answer, Line, Timing
from drivers.url import Endpoint

_lines: WeakValueDictionary[tuple[int, str, int], Line] = WeakValueDictionary()


class ModbusLink:
    """Joins its line at the first request. The line closes when the last link has left it."""

    def __init__(self, endpoint: Endpoint, timing: Timing, *, echo: bool) -> None:
        self._endpoint, self._timing, self._echo = endpoint, timing, echo
        self._line: Line | None = None

    async def exchange(self, request: ModbusPDU, subject: str) -> Answer:
        self._line = self._line or self._join()
        return await self._line.exchange(request, subject, self._timing)

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            line.users -= 1
            if not line.users:
                line.close()

    def _join(self) -> Line:
        endpoint = self._endpoint
        host = "127.0.0.1" if endpoint.host == "localhost" else endpoint.host
        # A line keeps its event loop alive, so the id is not used again while the line is listed.
        key = id(asyncio.get_running_loop()), host or os.path.realpath(endpoint.path), endpoint.port
        line = _lines.get(key)
        if line is None or not line.users:
            line = _lines[key] = Line(endpoint, self._timing.timeout, echo=self._echo)
        elif (replace(line.endpoint, host=endpoint.host, path=endpoint.path), line.echo) != (
            endpoint,
            self._echo,
        ):
            raise LinkError(
                f"device.url: another loop is using {endpoint.place} with other settings; loops that share "
                "a line must agree on the scheme, baud, parity, bytesize, stopbits and echo"
            )
        line.users += 1
        return line
