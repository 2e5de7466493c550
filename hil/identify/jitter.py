"""Tells the sensor's noise from the jitter of its readings.

A reading is up to a scan old. On a moving measurement that looks like noise, and at rest it is gone.
"""

import math
from dataclasses import replace

import numpy as np

from hil.identify.record import Record
from hil.model.arrays import Floats
from hil.model.disturbance import Disturbance

_NEIGHBOURS = 9  # readings, whose mean takes the model's slow errors out of the residual
_ORDER = 3  # of the differences that leave nothing of the plant's own course
_FEWEST_READINGS = 40
_CLEAR = 1.5  # standard errors by which the noise must grow with the slope
_ITERATIONS = 8
_BEAT = 0.25  # of the Nyquist frequency; scans and readings beat against each other above it


def at_rest(disturbance: Disturbance, record: Record, fitted: Floats) -> Disturbance | None:
    """What is left of `disturbance` while the measurement stands still. None if that is all of it."""
    if record.times.size < _FEWEST_READINGS:
        return None
    beats = [each for each in disturbance.cycles if each.frequency * record.spacing > _BEAT * math.pi]
    course = fitted - _part_at(fitted, record.times, [each.frequency for each in beats])
    (still, grows), (beside_them, grows_too) = (
        _still_variance(record.pv - f, course) for f in (course, fitted)
    )
    if not (grows or grows_too):
        return None
    cycles = tuple(each for each in disturbance.cycles if each not in beats)
    if beside_them < still / 2:  # they are real ripple
        still, cycles = beside_them, disturbance.cycles
    return replace(disturbance, white=min(disturbance.white, math.sqrt(still)), cycles=cycles)


def _still_variance(residual: Floats, course: Floats) -> tuple[float, bool]:
    """Of the residual's quick part where `course` has no slope, and whether it is clearly more elsewhere."""
    quick = np.eye(_NEIGHBOURS)[_NEIGHBOURS // 2] - 1 / _NEIGHBOURS
    power = np.convolve(residual, quick, "valid") ** 2 / (quick @ quick)
    slopes = np.convolve(np.gradient(course) ** 2, quick**2, "valid")
    if not (power.any() and slopes.any()):
        return 0.0, False
    # power = still + growth * slope, and its scatter is in proportion to its size.
    terms = np.column_stack([np.ones_like(slopes), slopes / slopes.mean()])
    variance = np.full(power.size, power.mean())
    for _ in range(_ITERATIONS):
        weighted = terms / variance[:, None]
        still, growth = np.linalg.lstsq(weighted, power / variance)[0]
        variance = max(still, 1e-3 * power.mean()) + max(growth, 0.0) * terms[:, 1]
    error = math.sqrt(2 * np.linalg.pinv(weighted.T @ weighted)[1, 1])
    return max(float(still), 0.0), bool(growth > _CLEAR * error)


def _part_at(values: Floats, times: Floats, frequencies: list[float]) -> Floats:
    """Found in the differences, where the slow course cannot leak into it."""
    if not frequencies:
        return np.zeros_like(values)
    waves = np.column_stack([wave(each * times) for each in frequencies for wave in (np.sin, np.cos)])
    part: Floats = waves @ np.linalg.lstsq(np.diff(waves, _ORDER, axis=0), np.diff(values, _ORDER))[0]
    return part
