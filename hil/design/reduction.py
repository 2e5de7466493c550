"""Low-order stand-ins for a plant, as the tuning rules need them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from hil.design.method import NO_DEAD_TIME, NotApplicableError
from hil.model.arrays import Complexes, Floats
from hil.model.laplace import Inversion
from hil.model.plant import Plant
from hil.model.spectrum import rightmost_roots

_LAG_AT_CROSSOVER = 0.5  # radians that dead time costs a well-tuned PI loop round an integrator
_NEARLY_INTEGRATING = 30.0  # a lag times the ultimate frequency; about 20 dead times


@dataclass(frozen=True)
class Lags:
    """gain exp(-delay s) / ((first s + 1)(second s + 1)); an infinite `first` is an integrator."""

    gain: float
    delay: float
    first: float
    second: float = 0.0


@dataclass(frozen=True)
class Quadratic:
    """gain exp(-delay s) / (t2 s^2 + t1 s + 1). Unlike `Lags`, it may ring."""

    gain: float
    delay: float
    t1: float
    t2: float = 0.0

    @property
    def plant(self) -> Plant:
        return Plant.rational([self.gain], [self.t2, self.t1, 1.0], self.delay)


@dataclass(frozen=True)
class UnstableLag:
    """slope exp(-delay s) / (s - rate); a rate of 0 is an integrator."""

    slope: float
    delay: float
    rate: float = 0.0

    @property
    def plant(self) -> Plant:
        return Plant.rational([self.slope], [1.0, -self.rate], self.delay)


def require_one_unstable_mode(plant: Plant, *, measured: bool) -> None:
    """A short record cannot tell an integrator from a very slow lag, so a `measured` plant may have that."""
    kind = plant.integrators, plant.unstable_poles
    is_slow = _NEARLY_INTEGRATING * plant.corner_frequencies.min() < plant.phase_crossover
    if kind not in ((1, 0), (0, 1)) and not (measured and kind == (0, 0) and is_slow):
        has = "more" if max(kind) > 0 else "neither"
        raise NotApplicableError(
            f"it is for plants with either one integrator or one unstable pole, and this one has {has}"
        )


def require_self_regulating(plant: Plant, *, or_integrating: bool = False) -> None:
    if plant.unstable_poles:
        raise NotApplicableError("it is not for unstable plants")
    if not 0 <= plant.integrators <= or_integrating:
        allowed = "self-regulating or singly integrating" if or_integrating else "self-regulating"
        raise NotApplicableError(f"it is for {allowed} plants")


def half_rule(plant: Plant, order: int) -> Lags:
    """Skogestad's: half of the largest neglected lag goes to the delay, half to the last lag kept."""
    require_self_regulating(plant, or_integrating=True)
    poles = np.roots(plant.denominator.terms[0][1])
    zeros = np.roots(plant.numerator.terms[0][1])
    plain = len(plant.denominator.terms) == len(plant.numerator.terms) == 1 and np.all(zeros.real > 0)
    if not plain or np.any(np.abs(poles.imag) > 0.3 * np.abs(poles.real)):
        return _fitted_lags(plant, order)
    lags = sorted((-float((1 / pole).real) if pole else math.inf for pole in poles), reverse=True)
    lags += [0.0] * 3
    kept, halved = lags[:order], lags[order] / 2
    kept[-1] += halved
    shared = halved * (2 if math.isinf(kept[-1]) else 1)  # an integrator cannot take its half
    delay = plant.delay + shared + sum(lags[order + 1 :]) + float(np.sum(1 / zeros).real)
    return Lags(plant.gain, delay, *sorted(kept, reverse=True))


def _fitted_lags(plant: Plant, order: int) -> Lags:
    """With the plant's own gain, and the closest response up to the ultimate frequency."""
    crossover, integrating = plant.phase_crossover, plant.integrators == 1
    s = 1j * crossover * np.geomspace(0.05, 1, 25)
    target = plant(s) * s**plant.integrators / plant.gain

    def misfit(times: Floats) -> Floats:
        below = np.prod([1 + s * lag / crossover for lag in times[1:]], axis=0)
        return _log_error(np.exp(-s * times[0] / crossover) / below, target)

    start = [1.0, 1 / abs(target[-1]), 0.3] if not integrating else [1.0, 0.5]
    times = least_squares(misfit, start[: 1 + order - integrating], bounds=(0, np.inf)).x / crossover
    lags = sorted(times[1:].tolist() + [math.inf] * integrating, reverse=True)
    return Lags(plant.gain, float(times[0]), *lags)


