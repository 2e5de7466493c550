"""What every result has."""

import math
from typing import Any

from pydantic import BaseModel

from hil.errors import Status


class Result(BaseModel):
    """A field that was never set is left out of the JSON."""

    status: Status = "ok"
    reason: str | None = None

    def as_json(self) -> dict[str, Any]:
        return dict(plain(self.model_dump(include={"status", *self.model_fields_set})))


def plain(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
