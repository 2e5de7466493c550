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
