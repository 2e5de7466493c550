"""A static characteristic, such as that of a valve or of a pH probe."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from hil.model.arrays import Floats

LEVELS_OFF = 18.0  # the steepest slope over the flattest: nearly the most that a fit can show


@dataclass(frozen=True)
class Curve:
    """Straight lines between rising points, continued beyond the ends. With no points it changes nothing."""

    inputs: tuple[float, ...] = ()
    outputs: tuple[float, ...] = ()

    def __call__(self, values: Floats) -> Floats:
        if not self.inputs:
            return values
        slopes, within = self.slopes, np.clip(values, self.inputs[0], self.inputs[-1])
        beyond = (values - within) * np.where(values < within, slopes[0], slopes[-1])
        mapped: Floats = np.interp(within, self.inputs, self.outputs) + beyond
        return mapped

    @property
    def inverse(self) -> "Curve":
        return Curve(self.outputs, self.inputs)

    @property
    def slopes(self) -> Floats:
        return np.diff(self.outputs) / np.diff(self.inputs) if self.inputs else np.ones(1)

    def _piece(self, output: float) -> int:
        return bisect_left(self.outputs[1:-1], output)

    def slope_at(self, output: float) -> float:
        return float(self.slopes[self._piece(output)])

    def steep_range(self, output: float, share: float) -> tuple[float, float]:
        """The outputs about this one between which the slope keeps that share of what it is here."""
        slopes, corners, here = self.slopes, (-np.inf, *self.outputs[1:-1], np.inf), self._piece(output)
        flat = np.flatnonzero(slopes < share * slopes[here])
        below, above = flat[flat < here].max(initial=-1), flat[flat > here].min(initial=slopes.size)
        return float(corners[below + 1]), float(corners[above])

    @property
    def bend(self) -> float:
        """The steepest slope over the flattest."""
        return float(self.slopes.max() / self.slopes.min())
