"""Controllers that this computer runs: a sample goes in, and an output comes out."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

from hil.model.pid import Pid, Structure

MOST_SAMPLES_BACK = 1_000_000

Term = tuple[float, str, int]  # a coefficient, a signal, and how many samples ago


class DiscreteController(Protocol):
    """It is made at rest: while set-point and measurement stay at its `pv`, it gives its `out`."""

    def step(self, setpoint: float, pv: float, low: float, high: float) -> float:
        """Call it once a sample. The output lies from `low` to `high`, and nothing winds up there."""


@dataclass(frozen=True)
class Equation:
    signal: str
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class DifferenceEquations:
    """Worked out in order at each sample, from the set-point r and the measurement y to the output u.

    All are deviations from rest. If u is cut at a limit, w gains `anti_windup` times the change, and
    the equations after that of w are worked out again.
    """

    sample_time: float
    equations: tuple[Equation, ...]
    anti_windup: float

    def __post_init__(self) -> None:
        signals = ["r", "y", *(equation.signal for equation in self.equations)]
        if not ({"w", "u"} <= set(signals) and math.isfinite(self.anti_windup)):
            raise ValueError("the equations must give w and u, with a finite anti-windup gain")
        for place, equation in enumerate(self.equations, 2):
            for coefficient, signal, ago in equation.terms:
                known = signal in (signals if ago else signals[:place])
                if not (known and math.isfinite(coefficient) and 0 <= ago <= MOST_SAMPLES_BACK):
                    raise ValueError(f"the equation of {equation.signal} cannot be worked out")


class EquationController:
    def __init__(self, system: DifferenceEquations, pv: float, out: float) -> None:
        self._system, self._resting_pv, self._resting_out = system, pv, out
        signals = [equation.signal for equation in system.equations]
        depth = 1 + max(ago for equation in system.equations for _, _, ago in equation.terms)
        self._past = {signal: deque([0.0] * depth, depth) for signal in ("r", "y", *signals)}  # newest first
        self._after_w = system.equations[signals.index("w") + 1 :]

    def step(self, setpoint: float, pv: float, low: float, high: float) -> float:
        past = self._past
        for values in past.values():
            values.appendleft(0.0)
        past["r"][0], past["y"][0] = setpoint - self._resting_pv, pv - self._resting_pv
        wanted = self._work_out(self._system.equations)
        out = min(max(wanted, low), high)
        if out != wanted:
            past["w"][0] += self._system.anti_windup * (out - wanted)
            self._work_out(self._after_w)
        return out

    def _work_out(self, equations: tuple[Equation, ...]) -> float:
        past = self._past
        for equation in equations:
            past[equation.signal][0] = sum(size * past[signal][ago] for size, signal, ago in equation.terms)
        return self._resting_out + past["u"][0]


class PidController:
    """By the trapezoid rule, which is how the gate takes a scanned PID. `scan_time` is the sample time."""

    def __init__(self, pid: Pid, structure: Structure, pv: float, out: float) -> None:
        self._pid, self._resting_pv = pid, pv
        self._half_sample, self._lag = structure.scan_time / 2, structure.filter_time(pid.td)
        self._reset = out  # the integral term
        self._error = self._watched = self._slope = 0.0

    def step(self, setpoint: float, pv: float, low: float, high: float) -> float:
        pid, half, lag = self._pid, self._half_sample, self._lag
        r, y = setpoint - self._resting_pv, pv - self._resting_pv
        watched = pid.c * r - y
        self._slope = ((lag - half) * self._slope + watched - self._watched) / (lag + half)
        direct = pid.kc * (pid.b * r - y + pid.td * self._slope)
        reset = self._reset + pid.kc * half * (r - y + self._error) / pid.ti
        # The integral stops where it would take the output further beyond a limit.
        self._reset = min(max(reset, min(self._reset, low - direct)), max(self._reset, high - direct))
        self._error, self._watched = r - y, watched
        return min(max(direct + self._reset, low), high)
