"""The device's side of Modbus, on pymodbus's framers and messages.

Its ready-made servers are not used: they cannot lose a reply, close their port or sit on a bare
pseudo-terminal.
"""

import time

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusIOException
from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsResponse, ReadDiscreteInputsResponse
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse, ReadInputRegistersResponse

from firmware_sim.emulator import ReplyLost
from firmware_sim.firmware import WriteRefused
from firmware_sim.servers.tables import IllegalAddress, Tables

MAX_UNFINISHED = 1024  # bytes; the longest frame, in ASCII, has 513
# Real seconds of silence that end an RTU frame. Far more than the 3.5 characters of the standard,
# since a busy computer can pause in the middle of one.
RTU_SILENCE = 0.1

_FRAMERS = {"modbus-tcp": FramerSocket, "modbus-ascii": FramerAscii}  # the others are RTU
# Function code: the table, the most items in one request, and the reply.
_READS: dict[int, tuple[str, int, type[ModbusPDU]]] = {
    1: ("coil", 2000, ReadCoilsResponse),
    2: ("discrete", 2000, ReadDiscreteInputsResponse),
    3: ("holding", 125, ReadHoldingRegistersResponse),
    4: ("input", 125, ReadInputRegistersResponse),
}
_WRITE_COIL, _WRITE_REGISTER, _WRITE_COILS, _WRITE_REGISTERS = 5, 6, 15, 16
_WRITES = (_WRITE_COIL, _WRITE_REGISTER, _WRITE_COILS, _WRITE_REGISTERS)
_COIL_STATES = (b"\x00\x00", b"\xff\x00")
_ECHOED_BYTES = 5  # a write is answered with its own function, address, and value or count


class ModbusResponder:
    def __init__(self, tables: Tables, scheme: str, unit: int) -> None:
        self._tables, self._unit = tables, unit
        self._decoder = DecodePDU(is_server=True)
        self._framer = _FRAMERS.get(scheme, FramerRTU)(self._decoder)
        self._unfinished = b""
        self._last_heard = 0.0

    def forget(self) -> None:
        self._unfinished = b""

    def respond(self, data: bytes) -> list[bytes]:
        now = time.monotonic()
        if isinstance(self._framer, FramerRTU) and now - self._last_heard > RTU_SILENCE:
            self.forget()
        self._last_heard = now
        data = self._unfinished + data
        replies = []
        while data:
            used, unit, transaction, request = self._framer.decode(data)
            if not used:
                break
            data = data[used:]
            if request and (reply := self._answer(unit, request)):
                replies.append(self._framer.encode(reply, unit, transaction))
        self._unfinished = data if len(data) <= MAX_UNFINISHED else b""
        return replies

    def _answer(self, unit: int, request: bytes) -> bytes | None:
        function = request[0]
        if unit != self._unit:
            # On a shared line the request is for someone else; over TCP a gateway says nobody is there.
            over_tcp = isinstance(self._framer, FramerSocket)
            return self._refusal(function, ExcCodes.GATEWAY_NO_RESPONSE) if over_tcp else None
        quirks = self._tables.quirks
        if quirks.functions is not None and function not in quirks.functions:
            return None if quirks.silent_on_others else self._refusal(function, ExcCodes.ILLEGAL_FUNCTION)
        try:
            if function in _READS:
                return self._read(self._decoder.decode(request))
            if function in _WRITES:
                return self._write(self._decoder.decode(request), request)
        except IllegalAddress:
            return self._refusal(function, ExcCodes.ILLEGAL_ADDRESS)
        except (ModbusIOException, WriteRefused):
            return self._refusal(function, ExcCodes.ILLEGAL_VALUE)
        except ReplyLost:
            return None
        return self._refusal(function, ExcCodes.ILLEGAL_FUNCTION)

    def _read(self, message: ModbusPDU) -> bytes:
        table, most, reply_type = _READS[message.function_code]
        if table in ("holding", "input"):
            most = self._tables.quirks.most_words
        if not 1 <= message.count <= most:
            return self._refusal(message.function_code, ExcCodes.ILLEGAL_VALUE)
        words = self._tables.read(table, message.address, message.count)
        if table in ("coil", "discrete"):
            return self._encode(reply_type(bits=[bool(word) for word in words]))
        return self._encode(reply_type(registers=words))

    def _write(self, message: ModbusPDU, request: bytes) -> bytes:
        function = message.function_code
        to_coils = function in (_WRITE_COIL, _WRITE_COILS)
        words = [int(bit) for bit in message.bits] if to_coils else message.registers
        miscounted = function in (_WRITE_COILS, _WRITE_REGISTERS) and len(words) != message.count
        if not words or miscounted or (function == _WRITE_COIL and request[3:5] not in _COIL_STATES):
            return self._refusal(function, ExcCodes.ILLEGAL_VALUE)
        if not to_coils and len(words) > self._tables.quirks.most_words:
            return self._refusal(function, ExcCodes.ILLEGAL_VALUE)
        table = "coil" if to_coils else "holding"
        self._tables.write(table, message.address, words, as_block=function == _WRITE_REGISTERS)
        return request[:_ECHOED_BYTES]

    def _refusal(self, function: int, code: ExcCodes) -> bytes:
        return self._encode(ExceptionResponse(function, code))

    def _encode(self, reply: ModbusPDU) -> bytes:
        return bytes([reply.function_code]) + self._decoder.encode(reply)
