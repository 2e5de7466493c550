"""The plants that the compensators are made for."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import lambertw

from hil.model.plant import Plant
from hil.model.quasi import Quasi


@dataclass(frozen=True)
class DelayModel:
    """b exp(-delay s) / (s + a exp(-state_delay s)), and over (s + a2) too unless a2 is 0."""

    b: float
    delay: float
    a: float
    state_delay: float = 0.0
    a2: float = 0.0

    @property
    def order(self) -> int:
        return 2 if self.a2 else 1

    @property
    def stable(self) -> bool:
        return self.a > 0 and self.a * self.state_delay < math.pi / 2

    @property
    def gain(self) -> float:
        return self.b / self.a / (self.a2 or 1.0)

    @property
    def denominator(self) -> Quasi:
        first = Quasi.of([(0.0, [1.0, 0.0]), (self.state_delay, [self.a])])
        return first * Quasi.polynomial([1.0, self.a2]) if self.a2 else first

    @property
    def plant(self) -> Plant:
        return Plant(Quasi.polynomial([self.b], self.delay), self.denominator)

    @property
    def pole(self) -> complex:
        """The rightmost root of s + a exp(-state_delay s)."""
        if not self.state_delay:
            return complex(-self.a)
        root = complex(lambertw(-self.a * self.state_delay))
        return (root if math.isfinite(root.real) else -1.0) / self.state_delay  # -1 at the branch point

    @property
    def lag_and_delay(self) -> tuple[float, float]:
        """(7): the slowest pole is the lag, and a second one counts as dead time."""
        lags = sorted([1 / abs(self.pole), 1 / self.a2 if self.a2 else 0.0])
        return lags[1], self.delay + lags[0]

    def delayed(self, seconds: float) -> "DelayModel":
        return replace(self, delay=self.delay + seconds)


def exact_form(plant: Plant) -> DelayModel | None:
    """None unless the plant has this form. One of second order must also be stable."""
    (_, head), *delayed = plant.denominator.terms
    if len(plant.numerator.terms) > 1 or plant.numerator.degree or len(head) not in (2, 3) or delayed[1:]:
        return None
    b, rates = plant.numerator.terms[0][1][0] / head[0], [c / head[0] for c in head[1:]]
    if delayed:
        state_delay, term = delayed[0]
        if rates[-1] or len(term) != len(rates) or not math.isclose(term[-1], term[0] * (rates[0] or 1.0)):
            return None
        model = DelayModel(b, plant.delay, term[0] / head[0], state_delay, rates[0])
    elif len(rates) == 1:
        model = DelayModel(b, plant.delay, rates[0])
    else:
        poles = np.roots(head)
        if np.any(np.abs(poles.imag) > 1e-6 * np.abs(poles)):
            return None
        slow, fast = sorted((-poles.real).tolist())
        model = DelayModel(b, plant.delay, slow, 0.0, fast)
    return model if len(rates) == 1 or (model.stable and model.a2 > 0) else None
