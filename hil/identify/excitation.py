"""How much of a closed-loop fit rests on moves from outside the loop.

Only those are independent of the disturbances, so they serve as instrumental variables.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from hil.identify.feedback import Feedback
from hil.identify.fit import Fit
from hil.identify.regression import Regression, orthonormal
from hil.identify.validation import block_means
from hil.model.arrays import Floats

_LAGS = 7  # whose responses span what a loop makes of a move
_MOST_SAMPLES = 20_000
_LEAST_LEFT = 0.1  # of what the instruments catch, once chance is taken off


class Support(NamedTuple):
    """What the moves from outside leave in doubt: a standard deviation, and any bias that they show."""

    sigma: float  # of the gain alone, as a share of it
    gain: float  # as a share of it
    delay: float  # seconds


def support_of(fit: Fit, feedback: Feedback) -> Support:
    record, solution, process = fit.record, fit.solution, fit.process
    regression = Regression(record, noise=(process.disturbance, process.plant))
    rows, target = regression.system(solution.hypothesis)
    factor, count = record.times.size // _MOST_SAMPLES + 1, solution.numerator.size
    rows, target = block_means(rows, factor), block_means(target, factor)
    response, left = solution.numerator @ rows[:count], target - solution.coefficients @ rows
    delays = (0.0, process.plant.delay)
    moves = [each.at(record.times - delay) for each in feedback.excitation for delay in delays]
    instruments = np.vstack([_responses(block_means(each - each[0], factor)) for each in moves])
    others = orthonormal(rows[count + 2 * solution.hypothesis.form.nonlinear :])
    instruments = orthonormal(instruments)
    instruments = orthonormal(instruments - instruments @ others.T @ others)
    slopes = np.array([response, np.gradient(response, factor * record.spacing)])  # along gain and dead time
    slopes -= slopes @ others.T @ others
    caused = slopes @ instruments.T
    # Any set of instruments catches some of what the disturbances cause.
    by_chance = len(instruments) * np.var(slopes - caused @ instruments, axis=1)
    powers = np.sum(caused**2, axis=1)
    sigmas = np.sqrt(np.var(left) / np.maximum(powers - by_chance, _LEAST_LEFT * powers))
    biases = np.linalg.lstsq(caused.T, instruments @ left)[0]
    return Support(float(sigmas[0]), *np.hypot(sigmas, biases).tolist())


def _responses(moves: Floats) -> Floats:
    rows = [moves, np.diff(moves, prepend=0.0)]
    for pole in np.exp(-1 / np.geomspace(1, moves.size / 8, _LAGS)):
        rows.append(lfilter([0, 1 - pole], [1, -pole], moves))
    return np.array(rows)
