"""What a record leaves unknown: each plausible model's covariance, and how the models disagree."""

import math
from dataclasses import replace

import numpy as np

from hil.identify.record import coloured
from hil.identify.regression import STEP, Regression, Solution, orthonormal
from hil.model.family import Perturbation

_MOST_CANDIDATES = 8
_LEAST_WEIGHT = 0.02
# The criterion supposes that one form is exactly true. None is, so its evidence counts for half.
_TEMPERING = 2.0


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
    jacobian /= math.sqrt(
        (solution.cost + regression.floor) / max(solution.residual.size - solution.parameters, 1)
    )

    # The prior keeps directions that the record cannot see finite: a factor of e^2 in a time constant.
    prior = np.diag([0.25] * vector.size + [1e-4] * numerator.size)
    inverse = np.linalg.inv(jacobian @ jacobian.T + prior)
    covariance = inverse @ (coloured(jacobian, solution.residual) @ jacobian.T + prior) @ inverse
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
