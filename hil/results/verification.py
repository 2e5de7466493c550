"""Given gains, held to each entry of a goal at each operating point."""

from pydantic import BaseModel, Field

from hil.results.design import DesignResult


class PointVerdict(BaseModel):
    name: str
    predicted: dict[str, float]
    misses: list[str]
    miss_of: dict[str, str] = Field(exclude=True)  # by entry


class EntryVerdict(BaseModel):
    limit: float
    worst: float
    at: str
    met: bool


class Verification(DesignResult):
    entries: dict[str, EntryVerdict] = {}
    points: list[PointVerdict] = []
    junit: str | None = None
