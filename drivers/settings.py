"""What every table of the loop file's [device] section has in common."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

# Strict, so that true and "5" are not taken for numbers. A whole number still passes as a Number.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
WholeNumber = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
