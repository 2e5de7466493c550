"""A static characteristic, such as that of a valve or of a pH probe."""

from dataclasses import dataclass

import numpy as np

from hil.model.arrays import Floats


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

    @property
    def bend(self) -> float:
        """The steepest slope over the flattest."""
        return float(self.slopes.max() / self.slopes.min())
