"""Settings in a device, other than its signals, that a run needs to find or to make."""

from typing import Annotated, Literal, Protocol, Self

from pydantic import Field, model_validator

from drivers.device import Signal
from drivers.points import Point
from drivers.registers import Codes
from drivers.settings import Text, WholeNumber


class HasSettings(Protocol):
    """A device whose loop file may list steps and preconditions. `key` names the point in a message."""

    async def read_setting(self, point: Point, key: str) -> float: ...

    async def write_setting(self, point: Point, raw: float, key: str) -> None: ...


def _require_writable(point: Point, *codes: int | None) -> None:
    if not point.is_writable:
        raise ValueError(f"it must be writable, but the {point.table} table is read-only")
    for code in codes:
        if code is not None and not point.holds(point.signed(code)):
            raise ValueError(f"the value {code} does not fit there")


class Precondition(Point):
    one_of: Codes = ()
    none_of: Codes = ()
    equals: Literal["sp"] | None = None  # it is scaled as that signal is
    otherwise: Text  # what is wrong if it fails, and what to do

    @model_validator(mode="after")
    def _check_test(self) -> Self:
        if sum(map(bool, (self.one_of, self.none_of, self.equals))) != 1:
            raise ValueError("give exactly one of one_of, none_of and equals")
        return self


class StepPort(Point):
    """Where a step is written. With `on` and `off` it is a command port, and gets those words alone."""

    on: WholeNumber | None = None
    off: WholeNumber | None = None

    @model_validator(mode="after")
    def _check_words(self) -> Self:
        if (self.on is None) != (self.off is None):
            raise ValueError("give both on and off, or neither")
        _require_writable(self, self.on, self.off)
        return self


class RestoreStep(Point):
    """A fixed write, sent once the loop is back."""

    does: Text  # completes "hil will ..."
    value: WholeNumber

    @model_validator(mode="after")
    def _check_value(self) -> Self:
        _require_writable(self, self.value)
        return self


class EnableStep(Point):
    """A setting that must hold `value` while hil writes, and that goes back afterwards."""

    does: Text
    value: WholeNumber
    write: StepPort | None = None
    undo: WholeNumber | None = None  # for a point that cannot be read: what is written at the end
    before: Annotated[tuple[Signal, ...], Field(max_length=12)] = ()  # the writes that need it; none is all
    otherwise: Text | None = None  # what to do if the device does not take it

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        if self.undo is not None and self.write:
            raise ValueError("a step with undo is never read, so its own address is where it is written")
        if not self.holds(self.signed(self.value)):
            raise ValueError(f"the value {self.value} does not fit there")
        if self.write is None or self.write.on is None:
            _require_writable(self.port, self.value, self.undo)
        return self

    @property
    def port(self) -> Point:
        return self.write or self

    @property
    def taking(self) -> int:
        """The raw number that takes the step."""
        return self.port.signed(self.value if self.write is None or self.write.on is None else self.write.on)

    def undoing(self, found: float) -> float:
        fixed = self.undo if self.write is None else self.write.off
        return found if fixed is None else self.port.signed(fixed)
