"""A plant expression whose names range over intervals."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hil.errors import InputError
from hil.model.expression import parse_plant
from hil.model.plant import Plant

MAX_NAMES = 6
_GRID_POINTS = (1, 9, 5, 3, 3, 2, 2)  # along each interval, by the number of intervals
_SCATTERED = 24  # where a grid would be too large


@dataclass(frozen=True)
class IntervalPlant:
    """Members come by label, such as "K=1, L=2.5"."""

    expression: str
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.intervals) > MAX_NAMES:
            raise InputError(f"{len(self.intervals)} names are varied; the limit is {MAX_NAMES}")
        used = set(re.findall(r"\b[A-Za-z_]\w*", self.expression)) - {"s", "exp"}
        for name, (low, high) in self.intervals.items():
            if name not in used:
                raise InputError(f"{name!r:.40} cannot be varied: the plant has no such parameter")
            if not (math.isfinite(low) and math.isfinite(high) and low <= high):
                raise InputError(f"the interval of {name} must be two finite numbers, the lower first")

    def corners(self) -> dict[str, Plant]:
        return self._at(list(itertools.product((0.0, 1.0), repeat=len(self.intervals))))

    def throughout(self) -> dict[str, Plant]:
        """The corners, the centre, and more points on the edges and inside."""
        count = len(self.intervals)
        shares = list(itertools.product(np.linspace(0, 1, _GRID_POINTS[count]).tolist(), repeat=count))
        if _GRID_POINTS[count] == 2:
            shares += [(0.5,) * count, *map(tuple, np.random.default_rng(0).random((_SCATTERED, count)))]
        return self._at(shares)

    def _at(self, points: list[tuple[float, ...]]) -> dict[str, Plant]:
        members = {}
        for shares in points:
            ends = zip(self.intervals.items(), shares, strict=True)
            values = {name: float(low * (1 - share) + high * share) for (name, (low, high)), share in ends}
            label = ", ".join(f"{name}={value:.6g}" for name, value in values.items())
            try:
                members[label] = parse_plant(self.expression, values)
            except InputError as error:
                raise InputError(f"{error} (with {label})" if label else str(error)) from None
        return members
