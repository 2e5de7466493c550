"""The one interface through which the tuner knows a controller."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol, get_args

Signal = Literal["pv", "sp", "out", "mode", "p", "i", "d", "b", "c", "heartbeat", "fault", "uptime"]
Values = Mapping[Signal, float]

SIGNALS: tuple[Signal, ...] = get_args(Signal)
GAIN_SIGNALS: tuple[Signal, ...] = ("p", "i", "d", "b", "c")
WRITTEN_SIGNALS: tuple[Signal, ...] = ("sp", "out", "mode", *GAIN_SIGNALS, "heartbeat")

# The values of the signal "mode", whatever codes the device itself uses.
AUTO = 0.0
MANUAL = 1.0
OTHER_MODE = -1.0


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

    `time` is when the measurement was taken: the middle of the request that fetched it.
    """

    time: float
    values: Values
    scales: Values = field(default_factory=dict)  # of the signals whose scale is a setting in the device

    def __getitem__(self, signal: Signal) -> float:
        return self.values[signal]


class Device(Protocol):
    async def read(self) -> Reading:
        """Read every signal but the heartbeat, opening the link first if it is closed or broken."""

    async def write(self, values: Values) -> float:
        """Write once, never retrying, and return the time at which the last request took effect."""

    def stored_as(self, signal: Signal, value: float) -> float:
        """What `read` gives after `value` is written. Raises RangeError if it does not fit."""

    def writes_at_once(self, signals: Collection[Signal]) -> bool:
        """Whether one `write` of exactly these signals is a single request."""

    async def close(self) -> None:
        """Release the link. Never raises."""
