"""The plant at single frequencies, from Fourier coefficients over whole periods."""

import math
from dataclasses import dataclass

import numpy as np

from hil.identify.fit import Fit
from hil.identify.record import Record
from hil.model.arrays import Floats


@dataclass(frozen=True)
class RelayCycle:
    frequency: float
    response: complex  # the plant's at that frequency, if the cycle is steady
    ultimate_frequency: float


def _of_samples(times: Floats, values: Floats, start: float, end: float, frequency: float) -> complex:
    """The trapezoid rule at the true sample times, so that jitter and gaps bring no bias."""
    knots = np.concatenate([[start], times[(times > start) & (times < end)], [end]])
    signal = np.interp(knots, times, values)
    signal -= np.trapezoid(signal, knots) / (end - start)
    return complex(np.trapezoid(signal * np.exp(-1j * frequency * (knots - start)), knots))


def _of_output(record: Record, start: float, end: float, frequency: float) -> complex:
    edges = np.clip(np.append(record.out_times, np.inf), start, end) - start
    held = record.out - record.resting_out
    return complex(held @ np.diff(np.exp(-1j * frequency * edges)) / (-1j * frequency))


def relay_cycle(record: Record, start: float, end: float, sign: int = 1) -> RelayCycle:
    """For one whole period of the relay. Phase is interpolated between the first and third harmonics."""
    frequency = 2 * math.pi / (end - start)
    first, third = (
        _of_samples(record.times, record.pv, start, end, k * frequency)
        / (_of_output(record, start, end, k * frequency) or math.inf)
        for k in (1, 3)
    )
    short_of_crossing = float(np.angle(-sign * first))
    fall = -float(np.angle(third * first.conjugate())) % (2 * math.pi)
    if abs(fall) < 0.05:
        fall = 2 * math.pi  # pure dead time turns once between the two
    share = min(max(short_of_crossing / fall, -0.5), 1.0)
    return RelayCycle(frequency, first, frequency * 3**share)


def corrected_response(fit: Fit, frequency: float, start: float, end: float) -> complex:
    """The model accounts for transient and drift; what it misses at this frequency is added back."""
    period = 2 * math.pi / frequency
    start = end - period * max(math.floor((end - start) / period + 0.01), 1)
    missed = _of_samples(fit.record.times, fit.record.pv - fit.fitted, start, end, frequency)
    return fit.plant.at(frequency) + missed / (_of_output(fit.record, start, end, frequency) or math.inf)
