"""A controller whose signals are Modbus registers."""

import asyncio
from collections.abc import Callable, Collection, Sequence

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from drivers.device import (
    WRITTEN_SIGNALS,
    DeviceError,
    LinkError,
    RangeError,
    Reading,
    RejectedError,
    Signal,
    Values,
)
from drivers.modbus.blocks import Block, plan_reads, plan_writes
from drivers.modbus.link import Answer, ModbusLink
from drivers.registers import Register, RegisterMap, Table

_READ_REQUESTS: dict[Table, type[ModbusPDU]] = {
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
}
_BUSY_PAUSES = (0.02, 0.05, 0.1)  # seconds before each repeat; "busy" means that nothing was done

_REFUSALS = {
    1: "it does not support this function; check the table",
    2: "it has no such address, or does not allow this there; wire addresses count from 0",
    3: "it does not accept this value or length",
    4: "it failed while carrying out the request",
}
# These are no verdict on the request: it may yet be carried out, or succeed later.
_DELAYS = {
    5: ("device.url", "the device took the request but has not finished it"),
    6: ("device.url", "the device stays busy"),
    10: ("device.unit", "the gateway has no path to this unit"),
    11: ("device.unit", "the gateway got no reply from this unit"),
}


class ModbusDevice:
    def __init__(self, link: ModbusLink, unit: int, registers: RegisterMap, now: Callable[[], float]) -> None:
        self._link = link
        self._unit = unit
        self._now = now
        self._registers = dict(registers.items())
        self._reads = [(block, f"when reading {block.keys}") for block in plan_reads(self._registers)]
        self._addresses_refusing_function_6: set[int] = set()

    async def read(self) -> Reading:
        values: dict[Signal, float] = {}
        times: list[float] = []
        for block, subject in self._reads:
            request = _READ_REQUESTS[block.table](address=block.address, count=block.count, dev_id=self._unit)
            answer = await self._ask(request, subject)
            if answer.reply.isError():
                raise self._error(answer.reply.exception_code, "read", block)
            values |= block.decode(answer.reply.registers or answer.reply.bits)
            times.append(answer.time)
        return Reading(times[0], values)

    async def peek(self, table: Table, address: int, count: int) -> list[int]:
        """The words or bits at any address, undecoded, for `hil check`."""
        request = _READ_REQUESTS[table](address=address, count=count, dev_id=self._unit)
        place = f"{table} address {address}"
        reply = (await self._ask(request, f"when reading {place}")).reply
        if reply.isError():
            failure = LinkError if reply.exception_code in _DELAYS else RejectedError
            raise failure(f"the device answers Modbus exception {reply.exception_code} for {place}")
        return [int(word) for word in (reply.registers or reply.bits)[:count]]

    async def write(self, values: Values) -> float:
        for signal in values:
            if signal not in WRITTEN_SIGNALS:
                raise RangeError(f"device.registers.{signal}: this signal is only ever read")
        words = {signal: self._encode(signal, value) for signal, value in values.items()}
        time = self._now()
        for block in self._plan_writes(values):
            answer = await self._write_block(block, [word for name in block.signals for word in words[name]])
            if answer.reply.isError():
                raise self._error(answer.reply.exception_code, "write", block)
            time = answer.time
        return time

    def stored_as(self, signal: Signal, value: float) -> float:
        return self._register(signal).decode(self._encode(signal, value))

    def writes_at_once(self, signals: Collection[Signal]) -> bool:
        return len(self._plan_writes(signals)) <= 1

    async def close(self) -> None:
        self._link.close()

    def _register(self, signal: Signal) -> Register:
        if signal not in self._registers:
            raise RangeError(f"device.registers.{signal}: the loop file gives no such register")
        return self._registers[signal]

    def _encode(self, signal: Signal, value: float) -> list[int]:
        register = self._register(signal)
        try:
            return register.encode(value)
        except RangeError as error:
            raise RangeError(f"device.registers.{signal}: {error}") from None

    def _plan_writes(self, signals: Collection[Signal]) -> list[Block]:
        return plan_writes([(signal, self._register(signal)) for signal in signals])

    async def _write_block(self, block: Block, words: Sequence[int]) -> Answer:
        address, unit, subject = block.address, self._unit, f"when writing {block.keys}"
        if block.table == "coil":
            return await self._ask(
                WriteSingleCoilRequest(address=address, bits=[bool(words[0])], dev_id=unit), subject
            )
        if len(words) == 1 and address not in self._addresses_refusing_function_6:
            answer = await self._ask(
                WriteSingleRegisterRequest(address=address, registers=words, dev_id=unit), subject
            )
            if answer.reply.exception_code != ExcCodes.ILLEGAL_FUNCTION:
                return answer
        answer = await self._ask(
            WriteMultipleRegistersRequest(address=address, registers=words, dev_id=unit), subject
        )
        # Remembered only on success: some devices also say "illegal function" while they are locked.
        if len(words) == 1 and not answer.reply.isError():
            self._addresses_refusing_function_6.add(address)
        return answer

    async def _ask(self, request: ModbusPDU, subject: str) -> Answer:
        for pause in _BUSY_PAUSES:
            answer = await self._link.exchange(request, subject)
            if answer.reply.exception_code != ExcCodes.DEVICE_BUSY:
                return answer
            await asyncio.sleep(pause)
        return await self._link.exchange(request, subject)

    def _error(self, code: int, action: str, block: Block) -> DeviceError:
        if code in _DELAYS:
            key, cause = _DELAYS[code]
            return LinkError(
                f"{key}: cannot {action} {block.keys} of unit {self._unit}: {cause} (Modbus exception {code})"
            )
        cause = _REFUSALS.get(code, "see its manual")
        return RejectedError(
            f"{block.keys}: the device refused to {action} {block.place}: {cause} (Modbus exception {code})"
        )
