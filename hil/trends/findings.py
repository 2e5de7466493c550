"""What the reader chose and what it left out, to be told to the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_LINES_SHOWN = 3


@dataclass
class Findings:
    columns: dict[str, Any] = field(default_factory=dict)
    times: dict[str, Any] = field(default_factory=dict)
    dialect: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def warn_of_rows(self, what: str, lines: Sequence[int] | np.ndarray) -> None:
        """Says nothing if there are no such rows."""
        if len(lines):
            shown = ", ".join(str(line) for line in lines[:_LINES_SHOWN])
            more = f" and {len(lines) - _LINES_SHOWN:,} more" if len(lines) > _LINES_SHOWN else ""
            self.warn(f"{what}: line{'s' * (len(lines) > 1)} {shown}{more}.")
