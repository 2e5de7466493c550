"""The poles that (36) leaves to its lam: the roots of m = s + a exp(-state_delay s) + lam b exp(-delay s)."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from hil.design.compensators.model import DelayModel
from hil.design.method import NotApplicableError
from hil.model.quasi import Quasi
from hil.model.roots import count_right_of
from hil.model.spectrum import rightmost_roots

_MOST_SHIFTS = 60
_LEAST_SHIFT = 1e-4  # over the dead time


@dataclass(frozen=True)
class StableRange:
    """Of the size of lam."""

    low: float
    high: float
    frequency: float  # of the oscillation at `high`, rad/s


def stabilised(model: DelayModel, lam: float) -> Quasi:
    return model.denominator + Quasi.polynomial([lam * abs(model.b)], model.delay)


def stable_range(model: DelayModel) -> StableRange:
    """Stability can change only where a root lies on the imaginary axis, so at a real -1 / G."""
    inverse = model.denominator.delayed(-model.delay) * Quasi.polynomial([-1 / abs(model.b)])
    omega = np.linspace(1e-6, 1, 2000) * (2 * math.pi / model.delay + 2 * abs(model.a))
    sides = np.sign(inverse(1j * omega).imag)
    crossings = [0.0] + [
        float(brentq(lambda w: inverse.at(1j * w).imag, omega[k], omega[k + 1]))
        for k in np.flatnonzero(sides[:-1] != sides[1:])
    ]
    edges = sorted([(0.0, 0.0)] + [(lam, w) for w in crossings if (lam := inverse.at(1j * w).real) > 0])
    for (low, _), (high, frequency) in pairwise(edges):
        if not count_right_of(stabilised(model, (low + high) / 2), -1e-9 / model.delay):
            return StableRange(low, high, frequency)
    raise NotApplicableError(
        f"no lam makes the model {model.plant.expression(4)} stable: its dead time is too long"
    )


def shifted(model: DelayModel) -> tuple[float, float]:
    """The lam that puts the rightmost root furthest left, by quasi-continuous shifting; and its real part."""
    span = stable_range(model)
    lam, shift = (span.low + span.high) / 2, 0.1 / model.delay
    root = rightmost_roots(stabilised(model, lam), 1)[0]
    for _ in range(_MOST_SHIFTS):
        slope = stabilised(model, lam).derivative().at(root)
        sensitivity = (-abs(model.b) * np.exp(-model.delay * root) / slope).real if slope else 0.0
        if shift * model.delay < _LEAST_SHIFT or not sensitivity:
            break
        tried = min(max(lam - shift / float(sensitivity), span.low), span.high)
        moved = rightmost_roots(stabilised(model, tried), 1)[0]
        if moved.real < root.real:
            lam, root = tried, moved
        else:
            shift /= 2
    return _double_root_near(model, root.real) or (lam, root.real)


def _double_root_near(model: DelayModel, s: float) -> tuple[float, float] | None:
    """The sensitivity is infinite at a double root, so shifting cannot quite reach one."""
    inverse = model.denominator.delayed(-model.delay)  # m = 0 where this is -lam |b|
    slope, start = inverse.derivative(), s
    curvature = slope.derivative()
    for _ in range(8):
        s -= (slope.at(s) / (curvature.at(s) or math.inf)).real
        if not abs(s - start) * model.delay < 1:
            return None
    lam = -inverse.at(s).real / abs(model.b)
    is_better = lam > 0 and s <= start and not count_right_of(stabilised(model, lam), s + 1e-3 / model.delay)
    return (lam, s) if is_better else None
