"""The device as the firmware really has it, where that is not what the loop file declares."""

from collections.abc import Collection
from typing import Any, Literal

from pydantic import ValidationError

from drivers.config import DeviceConfig
from drivers.device import Signal
from drivers.modbus.config import ModbusConfig
from drivers.modbus.registers import Register
from drivers.pid_form import PidForm
from firmware_sim.settings import NonNegative, Positive, Settings


class Truth(Settings):
    """How the firmware really has what the loop file leaves unverified."""

    form: Literal["ideal", "series"] | None = None
    derivative_filter: Positive | None = None
    derivative_on: Literal["pv", "error"] | None = None
    setpoint_weight: NonNegative | None = None


class TruePid(Settings):
    """Keys of [device.pid] as the firmware has them, whatever the loop file declares."""

    form: Literal["ideal", "series", "parallel"] | None = None
    p: Literal["gain", "gain_percent", "band_units", "band_percent"] | None = None
    i: Literal["seconds", "minutes", "per_second", "per_minute"] | None = None
    d: Literal["seconds", "minutes"] | None = None
    span: Positive | None = None
    action: Literal["reverse", "direct"] | None = None
    derivative_filter: Positive | None = None
    derivative_on: Literal["pv", "error"] | None = None
    setpoint_weight: NonNegative | None = None
    scan_time: Positive | None = None
    pv_filter: NonNegative | None = None


def true_form(declared: PidForm, really: Truth, pid: TruePid) -> PidForm:
    keys: dict[str, Any] = declared.model_dump()
    keys |= really.model_dump(exclude_none=True, include=set[str](declared.unverified))
    keys |= pid.model_dump(exclude_none=True)
    try:
        return PidForm.model_validate(keys)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise ValueError(f"emulator.controller.pid: {cause}") from None


def with_swapped_words(device: DeviceConfig, swapped: Collection[Signal]) -> DeviceConfig:
    if not swapped:
        return device
    key = "emulator.controller.swapped_words"
    if not isinstance(device, ModbusConfig):
        raise ValueError(f"{key}: only a Modbus device has words, and this one has no [device.registers]")
    changed: dict[str, Register] = {}
    for signal in swapped:
        register = device.registers.get(signal)
        if register is None:
            raise ValueError(f"{key}: this device has no {signal}")
        if register.width != 2:
            raise ValueError(f"{key}: {signal} is not a 32-bit value, so it has no two words to swap")
        changed[signal] = _swapped(register)
    return device.model_copy(update={"registers": device.registers.model_copy(update=changed)})


def _swapped(register: Register) -> Register:
    write = register.write and _swapped(register.write)
    return register.model_copy(update={"word_order": register.other_word_order, "write": write})
