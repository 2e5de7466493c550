"""What a record leaves unknown: each plausible model's covariance, and how the models disagree."""

import math
from dataclasses import replace

import numpy as np

from hil.identify.record import coloured, correlation_length
from hil.identify.regression import STEP, Regression, Solution, orthonormal
from hil.model.arrays import Floats
from hil.model.family import Perturbation

_MOST_CANDIDATES = 8
_LEAST_WEIGHT = 0.02
# The criterion supposes that one form is exactly true. None is, so its evidence counts for half.
_TEMPERING = 2.0
_VAGUE_DELAY = 0.5  # of its own size, or of two readings: so large a doubt is checked


def plausible(ranking: list[tuple[float, Solution]]) -> list[tuple[float, Solution]]:
    """The leading solutions, each with its probability."""
    weights = np.exp(-np.array([excess for excess, _ in ranking[:_MOST_CANDIDATES]]) / (2 * _TEMPERING))
    weights = weights[weights > _LEAST_WEIGHT]
    return [(float(w / weights.sum()), solution) for w, (_, solution) in zip(weights, ranking, strict=False)]


def perturbations(
    regression: Regression, candidates: list[tuple[float, Solution]]
) -> tuple[Perturbation, ...]:
    """About the first of `candidates`, averaged over them all."""
    best = candidates[0][1].plant
    disagreements = [Perturbation(best, other.plant, math.sqrt(weight)) for weight, other in candidates[1:]]
    own = [
        replace(each, scale=each.scale * math.sqrt(weight))
        for weight, solution in candidates
        for each in _parameter_perturbations(regression, solution)
    ]
    return (*own, *disagreements)


def _parameter_perturbations(regression: Regression, solution: Solution) -> list[Perturbation]:
    like, numerator = solution.hypothesis, solution.numerator
    coordinates, vector, rows, slopes = regression.slopes(solution)
    gain_unit = np.linalg.norm(numerator @ rows[: numerator.size]) + 1e-150
    units = gain_unit / (np.linalg.norm(rows[: numerator.size], axis=1) + 1e-150)
    jacobian = np.vstack([slopes, rows[: numerator.size] * units[:, None]])
    nuisance = orthonormal(rows[numerator.size :])
    jacobian -= jacobian @ nuisance.T @ nuisance
    noise = (solution.cost + regression.floor) / max(solution.residual.size - solution.parameters, 1)
    jacobian /= math.sqrt(noise)
    information, scatter = jacobian @ jacobian.T, coloured(jacobian, solution.residual) @ jacobian.T

    def covariance_with(prior: Floats) -> Floats:
        inverse = np.linalg.inv(information + np.diag(prior))
        return inverse @ (scatter + np.diag(prior)) @ inverse

    # The prior keeps directions that the record cannot see finite: a factor of e^2 in a time constant.
    prior, delay = np.array([0.25] * vector.size + [1e-4] * numerator.size), like.delay_index
    covariance, unit = covariance_with(prior), coordinates.time_unit
    if (sigma := math.sqrt(abs(covariance[delay, delay]))) > _VAGUE_DELAY:
        borne_out = _delay_sigma(regression, solution, sigma * unit, noise) / unit
        prior[delay] += max(borne_out**-2 - sigma**-2, 0.0)
        covariance = covariance_with(prior)
    of_plant = np.r_[: like.delay_index + 1, vector.size : len(jacobian)]
    variances, directions = np.linalg.eigh(covariance[np.ix_(of_plant, of_plant)])

    base, found = coordinates.hypothesis(like, vector).plant(numerator), []
    for variance, direction in zip(variances, directions.T, strict=True):
        step = np.zeros(len(jacobian))
        step[of_plant] = direction * STEP
        other = coordinates.hypothesis(like, vector + step[: vector.size])
        scale = math.sqrt(max(variance, 0.0)) / STEP
        found.append(Perturbation(base, other.plant(numerator + step[vector.size :] * units), scale))
    return found


def _delay_sigma(regression: Regression, solution: Solution, sigma: float, noise: float) -> float:
    """By fits with the dead time held `sigma` longer and shorter. `noise` is a variance.

    Between two readings a zero can make up for any dead time, so the slopes miss what a whole reading shows.
    """
    like, one_unit = solution.hypothesis, noise * correlation_length(solution.residual)
    sides = [regression.spacing / 2]
    for delay in (like.delay + sigma, max(like.delay - sigma, 0.0)):
        rise = (regression.at_delay(like, delay).cost - solution.cost) / one_unit
        sides.append(abs(delay - like.delay) / math.sqrt(rise if rise > 1 else 1.0))
    return max(sides)
