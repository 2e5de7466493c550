"""How a fit does on stretches of its record that were held out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.identify.fit import Fit
from hil.identify.noise import fit_noise
from hil.identify.regression import Regression
from hil.model.arrays import Floats
from hil.model.plant import Plant

_RESOLUTION = 1e-4  # of the measurement's spread; smaller differences are no evidence
_PATHS = 6  # lags through which a load may act
_CONVINCING, _OVERWHELMING = 20.0, 150.0  # twice a log-likelihood ratio; a search reaches 50 by chance
_FOLDS = 4
_FEWEST_MOVES = 3  # for a quarter of the record to be held out whole
_LARGEST_MOVES, _LARGE_MOVE = 8, 0.25  # how many are tried as a load; a share of the largest
_MEMORY = 8  # samples from which a disturbance is predicted
_BLOCKS = 48  # at least; they are dealt to the folds in turn, so that each sees a part of even a single step
_LONGEST_BLOCK = 8  # samples
_COARSER, _FEWEST, _MOST = 2, 24, 20_000  # each scale over the last, and the samples of a scale
_REACH = 0.5  # the standard deviation of a logarithm of a time, beyond which a slope says little


class Terms(NamedTuple):
    """A fit, made linear about its solution. All but `shapes` enter exactly."""

    pv: Floats
    left: Floats  # by the fit
    gains: Floats  # rows: the output's effect
    shapes: Floats  # rows: its slopes along poles and dead time
    others: Floats  # rows: start, drift, loads and cycles

    @staticmethod
    def of(fit: Fit) -> "Terms":
        regression, solution = Regression(fit.record), fit.solution
        hypothesis = solution.hypothesis
        rows, pv = regression.system(hypothesis)
        slopes = np.nan_to_num(regression.slopes(solution)[3][: hypothesis.delay_index + 1])
        forced = solution.numerator.size + 2 * hypothesis.form.nonlinear
        return Terms(pv, pv - solution.coefficients @ rows, rows[:forced], slopes, rows[forced:])

    def coarser(self, factor: int) -> "Terms":
        return Terms(*(block_means(each, factor) for each in self))

    def correction(self, kept: np.ndarray, *nuisance: Floats) -> Floats:
        """What a fit to only the kept samples would add to the model's response."""
        rows = np.vstack([self.shapes, self.gains, *nuisance])
        prior = np.eye(len(self.shapes), len(rows)) * np.std(self.left) / _REACH
        target = np.append(self.left[kept], np.zeros(len(prior)))
        return _least_squares(np.hstack([rows[:, kept], prior.T]), target) @ rows


def block_means(values: Floats, length: int) -> Floats:
    count = values.shape[-1] // length
    means: Floats = values[..., : count * length].reshape(*values.shape[:-1], count, length).mean(axis=-1)
    return means


def _least_squares(rows: Floats, target: Floats) -> Floats:
    sizes = np.abs(rows).max(axis=1) + 1e-300
    found: Floats = np.linalg.lstsq(rows.T / sizes, target, rcond=1e-9)[0] / sizes
    return found


def beats_disturbances(fit: Fit) -> bool:
    return predicts_better(fit, _OVERWHELMING) or (predicts_better(fit) and _is_likelier(fit))


def _is_likelier(fit: Fit) -> bool:
    """Than noise and a wandering load alone, by the Bayesian criterion.

    Dead time and poles were chosen with all the record in view, which held-out blocks do not charge for.
    """
    record, solution = fit.record, fit.solution
    count, least = record.times.size, (_RESOLUTION * float(np.std(record.pv))) ** 2

    def criterion(left: Floats, path: Plant) -> float:
        noise = fit_noise(left, np.ones(count), path, record.spacing, least)
        regression = Regression(record, _RESOLUTION, (noise, path))
        return count * math.log(count * np.var(regression.whitened(left)) + regression.floor)

    lags = np.geomspace(record.spacing / 4, record.span / 4, _PATHS)
    paths = [fit.process.plant, *(Plant.rational([1.0], [lag, 1.0]) for lag in lags)]
    alone = min(criterion(record.pv, path) for path in paths)
    left = record.pv - Regression(record).fitted(solution)
    return criterion(left, paths[0]) + (solution.parameters - 1) * math.log(count) < alone


