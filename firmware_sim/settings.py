"""The base of every table under [emulator]."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from drivers.settings import must

_RISING = must(lambda ends: ends[0] < ends[1], "must be [low, high], with low below high")
# Strict, so that `true` and "3" are refused; whole numbers still pass. The bound keeps every product finite.
Number = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e15)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e15)]


Ends = Annotated[tuple[Number, Number], _RISING]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class StartingGains(Settings):
    """Ideal form, in seconds. The sign of `kc` is ignored: the device's `action` gives it."""

    kc: Number
    ti: NonNegative = 0.0  # 0 is no integral
    td: NonNegative = 0.0
    b: NonNegative | None = None  # the weights, for a device that has their registers
    c: NonNegative | None = None
