"""What every stored format has in common."""

import json
import math
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from hil.errors import InputError

# A result that has come as plain JSON has null in place of infinity.
Figure = Annotated[float, BeforeValidator(lambda value: math.inf if value is None else value)]


class Stored(BaseModel):
    # JSON has no infinity, so it is written as the string "Infinity".
    model_config = ConfigDict(ser_json_inf_nan="strings")


Format = TypeVar("Format", bound=Stored)


def parse_stored(model: type[Format], text: str | bytes, path: Path) -> Format:
    """For a model whose `version` field defaults to the newest version."""
    try:
        data = json.loads(text)
        version, newest = data["version"], model.model_fields["version"].default
        if version > newest:
            raise InputError(
                f"{path} has format version {version}, and this hil reads up to {newest}; upgrade it"
            )
        return model.model_validate(data)
    except InputError:
        raise
    except (ValidationError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged and cannot be read") from None
