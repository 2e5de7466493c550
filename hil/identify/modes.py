"""Exact responses of x' = p x + u to an output that is held between uneven times."""

import numpy as np
from scipy.linalg import lapack

from hil.model.arrays import Floats

_ORIGIN = 1e-150  # stands for a pole at 0, so that expm1(p t) / p is t


class HeldInput:
    """Zero until the first of `times`; `end` is the last time at which it will be asked about.

    Responses take `values` as [signal, move], for several signals that move at these same times.
    """

    def __init__(self, times: Floats, values: Floats, end: float) -> None:
        moves = np.diff(values, prepend=0.0) != 0
        start = min(float(times[0]), end) - 1.0
        self.times = np.append(start, times[moves])
        self.values = np.append(0.0, values[moves])
        self._gaps = np.diff(self.times)
        self._end = max(end, float(self.times[-1]))
        self._moves = np.diff(self.values, prepend=0.0)
        self._area = np.append(0.0, np.cumsum(self.values[:-1] * self._gaps))

    def locate(self, when: Floats) -> tuple[np.ndarray, Floats]:
        """For each time, the move that is in force and how long ago it was made."""
        index = np.maximum(self.times.searchsorted(when, "right") - 1, 0)
        return index, np.maximum(when - self.times[index], 0.0)

    def weighted_by_what_follows(self, seconds: float) -> Floats:
        """The values if each move were multiplied by the input's mean over the `seconds` after it."""
        index, age = self.locate(self.times + seconds)
        means = (self._area[index] + self.values[index] * age - self._area) / seconds
        return np.cumsum(self._moves * means)

    def response(self, values: Floats, pole: complex, index: np.ndarray, age: Floats) -> np.ndarray:
        """From rest."""
        pole = pole or _ORIGIN
        states = _chain(pole, self._gaps, values[:, :-1])
        rates = states + values / pole
        response: np.ndarray = states.take(index, 1) + rates.take(index, 1) * np.expm1(pole * age)
        return response

    def bounded_response(self, values: Floats, pole: float, index: np.ndarray, age: Floats) -> Floats:
        """Of an unstable mode: run backwards from the end, where it decays and does not explode."""
        gaps = np.append(self._gaps, self._end - self.times[-1])
        next_states = _chain(-pole, gaps[:0:-1], -values[:, :0:-1])[:, ::-1]
        rates = next_states + values / pole
        response: Floats = next_states[:, index] + rates[:, index] * np.expm1(pole * (age - gaps[index]))
        return response


def _chain(pole: complex, gaps: Floats, values: Floats) -> np.ndarray:
    """x[0] = 0 and x[j+1] = e^(p gap) x[j] + u (e^(p gap) - 1) / p, as one bidiagonal solve."""
    growth = np.expm1(pole * gaps)
    bands = np.zeros((2, gaps.size + 1), growth.dtype, order="F")
    bands[1, :-1] = -1 - growth
    forcing = np.zeros((len(values), gaps.size + 1), growth.dtype)
    forcing[:, 1:] = values * (growth / pole)
    solve = lapack.ztbtrs if growth.dtype.kind == "c" else lapack.dtbtrs
    states: np.ndarray = solve(bands, forcing.T, uplo="L", diag="U")[0].T
    return states


def step_response(pole: complex, age: Floats, *, bounded: bool = False) -> np.ndarray:
    """To a unit step made `age` ago; a negative age lies before the step."""
    pole = pole or _ORIGIN
    if bounded:
        return -np.exp(pole * np.minimum(age, 0.0)) / pole
    return np.expm1(pole * np.maximum(age, 0.0)) / pole
