"""Any linear controller, delays included, and the loop that it closes round a plant."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hil.model.arrays import Complexes, Floats
from hil.model.plant import Plant
from hil.model.quasi import Quasi
from hil.model.steps import Steps, step_response


@dataclass(frozen=True)
class Law:
    """u = (ahead r / (setpoint_lag s + 1) - back y) / below."""

    ahead: Quasi
    back: Quasi
    below: Quasi
    setpoint_lag: float = 0.0

    def feedback(self, s: Complexes) -> Complexes:
        return self.back(s) / self.below(s)

    def feedforward(self, s: Complexes) -> Complexes:
        return self.ahead(s) / self.below(s) / (self.setpoint_lag * s + 1)

    def delayed(self, seconds: float) -> "Law":
        return replace(self, ahead=self.ahead.delayed(seconds), back=self.back.delayed(seconds))

    @cached_property
    def load_area(self) -> float:
        """The integral of the error after a unit load, as ti / kc is a PID's. Infinite with no integrator."""
        zero = np.zeros(1, complex)
        if abs(self.below(zero)[0]) > 1e-12 * sum(abs(c[-1]) for _, c in self.below.terms):
            return np.inf
        return float((self.below.derivative()(zero) / self.back(zero))[0].real)


@dataclass(frozen=True)
class ClosedLoop:
    plant: Plant
    law: Law

    @cached_property
    def characteristic(self) -> Quasi:
        """Its roots are the loop's poles."""
        return self.law.below * self.plant.denominator + self.law.back * self.plant.numerator

    def gain(self, s: Complexes) -> Complexes:
        return self.plant(s) * self.law.feedback(s)

    def transfer(self, *, load: bool = False, to_output: bool = False) -> tuple[Quasi, Quasi]:
        """From the set-point, or from a load at the plant's input, as numerator and denominator."""
        plant, law = self.plant, self.law
        if load:
            through = law.back * Quasi.polynomial([-1.0]) if to_output else law.below
            return through * plant.numerator, self.characteristic
        below = self.characteristic
        if law.setpoint_lag:
            below *= Quasi.polynomial([law.setpoint_lag, 1.0])
        return law.ahead * (plant.denominator if to_output else plant.numerator), below

    def step(self, steps: Steps, *, load: bool = False, to_output: bool = False) -> Floats:
        """The measurement, or the controller's output, after a unit step from rest."""
        return step_response(*self.transfer(load=load, to_output=to_output), steps)