def predicts_better(fit: Fit, margin: float = _CONVINCING) -> bool:
    """Than disturbances alone, on held-out blocks.

    A slow plant shows in the next mean of many samples rather than in the next sample, so any scale counts.
    """
    terms = Terms.of(fit)
    while terms.pv.size > _MOST or not _evidence(terms) > margin:
        terms = terms.coarser(_COARSER)
        if terms.pv.size < _FEWEST:
            return False
    return True


def _evidence(terms: Terms) -> float:
    """Twice the log-likelihood ratio."""
    memory = min(_MEMORY, 1 + terms.pv.size // 24)
    count = terms.pv.size - memory
    folds = np.arange(count) // min(max(count // _BLOCKS, 1), _LONGEST_BLOCK) % _FOLDS
    everything = np.ones(count, bool)
    # Start, drift and loads belong to the record, so both sides take them from all of it.
    alone = terms.pv - _least_squares(terms.others, terms.pv) @ terms.others
    for _ in range(2):
        taps = _predictor(alone, memory, everything)
        sizes = _least_squares(_errors(terms.others, taps), _errors(terms.pv, taps))
        alone = terms.pv - sizes @ terms.others
    without = with_plant = 1e-300
    for fold in range(_FOLDS):
        kept, left = folds != fold, terms.left - terms.left.mean()
        errors = _errors(alone, _predictor(alone, memory, kept))
        without += float(np.sum((errors[~kept] - errors[kept].mean()) ** 2))
        taps = _predictor(left, memory, kept)
        whitened = Terms(*(_errors(each, taps) for each in terms))
        errors = whitened.left - whitened.correction(kept, np.ones(count))
        with_plant += float(np.sum(errors[~kept] ** 2))
    return count * math.log(without / with_plant)


def _predictor(values: Floats, memory: int, kept: np.ndarray) -> Floats:
    """The taps of the filter that leaves the error of predicting each value from those before it."""
    windows = sliding_window_view(values, memory + 1)[kept]
    windows = windows - windows.mean(axis=0)
    return np.append(-_least_squares(windows[:, :-1].T, windows[:, -1]), 1.0)


def _errors(values: Floats, taps: Floats) -> Floats:
    errors: Floats = sliding_window_view(values, taps.size, axis=-1) @ taps
    return errors


def chance_of_an_upset(fit: Fit) -> float:
    """If one load step would do as well as the plant: the chance that it comes so soon after a move."""
    record, solution, process = fit.record, fit.solution, fit.process
    hypothesis, moves = solution.hypothesis, np.abs(np.diff(record.out, prepend=record.resting_out))
    regression = Regression(record, noise=(process.disturbance, process.plant))
    moments = record.out_times[np.argsort(moves)[-_LARGEST_MOVES:]] - record.times[0] + hypothesis.delay
    loads = regression.after_step(hypothesis, moments[:, None])[0]
    costs, _ = regression.gains_from(np.array(regression.unforced(hypothesis)), loads)
    if record.times.size * np.log(costs.min() / regression.solve(hypothesis).cost) > _CONVINCING:
        return 0.0
    large = record.out_times[moves > _LARGE_MOVE * moves.max()]
    return float(np.minimum(np.diff(large, append=np.inf), hypothesis.delay).sum() / record.span)


def simulates_better(fit: Fit, rival: Fit) -> bool:
    """Whether an output-error fit follows held-out quarters of the record better than `rival`."""
    if np.count_nonzero(np.diff(fit.record.out, prepend=fit.record.resting_out)) < _FEWEST_MOVES:
        return False
    terms = Terms.of(fit)
    terms = terms._replace(left=fit.record.pv - fit.fitted)
    left = np.interp(fit.record.times, rival.record.times, rival.record.pv - rival.fitted)
    factor = terms.pv.size // _MOST + 1
    terms, theirs = terms.coarser(factor), block_means(np.asarray(left, float), factor)
    folds = np.arange(theirs.size) * _FOLDS // theirs.size
    ours = np.zeros_like(theirs)
    for fold in range(_FOLDS):
        held = folds == fold
        # The start shows only in the first quarter, where it is not the plant that is in question.
        ours[held] = (terms.left - terms.correction(~held, terms.others[0]))[held]
    return bool(np.std(ours) < np.std(theirs))
