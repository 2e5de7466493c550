"""What a record leaves unknown: each plausible model's covariance, and how the models disagree."""

import math
from dataclasses import replace

import numpy as np

from hil.identify.record import coloured
from hil.identify.regression import Regression, Solution, orthonormal
from hil.model.family import Perturbation

_MOST_CANDIDATES = 8
_LEAST_WEIGHT = 0.02
# The criterion supposes that one form is exactly true. None is, so its evidence counts for half.
_TEMPERING = 2.0
_STEP = 1e-4  # of the finite differences


def plausible(ranking: list[tuple[float, Solution]]) -> list[tuple[float, Solution]]:
    """The leading solutions, each with its probability."""
    weights = np.exp(-np.array([excess for excess, _ in ranking[:_MOST_CANDIDATES]]) / (2 * _TEMPERING))
    weights = weights[weights > _LEAST_WEIGHT]
    return [(float(w / weights.sum()), solution) for w, (_, solution) in zip(weights, ranking, strict=False)]


def perturbations(
    regression: Regression, candidates: list[tuple[float, Solution]], floor: float
) -> tuple[Perturbation, ...]:
    """About the first of `candidates`, averaged over them all. `floor` is the least believable cost."""
    best = candidates[0][1].plant
    disagreements = [Perturbation(best, other.plant, math.sqrt(weight)) for weight, other in candidates[1:]]
    own = [
        replace(each, scale=each.scale * math.sqrt(weight))
        for weight, solution in candidates
        for each in _parameter_perturbations(regression, solution, floor)
    ]
    return (*own, *disagreements)


def _parameter_perturbations(regression: Regression, solution: Solution, floor: float) -> list[Perturbation]:
    form, numerator = solution.hypothesis.form, solution.numerator
    # A parameter that rests against its limit would have one slope inwards and another outwards.
    coordinates = replace(regression.coordinates(solution.hypothesis), slack=10.0)
    vector = coordinates.vector(solution.hypothesis)
    vector[-1 - form.loads] += 10 * _STEP  # clear of zero delay, where the coordinate folds back
    centre = coordinates.hypothesis(form, vector)
    rows = regression.whitened(regression.rows(centre))
    prediction = solution.coefficients @ rows
    slopes = []
    for step in np.eye(vector.size) * _STEP:
        moved = regression.whitened(regression.rows(coordinates.hypothesis(form, vector + step)))
        # A step that parts two poles changes what the coefficients of the other rows mean.
        kept = solution.coefficients if moved.shape == rows.shape else np.zeros(len(moved))
        slopes.append((kept @ moved - prediction) / _STEP)

    gain_unit = np.linalg.norm(numerator @ rows[: numerator.size]) + 1e-150
    units = gain_unit / (np.linalg.norm(rows[: numerator.size], axis=1) + 1e-150)
    jacobian = np.vstack([slopes, rows[: numerator.size] * units[:, None]])
    nuisance = orthonormal(rows[numerator.size :])
    jacobian -= jacobian @ nuisance.T @ nuisance
    jacobian /= math.sqrt((solution.cost + floor) / max(solution.residual.size - solution.parameters, 1))

    # The prior keeps directions that the record cannot see finite: a factor of e^2 in a time constant.
    prior = np.diag([0.25] * vector.size + [1e-4] * numerator.size)
    inverse = np.linalg.inv(jacobian @ jacobian.T + prior)
    covariance = inverse @ (coloured(jacobian, solution.residual) @ jacobian.T + prior) @ inverse
    of_plant = np.r_[: vector.size - form.loads, vector.size : len(jacobian)]
    variances, directions = np.linalg.eigh(covariance[np.ix_(of_plant, of_plant)])

    base, found = centre.plant(numerator), []
    for variance, direction in zip(variances, directions.T, strict=True):
        step = np.zeros(len(jacobian))
        step[of_plant] = direction * _STEP
        other = coordinates.hypothesis(form, vector + step[: vector.size])
        scale = math.sqrt(max(variance, 0.0)) / _STEP
        found.append(Perturbation(base, other.plant(numerator + step[vector.size :] * units), scale))
    return found
