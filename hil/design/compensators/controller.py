"""The three compensators: as a law, as the nearest PID, and as difference equations.

Each is a lag with unit gain, v = lag(w), whose delayed output is fed back: w = e + v(t - delay).
That supplies the integrator. The output is u = shaping(v), so nothing runs a model that may be unstable.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from hil.design.compensators.model import DelayModel
from hil.model.discrete import DifferenceEquations, Equation, Term
from hil.model.law import Law
from hil.model.pid import Pid
from hil.model.quasi import Quasi


@dataclass(frozen=True)
class Compensator:
    """(19) has one rate, (30) has two, and (36) has one rate and a `stabiliser`."""

    model: DelayModel
    rates: tuple[complex, ...]  # the poles of the lag, negated; in 1/s
    stabiliser: float = 0.0  # the size of lam in (36), in output units per PV unit
    setpoint_lag: float = 0.0

    @property
    def form(self) -> str:
        return "unstable" if self.stabiliser else "second-order" if self.model.a2 else "first-order"

    @property
    def parameters(self) -> dict[str, float]:
        """Under the names of the method's keys."""
        first, last = self.rates[0], self.rates[-1]
        if self.stabiliser:
            return {"lam": self.stabiliser, "lam0": first.real}
        if first.imag:
            return {"lam": first.real, "lam_imag": abs(first.imag)}
        return {"lam": first.real} | ({"lam2": last.real} if self.model.a2 else {})

    @property
    def _lag(self) -> list[float]:
        """Its denominator: [1, lam] or [1, q1, q0]."""
        return [float(c) for c in np.poly([-rate for rate in self.rates]).real]

    @property
    def _shaping(self) -> Quasi:
        model, lam = self.model, math.copysign(self.stabiliser, self.model.b)
        inverse = model.denominator * Quasi.polynomial([1 / model.b])
        return inverse + Quasi.polynomial([lam / self._lag[-1], lam])

    def law(self, sample_time: float = 0.0) -> Law:
        """Without the hold of the output, whose half sample it counts among the dead time."""
        lag = self._lag
        above = self._shaping * Quasi.polynomial(lag[-1:])
        below = Quasi.of([(0.0, lag), (self.model.delay + sample_time / 2, [-lag[-1]])])
        return Law(above, above, below, self.setpoint_lag)

    def with_setpoint_lag(self) -> "Compensator":
        """One that cancels the slow zero of (36), which is the cause of its great overshoot."""
        shaping, zero = self._shaping, np.zeros(1, complex)
        return replace(self, setpoint_lag=max(float((shaping.derivative()(zero) / shaping(zero))[0].real), 0))

    @property
    def pid_terms(self) -> tuple[float, float, float, float]:
        """kc, ti, td and the derivative's filter time, with both delays set to zero: (21) and (32).

        Where no PID matches, ti or td is negative.
        """
        model, lag = self.model, self._lag
        if model.order == 1:
            rate, added = lag[1], self.stabiliser * abs(model.b)
            return (rate + added) / model.b, (rate + added) / (rate * (model.a + added)), 0.0, 0.0
        (_, q1, q0), a1, a2 = lag, model.a, model.a2
        p = q1 * (a1 + a2) - a1 * a2
        td = (q1 - a1) * (q1 - a2) / (q1 * p) if p else 0.0
        return q0 * p / (model.b * q1**2), p / (a1 * a2 * q1), td, 1 / q1

    def pid(self, *, derivative: bool = True) -> Pid:
        """It is not `usable` if ti would be negative. A negative td is left out."""
        kc, ti, td, _ = self.pid_terms
        return Pid(kc, ti, max(td, 0.0) if derivative else 0.0) if ti > 0 else Pid(0.0)

    def difference_equations(self, sample_time: float) -> DifferenceEquations:
        """v, and its slope x, are those at the end of the sample, through which w is held."""
        lag, lines = self._lag, dict[str, list[Term]]()
        if self.setpoint_lag:
            kept = math.exp(-sample_time / self.setpoint_lag)
            lines["f"] = [(kept, "f", 1), (1 - kept, "r", 0)]
        fed_back = _delayed([(1.0, "v", 1)], self.model.delay / sample_time)
        lines["w"] = [(1.0, "f" if self.setpoint_lag else "r", 0), (-1.0, "y", 0), *fed_back]
        states = ("v", "x")[: len(self.rates)]
        dynamics = np.eye(len(states), k=1)
        dynamics[-1] = [-c for c in lag[:0:-1]]
        direct = {}
        for state, row in zip(states, expm(dynamics * sample_time).tolist(), strict=True):
            direct[state] = (state == "v") - row[0]  # so that the lag's gain is exactly 1
            lines[state] = [(c, s, 1) for c, s in zip(row, states, strict=True)] + [(direct[state], "w", 0)]
        lines["u"] = list(self._output_terms(sample_time))
        equations = tuple(Equation(signal, _collected(terms)) for signal, terms in lines.items())
        through = sum(size * direct[signal] for size, signal, ago in lines["u"] if not ago)
        return DifferenceEquations(sample_time, equations, 1 / through)

    def _output_terms(self, h: float) -> Iterator[Term]:
        means: list[list[Term]] = [  # of v and its two derivatives, over one sample
            [(0.5, "v", 0), (0.5, "v", 1)],
            [(1 / h, "v", 0), (-1 / h, "v", 1)],
            [(1 / h, "x", 0), (-1 / h, "x", 1)],
        ]
        for delay, coefficients in self._shaping.terms:
            for factor, mean in zip(coefficients[::-1], means, strict=False):
                yield from _delayed([(factor * size, signal, ago) for size, signal, ago in mean], delay / h)


def _delayed(terms: Iterable[Term], samples: float) -> Iterator[Term]:
    """A part of a sample is interpolated."""
    whole, part = divmod(round(samples, 9), 1)
    for size, signal, ago in terms:
        yield size * (1 - part), signal, ago + int(whole)
        yield size * part, signal, ago + int(whole) + 1


def _collected(terms: Iterable[Term]) -> tuple[Term, ...]:
    sums = defaultdict[tuple[str, int], float](float)
    for size, signal, ago in terms:
        sums[signal, ago] += size
    return tuple((size, signal, ago) for (signal, ago), size in sums.items() if size)
