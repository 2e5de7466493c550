"""What every table of the loop file's [device] section has in common."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictStr

_LONGEST_TEXT = 500


def must(holds: Callable[[Any], object], complaint: str) -> AfterValidator:
    """A check on a value, for `Annotated`. In `complaint`, {} stands for the value."""

    def check(value: object) -> object:
        if not holds(value):
            raise ValueError(complaint.format(value))
        return value

    return AfterValidator(check)


def printable_up_to(longest: int) -> AfterValidator:
    complaint = f"it must be 1 to {longest} printable characters"
    return must(lambda text: text.strip() and text.isprintable() and len(text) <= longest, complaint)


# Strict, so that true and "5" are not taken for numbers. A whole number still passes as a Number.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
WholeNumber = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[StrictStr, printable_up_to(_LONGEST_TEXT)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
