"""The [emulator.controller] table: where a controller differs from a well-behaved PLC."""

import math
from typing import Annotated, Literal

from pydantic import Field, StrictBool, StrictInt, field_validator

from drivers.config import DeviceConfig
from drivers.device import GAIN_SIGNALS, Signal
from drivers.modbus.points import Point
from firmware_sim.settings import Ends, NonNegative, Number, Positive, Settings
from firmware_sim.truth import TruePid, Truth, true_form, with_swapped_words

_KEPT_SIGNALS: tuple[Signal, ...] = ("out", "sp", "p", "i", "d")


class Preset(Point):
    """A setting as it is at power-up."""

    value: Annotated[StrictInt, Field(ge=-(2**31), lt=2**32)]


class Keep(Settings):
    """What the block makes of a setting, in the units in which a client reads it."""

    range: Ends | None = None
    step: Positive | None = None

    def kept(self, value: float) -> float:
        """The range comes last, so it holds even where its ends are not whole steps."""
        if self.step:
            value -= math.remainder(value, self.step)
        return min(max(value, self.range[0]), self.range[1]) if self.range else value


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
    pid: TruePid = TruePid()
    keeps: dict[Signal, Keep] = Field(default_factory=dict)
    setpoint_ramp: Positive | None = None  # PV units a second
    shows_working_setpoint: StrictBool = False
    gateway_poll: Positive | None = None  # seconds
    integral_resets: StrictBool = False
    sums_error: StrictBool = False
    latched_gains: StrictBool = False
    swapped_words: Annotated[tuple[Signal, ...], Field(max_length=16)] = ()
    assumed_scan_time: Positive | None = None  # seconds

    @field_validator("keeps")
    @classmethod
    def _check_keeps(cls, keeps: dict[Signal, Keep]) -> dict[Signal, Keep]:
        for signal, keep in keeps.items():
            if signal not in _KEPT_SIGNALS:
                raise ValueError(f"it is for {', '.join(_KEPT_SIGNALS)}, and not for {signal}")
            if signal in GAIN_SIGNALS and keep.range and keep.range[0] < 0:
                raise ValueError(f"the range of {signal} must not reach below 0")
        return keeps

    def true_device(self, device: DeviceConfig) -> DeviceConfig:
        if self.lock and self.lock > len(device.enable_steps) > 0:
            raise ValueError(f"emulator.controller.lock: device.enable has no step number {self.lock}")
        for signal in self.keeps:
            if signal not in device.signals:
                raise ValueError(f"emulator.controller.keeps: this device has no {signal}")
        pid = true_form(device.pid, self.really, self.pid)
        return with_swapped_words(device, self.swapped_words).model_copy(update={"pid": pid})

    def output_limits(self, out_range: tuple[float, float]) -> tuple[float, float]:
        keep = self.keeps.get("out")
        if keep is None or keep.range is None:
            return out_range
        lowest, highest = max(out_range[0], keep.range[0]), min(out_range[1], keep.range[1])
        if lowest >= highest:
            raise ValueError(
                "emulator.controller.keeps.out.range: it lies outside the controller's output limits, "
                f"{out_range[0]:g} to {out_range[1]:g}"
            )
        return lowest, highest
