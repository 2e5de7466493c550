"""Gerov and Jovanovic's PI pole placement. Numbers in parentheses are the paper's equations."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property

from scipy.optimize import brentq
from scipy.special import lambertw

from hil.design.reduction import UnstableLag
from hil.model.pid import Pid, Structure
from hil.model.quasi import Quasi
from hil.model.roots import count_right_of
from hil.model.spectrum import rightmost_roots

Poles = tuple[complex, complex]  # a conjugate pair, or two reals; in 1/s

_DOUBLE = 1e-6  # poles closer than this share of their size are one double pole


def _free_term(model: UnstableLag, s: complex) -> complex:
    """The closed loop's poles solve this + kp s + ki = 0."""
    return s * (s - model.rate) * cmath.exp(model.delay * s) / model.slope


def leftmost_real_part(model: UnstableLag) -> float:
    """(17); twice this bounds the sum of two real poles, (23)."""
    return (model.rate - 1 / model.delay) / 2


def triple_pole(model: UnstableLag) -> float:
    """Where three real poles meet. No PI puts all its poles further left."""
    ratio = model.rate * model.delay
    return (ratio - 4 + math.sqrt(ratio**2 + 8)) / (2 * model.delay)


def largest_imaginary_part(model: UnstableLag, real: float) -> float:
    """(18): the integral gain is zero here, and negative beyond."""
    lean = (model.rate - real) * model.delay
    turn = brentq(lambda turn: math.cos(turn) - lean * math.sin(turn) / turn, 1e-12, math.pi / 2 + 1e-9)
    return float(turn / model.delay)


def dominant_imaginary_part(model: UnstableLag, real: float) -> float:
    """Beyond this a third, real pole lies to the right of the pair."""

    def lead(imaginary: float) -> float:
        return model.slope * (_free_term(model, real) - _free_term(model, complex(real, imaginary))).real

    top = largest_imaginary_part(model, real)
    if lead(top / 100) <= 0 or lead(top) >= 0:  # rounding has taken over, at the very edge of the range
        return top if lead(top) >= 0 else 0.0
    return float(brentq(lead, top / 100, top, xtol=1e-12 * top))


def placing_gains(model: UnstableLag, poles: Poles) -> tuple[float, float]:
    """(19) and (20): the proportional and the integral gain."""
    one, other = poles
    if abs(one - other) > _DOUBLE * abs(one):
        kp = ((_free_term(model, other) - _free_term(model, one)) / (one - other)).real
    else:
        one = (one + other) / 2
        kp = -(_free_term(model, one) * (1 / one + 1 / (one - model.rate) + model.delay)).real
    return kp, -(_free_term(model, one) + kp * one).real


@dataclass(frozen=True)
class Placement:
    model: UnstableLag
    poles: Poles
    proportional: bool = False  # the pair lies on the edge (18), where the integral gain vanishes

    @cached_property
    def gains(self) -> tuple[float, float]:
        kp, ki = placing_gains(self.model, self.poles)
        return kp, 0.0 if self.proportional else ki

    @property
    def pid(self) -> Pid:
        kp, ki = self.gains
        return Pid(kp, kp / ki if ki else math.inf)

    @cached_property
    def characteristic(self) -> Quasi:
        return Structure().characteristic(self.pid, self.model.plant)

    @cached_property
    def next_pole(self) -> complex:
        """The rightmost of those that were not placed."""
        upper = rightmost_roots(self.characteristic, 5)
        others = upper + [root.conjugate() for root in upper if root.imag]
        for placed in self.poles:
            others.remove(min((abs(root - placed), k, root) for k, root in enumerate(others))[2])
        return max(others, key=lambda root: (root.real, root.imag))

    @cached_property
    def is_rightmost(self) -> bool:
        """Proved by the argument principle: only two poles lie right of a line behind the placed ones."""
        behind = min(pole.real for pole in self.poles)
        gap = behind - self.next_pole.real
        return gap > 0 and count_right_of(self.characteristic, behind - gap / 2) == len(self.poles)

    def branch_pole(self, branch: int) -> complex:
        """The fast pole on branch 1, 2, ... of Lambert's W. One pole a branch proves no dominance."""
        (kp, ki), rate, delay = self.gains, self.model.rate, self.model.delay
        scale = -delay * self.model.slope * math.exp(-rate * delay)
        pole = 2j * math.pi * (branch + 0.25) / delay
        for _ in range(60):
            argument = scale * (kp + ki / pole)
            # Without an integral the argument lies on the cut, and the pole belongs to its upper side.
            turned = complex(lambertw(complex(argument.real, abs(argument.imag)), branch))
            pole, before = rate + turned / delay, pole
            if abs(pole - before) < 1e-13 * abs(pole):
                break
        return pole

    @property
    def start_matrix(self) -> list[list[float]]:
        """(21): Q, from which a matrix Lambert W solver finds the placed poles."""
        (kp, ki), (one, other) = self.gains, self.poles
        shift = (one + other).real - self.model.rate
        scale = math.exp(self.model.delay * shift) / self.model.slope
        return [[1.0, 1.0], [((one * other).real * scale - ki) / kp, -(shift * scale + ki) / kp]]
