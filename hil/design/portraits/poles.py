"""The normalised loop in frequency: the roots of A(s) = s^2 e^s + omega_c (s + omega_f), and its peaks."""

import math
from collections.abc import Callable

import numpy as np

from hil.model.arrays import Flags, Floats

TRIPLE_POLE = math.sqrt(2) - 2
TRIPLE_OMEGA_C = 2 * (math.sqrt(2) - 1) * math.exp(TRIPLE_POLE)
TRIPLE_OMEGA_F = 3 - 2 * math.sqrt(2)
TRIPLE_WEIGHT = -TRIPLE_OMEGA_F / TRIPLE_POLE

_HALVINGS = 36
_AXIS = 1j * np.geomspace(1e-3, 3.0, 400)
_PROPORTIONAL, _INTEGRAL = np.exp(-_AXIS) / _AXIS, np.exp(-_AXIS) / _AXIS**2


def real_roots(omega_c: Floats, omega_f: Floats) -> Floats:
    """As [3, loop], leftmost first. Where there is only one, it fills all three rows."""

    def value(s: Floats) -> Floats:
        return s**2 * np.exp(s) + omega_c * (s + omega_f)

    def slope(s: Floats) -> Floats:
        return (s**2 + 2 * s) * np.exp(s) + omega_c

    zero = np.zeros_like(omega_c)
    crest, trough = _bisect(slope, np.array([zero, zero]) + TRIPLE_POLE, np.array([zero - 2, zero]))
    far = -omega_f - 0.55 / omega_c  # s^2 e^s stays below 0.55, so A is negative here
    three = (omega_c < TRIPLE_OMEGA_C) & (value(crest) >= 0) & (value(trough) <= 0)
    below, above = np.where(three, [far, trough, trough], far), np.where(three, [crest, crest, zero], 0)
    return _bisect(value, below, above)


def root_weights(omega_c: Floats, omega_f: Floats) -> Floats:
    """The set-point weights that cancel each of `real_roots`. The paper takes the first, which is least."""
    return -omega_f / real_roots(omega_c, omega_f)


def crossover(omega_c: Floats, omega_f: Floats) -> Floats:
    return np.sqrt(omega_c * (omega_c / 2 + np.hypot(omega_c / 2, omega_f)))


def stable(omega_c: Floats, omega_f: Floats) -> Flags:
    """The gain crosses 1 only once, so the sign of the phase margin decides."""
    frequency = crossover(omega_c, omega_f)
    return np.arctan2(frequency, omega_f) > frequency


def stability_limit(omega_c: Floats) -> Floats:
    """The largest stable omega_f; 0 from omega_c = pi / 2 on."""
    zero = np.zeros_like(omega_c)
    frequency = _bisect(lambda w: w * np.sin(w) - omega_c, zero, zero + math.pi / 2)
    return np.where(omega_c < math.pi / 2, frequency / np.tan(frequency), 0.0)


def peak_sensitivity(omega_c: Floats, omega_f: Floats) -> Floats:
    """The larger of the peaks of |S| and |T|, for stable loops."""
    gains = np.column_stack([omega_c, omega_c * omega_f])
    real = gains @ np.array([_PROPORTIONAL.real, _INTEGRAL.real])
    square = gains**2 @ np.abs([_PROPORTIONAL, _INTEGRAL]) ** 2  # the two terms are at right angles
    peaks: Floats = np.sqrt((np.maximum(square, 1) / (1 + 2 * real + square)).max(axis=1))
    return peaks


def _bisect(function: Callable[[Floats], Floats], negative: Floats, positive: Floats) -> Floats:
    """Many brackets at once, each named by the sign of the function at its ends."""
    step = (positive - negative) / 2
    middle = negative + step
    for _ in range(_HALVINGS):
        step = step / 2
        middle = middle - np.sign(function(middle)) * step
    return middle
