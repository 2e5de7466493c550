"""A family of plants as integrators with dead time, and the intervals that hold them all."""

import math
from dataclasses import dataclass

import numpy as np

from hil.design.gate import Gate
from hil.design.method import NO_DEAD_TIME, NotApplicableError, refuse_pd
from hil.design.portraits.placement import Box
from hil.model.plant import Plant

# The slowest time constant over the dead time, from which a plant passes for an integrator.
_LEAST_LAG, _LEAST_UNSTABLE_LAG = 10.0, 25.0
_SUITS = (
    f"it is for plants with one integrator, or with one lag at least {_LEAST_LAG:g} times the dead time "
    "and other lags together"
)
# Frequencies, in radians for each dead time: where the model is matched, and where the loop crosses over.
_MATCHED_AT, _WORKING_AT = 0.1, 0.45
_SIGMAS = 2.0
_OFF_POINT = 0.03  # a real step moves a measured plant's gain and delay by about this share


@dataclass(frozen=True)
class Integrator:
    """gain exp(-delay s) / s, without the plant's sign."""

    gain: float
    delay: float


def integrators(gate: Gate) -> list[Integrator]:
    """One for each member, with the device's hold. Raises NotApplicableError."""
    refuse_pd(gate, gives_pi=True)
    return [_as_integrator(plant) for plant in gate.loops.plants]


def intervals(gate: Gate) -> Box:
    """They cover every member and what is still unknown about it. Raises NotApplicableError."""
    gains, delays = [], []
    for member, model in zip(gate.family, integrators(gate), strict=True):
        spreads = np.zeros(2)
        if member.perturbations:
            errors = member.deviations(np.array([1j * _WORKING_AT / model.delay]))
            sigmas = np.array([np.linalg.norm(errors.real), np.linalg.norm(errors.imag) / _WORKING_AT])
            spreads = _SIGMAS * sigmas + _OFF_POINT
        gains += [model.gain / (1 + spreads[0]), model.gain * (1 + spreads[0])]
        delays += [model.delay / (1 + spreads[1]), model.delay * (1 + spreads[1])]
    return Box((float(min(gains)), float(max(gains))), (float(min(delays)), float(max(delays))))


def _as_integrator(plant: Plant) -> Integrator:
    """The slowest pole becomes the integrator, and all other lags and zeros count as dead time."""
    if not 0 <= plant.integrators <= 1:
        kind = "several integrators" if plant.integrators > 0 else "no static gain"
        raise NotApplicableError(f"the plant has {kind}; {_SUITS}")
    pole = 0.0 if plant.integrators else _slowest_real_pole(plant)
    if plant.unstable_poles > (pole is not None and pole > 0):
        raise NotApplicableError(f"the plant is unstable; {_SUITS}")
    if pole is None:
        raise NotApplicableError(f"no one lag dominates the plant; {_SUITS}")
    frequency = _MATCHED_AT * plant.phase_crossover
    for _ in range(3):
        rest = plant.sign * plant.at(frequency) * (1j * frequency - pole)
        delay = max(-math.atan2(rest.imag, rest.real) / frequency, plant.delay)
        if not delay * plant.phase_crossover > 1e-3:
            raise NotApplicableError(NO_DEAD_TIME)
        frequency = _MATCHED_AT / delay
    ratio = 1 / abs(pole * delay) if pole else math.inf
    if pole > 0 and ratio < _LEAST_UNSTABLE_LAG:
        raise NotApplicableError(
            f"the plant is unstable, with a time constant of {ratio:.3g} dead times; "
            f"it would pass for an integrator from {_LEAST_UNSTABLE_LAG:g}"
        )
    if round(ratio, 2) < _LEAST_LAG:
        raise NotApplicableError(f"the plant's longest lag is only {ratio:.3g} times the rest; {_SUITS}")
    return Integrator(abs(rest), delay)


def _slowest_real_pole(plant: Plant) -> float | None:
    """By Newton's method from 0, which reaches a pole in a few steps if it stands well apart."""
    slope, pole = plant.denominator.derivative(), np.zeros(1, dtype=complex)
    with np.errstate(all="ignore"):
        for _ in range(7):
            step = plant.denominator(pole) / slope(pole)
            pole = pole - step
            if abs(step[0]) <= 1e-6 * abs(pole[0]) < math.inf:
                return float(pole[0].real)
    return None
