"""What every table of the loop file's [device] section has in common."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictStr

_LONGEST_TEXT = 500


def _printable(text: str) -> str:
    if not (text.strip() and text.isprintable() and len(text) <= _LONGEST_TEXT):
        raise ValueError(f"it must be 1 to {_LONGEST_TEXT} printable characters")
    return text


# Strict, so that true and "5" are not taken for numbers. A whole number still passes as a Number.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
WholeNumber = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[StrictStr, AfterValidator(_printable)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
