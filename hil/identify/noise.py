"""The spectrum of what a model leaves over: white noise, coloured noise and a wandering load.

The cosine transform leaves such a residual nearly uncorrelated, with the spectrum as its variances. Least
squares with those weights is the prediction-error method.
"""

import math

import numpy as np
from scipy.fft import dct

from hil.model.arrays import Floats
from hil.model.disturbance import Disturbance
from hil.model.plant import Plant

_BANDS = 32
# Twice the log-likelihood ratio that each term must earn. White noise gives that much once in a hundred.
_WANDER_COST, _COLOUR_COST = 5.5, 8.0
_TIMES, _SIZES = 8, 15  # tried for a correlation time, and for the size of each term
_MOST_COLOUR, _MOST_WANDER = 1e3, 1e9  # over the white noise: in variance, and at the lowest frequency
_FINER = np.geomspace(1 / 2, 2, 5)


def frequencies(count: int, spacing: float) -> Floats:
    """Of the cosine transform. The mean, which a fit always takes out, counts as the lowest."""
    return np.maximum(np.arange(count), 1) * np.pi / (count * spacing)


def evidence_cost(disturbance: Disturbance) -> float:
    return _WANDER_COST * bool(disturbance.wander) + _COLOUR_COST * bool(disturbance.coloured)


def fit_noise(residual: Floats, freedom: Floats, plant: Plant, spacing: float, least: float) -> Disturbance:
    """By restricted likelihood: `freedom` is the share of each cosine that the fit has not used up.

    `least` is a variance below which no residual is believed.
    """
    count = residual.size
    omega, power = frequencies(count, spacing)[1:], dct(residual, norm="ortho")[1:] ** 2 + least
    starts = np.unique(np.geomspace(1, count, _BANDS, endpoint=False).astype(int)) - 1
    power, freedom, omega, widths = (
        np.add.reduceat(each, starts) for each in (power, freedom[1:], omega, np.ones_like(omega))
    )
    omega /= widths
    load = Disturbance(wander=1.0).spectrum(omega, spacing, plant)
    unit = float(load[0]) or 1.0

    def likeliest(times: Floats, colours: Floats, wanders: Floats) -> tuple[float, float, float, float]:
        shapes = np.array([Disturbance(0.0, 1.0, time).colour(omega, spacing) for time in times])
        spectra = 1 + colours[:, None, None] * shapes[:, None, None] + wanders[:, None] * (load / unit)
        white = (power / spectra).sum(axis=-1) / freedom.sum()
        costs = freedom.sum() * np.log(white) + np.log(spectra) @ freedom
        costs += _COLOUR_COST * (colours[:, None] > 0) + _WANDER_COST * (wanders > 0)
        t, c, w = best = np.unravel_index(np.argmin(np.nan_to_num(costs, nan=np.inf)), costs.shape)
        return float(times[t]), float(colours[c]), float(wanders[w]), float(white[best])

    time, colour, wander, white = likeliest(
        spacing * np.geomspace(0.7, count / 4, _TIMES),
        np.append(0.0, np.geomspace(0.1, _MOST_COLOUR, _SIZES)),
        np.append(0.0, np.geomspace(3, _MOST_WANDER, _SIZES)),
    )
    if colour or wander:
        time, colour, wander, white = likeliest(time * _FINER, colour * _FINER, wander * _FINER)
    sizes = (math.sqrt(white * share) for share in (1.0, colour, wander / unit))
    return Disturbance(next(sizes), next(sizes), time * bool(colour), next(sizes))


def noise_alone(pv: Floats, spacing: float) -> tuple[Disturbance, Plant]:
    """A measurement as if all of it were noise and a random walk."""
    direct = Plant.rational([1.0], [1.0])
    return fit_noise(pv, np.ones_like(pv), direct, spacing, 1e-12 * float(np.var(pv))), direct
