"""How a fit does on stretches of its record that were held out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.identify.fit import Fit
from hil.identify.regression import Regression
from hil.model.arrays import Floats

_FOLDS = 4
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


def evidence(fit: Fit) -> float:
    """Twice the log-likelihood ratio, on held-out blocks, of the model against disturbances alone.

    A slow plant shows in the next mean of many samples rather than in the next sample, so the best scale counts.
    """
    terms, ratios = Terms.of(fit), []
    while not ratios or terms.pv.size >= _FEWEST:
        if terms.pv.size <= _MOST:
            ratios.append(_evidence(terms))
        terms = terms.coarser(_COARSER)
    return max(ratios)


def _evidence(terms: Terms) -> float:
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


def simulates_better(fit: Fit, rival: Fit) -> bool:
    """Whether an output-error fit follows each held-out quarter of the record more closely than `rival`."""
    terms = Terms.of(fit)
    terms = terms._replace(left=fit.record.pv - fit.fitted)
    theirs = np.interp(fit.record.times, rival.record.times, rival.record.pv - rival.fitted)
    factor = terms.pv.size // _MOST + 1
    terms, theirs = terms.coarser(factor), block_means(theirs, factor)
    folds = np.arange(theirs.size) * _FOLDS // theirs.size
    ours = np.zeros_like(theirs)
    for fold in range(_FOLDS):
        held = folds == fold
        # The start shows only in the first quarter, where it is not the plant that is in question.
        ours[held] = (terms.left - terms.correction(~held, terms.others[0]))[held]
    return bool(np.var(ours) < np.var(theirs))
