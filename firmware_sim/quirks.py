"""The [emulator.controller] table: where a controller differs from a well-behaved PLC."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictInt

from drivers.config import DeviceConfig
from drivers.pid_form import PidForm
from drivers.points import Point
from firmware_sim.settings import NonNegative, Number, Positive, Settings


class Preset(Point):
    """A setting as it is at power-up."""

    value: Annotated[StrictInt, Field(ge=-(2**31), lt=2**32)]


class Truth(Settings):
    """How the firmware really has what the loop file leaves unverified."""

    form: Literal["ideal", "series"] | None = None
    derivative_filter: Positive | None = None
    derivative_on: Literal["pv", "error"] | None = None
    setpoint_weight: NonNegative | None = None


class Quirks(Settings):
    functions: Annotated[tuple[StrictInt, ...], Field(max_length=32)] | None = None
    silent_on_others: StrictBool = False
    most_words: Annotated[StrictInt, Field(ge=1, le=125)] = 125  # in one request
    whole_values: StrictBool = False  # a write to part of a wide value is refused
    unmapped: Literal["refused", "block_writes_dropped", "writes_dropped"] = "refused"
    bad_values: Literal["refused", "dropped"] = "refused"
    lock: Annotated[StrictInt, Field(ge=1)] | None = None  # the enable step, from 1, that writes need
    when_locked: Literal["refused", "dropped"] = "refused"
    panel_unlocks: StrictBool = False  # that step is acknowledged and dropped
    output_in_auto: Literal["ignored", "refused"] = "ignored"
    manual_entry: Literal["bumpless", "from_register"] = "bumpless"
    manual_preset: Number | None = None  # the output jumps here on entering manual
    integral_starts_at_output: StrictBool = False
    refresh: NonNegative = 0.0  # seconds for which the measurement holds each value
    memory: Annotated[tuple[Preset, ...], Field(max_length=64)] = ()
    really: Truth = Truth()

    def true_device(self, device: DeviceConfig) -> DeviceConfig:
        if self.lock and self.lock > len(device.enable) > 0:
            raise ValueError(f"emulator.controller.lock: device.enable has no step number {self.lock}")
        truth: dict[str, Any] = self.really.model_dump(
            exclude_none=True, include=set[str](device.pid.unverified)
        )
        pid: PidForm = device.pid.model_copy(update=truth)
        return device.model_copy(update={"pid": pid})
