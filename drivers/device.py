"""A device's signals, its readings and its failures, whatever its protocol."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

Signal = Literal["pv", "sp", "out", "mode", "p", "i", "d", "b", "c", "heartbeat", "fault", "uptime"]
Values = Mapping[Signal, float]

SIGNALS: tuple[Signal, ...] = get_args(Signal)
GAIN_SIGNALS: tuple[Signal, ...] = ("p", "i", "d", "b", "c")
WRITTEN_SIGNALS: tuple[Signal, ...] = ("sp", "out", "mode", *GAIN_SIGNALS, "heartbeat")

# The values of the signal "mode", whatever codes the device itself uses.
AUTO = 0.0
MANUAL = 1.0
OTHER_MODE = -1.0
# What a device with no PID reads as, besides its measurement and its output.
NO_PID: Values = {"mode": MANUAL, "sp": 0.0, "p": 0.0, "i": 0.0, "d": 0.0, "b": 1.0}
_FLOAT32_ROUNDING = 1e-6  # of a value


def mode_name(mode: float) -> str:
    return {AUTO: "auto", MANUAL: "manual"}.get(mode, "other")


class DeviceError(Exception):
    """A failure whose message is fit to show to the user."""


class LinkError(DeviceError):
    """No trustworthy answer came. A write that ends so may still have taken effect."""


class RejectedError(DeviceError):
    """The device answered and said no. Earlier parts of a split write may have taken effect."""


class RangeError(DeviceError):
    """A value does not fit its register or the device's PID form. Nothing was sent."""


@dataclass(frozen=True)
class Reading:
    """Every signal that the device has, scaled to its own engineering units.

    `time` is the middle of the request that fetched the measurement.
    """

    time: float
    values: Values
    scales: Values = field(default_factory=dict)  # of the signals whose scale is a setting in the device
    # Keys of [device] as the device itself has completed them, for a config with `describes_itself`.
    description: Mapping[str, object] = field(default_factory=dict)
    age: float = 0.0  # seconds by which the device's own time stamp puts the measurement before `time`
    fault: str = ""  # why pv is no number, where the device says. It completes "the sensor ..."

    @property
    def measured(self) -> float:
        return self.time - self.age

    def __getitem__(self, signal: Signal) -> float:
        return self.values[signal]


@dataclass(frozen=True)
class Finding:
    """Something that `hil check` points out. docs/commands.md lists the kinds."""

    kind: str
    signal: Signal | None
    message: str


class RawValue(NamedTuple):
    place: Mapping[str, str | int]  # in the device, by the loop file's keys
    words: list[int] | None  # None if it could not be read


@dataclass(frozen=True)
class Inspection:
    """Of a device that was asked for each signal alone."""

    values: Values = field(default_factory=dict)
    raw: Mapping[Signal, RawValue] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    was_answered: bool = False


Believable = Callable[[Signal, float], bool]


def same(one: float, other: float, tolerance: float = 0.0) -> bool:
    both_nan = math.isnan(one) and math.isnan(other)
    return both_nan or math.isclose(one, other, rel_tol=_FLOAT32_ROUNDING, abs_tol=tolerance)


def differing(wanted: Values, actual: Values) -> dict[Signal, float]:
    return {signal: value for signal, value in wanted.items() if not same(value, actual[signal])}


def gains_in(values: Values) -> dict[Signal, float]:
    return {signal: values[signal] for signal in GAIN_SIGNALS if signal in values}
