"""Rows of cells, from text or from a sheet."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

Row = tuple[int, list[str]]  # the line's number from 1, and its cells, trimmed


@dataclass(frozen=True)
class Grid:
    rows: Callable[[], Iterator[Row]]  # from the top each time, without empty rows
    separator: str | None = None
    # Names may hold the very spaces that separate. This gives a line split only at its wide gaps.
    split_widely: Callable[[int], list[str]] | None = None
