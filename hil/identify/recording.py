"""The fit of a record that hil did not make itself, and so may be long, poorly excited or far from linear."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.identify.findings import findings_of
from hil.identify.fit import Fit, UnusableRecordError, fit_record
from hil.identify.record import Record, correlation_length
from hil.identify.regression import Regression, orthonormal
from hil.identify.search import Scope
from hil.model.arrays import Floats

_JUDGED_SAMPLES = 1200
_WHITE = 3.0  # samples that are worth one
_ROUGH = 0.015  # resolution where the model leaves more than noise
_AT_THE_START = 0.02  # of the record
_GOOD_FIT, _POOR_FIT = 85.0, 70.0  # percent
_CONVINCING = 30.0  # twice the log-likelihood ratio; chance reaches about 20 in a search over many models
_DOMINANT = 4.0  # times less error with the output's effect than without
_MEMORY = 10  # samples
_LARGE_SIGMA = 0.1  # standard deviation of the response at the ultimate frequency


def fit_recording(record: Record, name: str = "") -> Fit:
    """Raises UnusableRecordError if the record does not show what the output does."""
    # If the output moves only as the record begins, a start from rest is all there is to go on.
    scope = Scope(unknown_start=not _moves_only_at_the_start(record))
    fit = fit_record(record, name, scope)
    if not _leaves_only_noise(fit):
        # A load or a drift is believed only if it explains the record. Here it would soak up misfit.
        fit = fit_record(record, name, replace(scope, disturbances=False, resolution=_ROUGH))
    _require_evidence(fit)
    return fit


def _moves_only_at_the_start(record: Record) -> bool:
    later = record.out[record.out_times >= record.times[0] + _AT_THE_START * record.span]
    return not later.size or bool(np.ptp(later) < 0.05 * np.ptp(np.append(record.out, record.resting_out)))


def _leaves_only_noise(fit: Fit) -> bool:
    left = replace(fit.record, pv=fit.record.pv - fit.fitted).thinned(_JUDGED_SAMPLES).pv
    return correlation_length(left) < _WHITE or fit.fit_percent > 99.8


def _require_evidence(fit: Fit) -> None:
    if _moves_only_at_the_start(fit.record) and fit.fit_percent < _GOOD_FIT and not _leaves_only_noise(fit):
        raise UnusableRecordError(
            "the output moves only in the first moments, and what the measurement does afterwards looks like "
            "drift; record a test in which the output moves, well after the start"
        )
    # The first test suits a noisy record, and the second a smooth one that no linear model fits exactly.
    if _evidence(fit) < _CONVINCING and _dominance(fit) < _DOMINANT:
        raise UnusableRecordError(
            "the measurement does not follow the output beyond what noise and drift would explain; check the "
            "columns, or record a test with larger or longer moves"
        )


def _evidence(fit: Fit) -> float:
    """Twice the log-likelihood ratio of the model against a measurement that wanders by itself."""
    views = (
        (record.thinned(_JUDGED_SAMPLES).pv, record.most_excited(min(_JUDGED_SAMPLES, record.pv.size)).pv)
        for record in (fit.record, replace(fit.record, pv=fit.record.pv - fit.fitted))
    )
    ratios = (
        whole.size * math.log(_prediction_error(whole) / _prediction_error(left))
        for whole, left in zip(*views, strict=True)
    )
    return float(max(ratios)) - 2 * fit.solution.parameters


def _dominance(fit: Fit) -> float:
    regression = Regression(fit.record.thinned(_JUDGED_SAMPLES))
    with np.errstate(all="ignore"):
        solution = regression.solve(fit.solution.hypothesis)
        basis = orthonormal(regression.rows(solution.hypothesis)[solution.numerator.size :])
    without = regression.target - basis @ regression.target @ basis
    return math.sqrt(float(without @ without) / (solution.cost + 1e-300))


def _prediction_error(values: Floats) -> float:
    """The squares that remain when each value is predicted from the ones before it."""
    rows = sliding_window_view(values - values.mean(), min(_MEMORY, values.size // 20) + 1)
    past = np.column_stack([rows[:, :-1], np.full(len(rows), np.std(values))])
    errors = rows[:, -1] - past @ np.linalg.lstsq(past, rows[:, -1], rcond=1e-9)[0]
    return float(errors @ errors) + 1e-300


def warnings_about(fit: Fit) -> list[str]:
    warnings = [finding.message for finding in findings_of(fit) if finding.is_warning]
    if fit.fit_percent < _POOR_FIT:
        warnings.append(
            f"The model explains only {fit.fit_percent:.0f} % of the record: the plant is noisy, disturbed "
            "or far from linear."
        )
    if fit.member.sigma_at(fit.plant.phase_crossover) > _LARGE_SIGMA:
        warnings.append(
            "The record shows little of the plant's fast behaviour, on which gains depend, so a design from "
            "it is cautious. A relay test, as `hil tune` makes, shows more."
        )
    return warnings
