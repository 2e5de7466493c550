"""Step responses from transfer functions, by Fourier inversion. Dead time stays exact."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.model.arrays import Complexes, Floats

# The inversion is periodic. Damping shrinks what wraps round but magnifies ripple late in the window,
# so it is mild and the last quarter is dropped.
_DAMPING = 3.0
_KEPT = 0.75


@dataclass(frozen=True)
class Inversion:
    step: float  # seconds between samples
    size: int  # samples in the periodic window

    @cached_property
    def times(self) -> Floats:
        return np.arange(int(self.size * _KEPT), dtype=float) * self.step

    @cached_property
    def s(self) -> Complexes:
        """Where the transfer function is to be evaluated."""
        turns = np.arange(self.size // 2 + 1, dtype=complex)
        return (_DAMPING + 2j * np.pi * turns) / (self.size * self.step)

    @cached_property
    def _kernel(self) -> Complexes:
        # Tapering the upper half of the band keeps a kink's ripple close to the kink.
        band = np.linspace(0, 1, self.s.size)
        return np.asarray(np.cos(np.pi * np.maximum(band - 0.5, 0)) ** 2 / self.s / self.step)

    @cached_property
    def _undamping(self) -> Floats:
        return np.asarray(np.exp(_DAMPING / (self.size * self.step) * self.times))

    @cached_property
    def _unit_lag(self) -> tuple[Complexes, Floats]:
        rate = 30 / (self.size * self.step)
        return (rate / (self.s + rate)) ** 2, 1 - (1 + rate * self.times) * np.exp(-rate * self.times)

    def step_response(self, values: Complexes, final: Floats | float = 0.0) -> Floats:
        """`values` holds a stable transfer function at `s` in its last axis; `final` is its static gain."""
        # Only the difference from a known response with the same end is inverted, since that dies out.
        settled = np.asarray(final)[..., None]
        lag, lag_response = self._unit_lag
        rest = np.fft.irfft((values - settled * lag) * self._kernel, self.size)[..., : self.times.size]
        response: Floats = rest * self._undamping + settled * lag_response
        return response