def reaction_curve(plant: Plant) -> Lags:
    """From the step response: the steepest tangent gives the delay, and 63 % gives delay plus lag."""
    require_self_regulating(plant, or_integrating=True)
    slow = np.array([1, 2], dtype=complex) * float(plant.corner_frequencies.min()) * 1e-5
    near_zero = np.log(plant(slow) * slow**plant.integrators / plant.gain).real
    residence = float((near_zero[0] - near_zero[1]) / slow[0].real)
    if plant.integrators:
        return Lags(plant.gain, max(residence, plant.delay), math.inf)

    undelayed = plant.delayed(-plant.delay)
    residence = max(residence - plant.delay, 1 / float(undelayed.corner_frequencies.min()))

    def step(horizon: float) -> tuple[Floats, Floats]:
        window = Inversion(horizon / 2048, 2**15)
        return window.times, window.step_response(undelayed(window.s) / plant.gain, 1.0)

    times, response = step(residence)
    reached = plant.delay + float(times[np.argmax(response >= 1 - math.exp(-1))])
    slopes = np.gradient(response, times)[: times.size // 2]
    steepest = int(np.argmax(slopes))
    delay = plant.delay + max(float(times[steepest] - response[steepest] / slopes[steepest]), 0.0)
    return Lags(plant.gain, delay, max(reached - delay, 0.0))


def unstable_lag(plant: Plant) -> UnstableLag:
    """Keeps an unstable pole, or else an integrator. The rest is a gain and a delay, exact at crossover."""
    rate = rightmost_roots(plant.denominator, 1)[0].real if plant.unstable_poles else 0.0
    undelayed, corners = plant.delayed(-plant.delay), plant.corner_frequencies
    omega = np.geomspace(corners.min() / 100, corners.max() * 100, 400)
    rest = plant.sign * undelayed(1j * omega) * (1j * omega - rate)
    lag = -np.unwrap(np.angle(rest))
    beyond = np.flatnonzero(lag + omega * plant.delay >= _LAG_AT_CROSSOVER)
    if beyond.size == 0:
        raise NotApplicableError(NO_DEAD_TIME)
    near = slice(max(beyond[0] - 1, 0), beyond[0] + 1)
    delays = plant.delay + lag[near] / omega[near]
    lags = delays * omega[near]
    size, delay = (float(np.interp(_LAG_AT_CROSSOVER, lags, each)) for each in (abs(rest[near]), delays))
    return UnstableLag(plant.sign * size, delay, rate)


def quadratic(plant: Plant, order: int) -> Quadratic:
    """Of order 1 or 2. A self-regulating plant that already has the form is kept as it is."""
    require_self_regulating(plant)
    (_, above), (_, below) = plant.numerator.terms[0], plant.denominator.terms[0]
    plain = len(plant.denominator.terms) == len(plant.numerator.terms) == 1
    if plain and len(above) == 1 and len(below) <= order + 1:
        t2, t1, unit = (0.0, 0.0, *below)[-3:]
        return Quadratic(above[0] / unit, plant.delay, t1 / unit, t2 / unit)
    poles = np.roots(below)
    if order == 2 and np.any(np.abs(poles.imag) > 0.3 * np.abs(poles.real)):
        return _fitted_quadratic(plant)
    lags = half_rule(plant, order)
    second = lags.second if lags.second > 1e-3 * lags.delay else 0.0
    return Quadratic(lags.gain, lags.delay, lags.first + second, lags.first * second)


def _fitted_quadratic(plant: Plant) -> Quadratic:
    """As `_fitted_lags`, for a plant that rings."""
    crossover = plant.phase_crossover
    s = 1j * np.geomspace(0.05, 1, 25)  # in units of the phase crossover
    target = plant(s * crossover) / plant.gain

    def misfit(times: Floats) -> Floats:
        return _log_error(np.exp(-s * times[0]) / (times[2] * s**2 + times[1] * s + 1), target)

    delay, t1, t2 = least_squares(misfit, [1.0, 1.0, 1.0], bounds=(0, np.inf)).x.tolist()
    return Quadratic(plant.gain, delay / crossover, t1 / crossover, t2 / crossover**2)


def _log_error(model: Complexes, target: Complexes) -> Floats:
    error = np.log(model / target)
    return np.append(error.real, np.unwrap(error.imag))
