"""Which of the fits of a recording to believe. Flaws, loads and noise can each stand for mere misfit."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil.identify.fit import Fit, UnusableRecordError, fit_record
from hil.identify.flaws import Extent
from hil.identify.record import Record
from hil.identify.regression import Regression, orthonormal
from hil.identify.search import Scope
from hil.identify.validation import beats_disturbances, predicts_better, simulates_better
from hil.model.disturbance import Disturbance
from hil.model.family import Perturbation
from hil.model.plant import Plant
from hil.model.quasi import Quasi

_LONG_RECORD, _STRETCH = 20_000, 6000  # samples
_NO_ZERO = 1e-6  # samples
_ROUGH = 0.015  # resolution where the model leaves more than noise
_FAIR_FIT, _CLOSE_FIT = 70.0, 90.0  # percent
_VISIBLE = 0.1  # points of fit
_TELLING = 0.75  # one fit's error over another's
_OVERTURNED = 0.25  # a change of the gain
_FIRST_RESPONSE, _ALIKE = 1 / 8, 0.5  # of the ultimate frequency; of the response there
_SAME, _SIGMAS = 0.1, 3.0  # responses agree within this share, or this many standard deviations


class Choice(NamedTuple):
    fit: Fit
    is_validated: bool  # it beats disturbances alone


def believable_fit(record: Record, name: str, scope: Scope) -> Choice:
    """By prediction error, unless a plant alone, by output error, describes the record better."""
    if record.times.size > _LONG_RECORD:
        scope = replace(scope, slowest_zero=scope.slowest_zero * _LONG_RECORD / record.times.size)
        # It is searched in block means, whose errors pass for flaws. So a stretch must show them too.
        scope = replace(scope, flaws=_shows_flaws(record.most_excited(_STRETCH), scope))
    fit = _by_prediction_error(record, name, scope)
    form, disturbance = fit.solution.hypothesis.form, fit.process.disturbance
    if not (form.flaws or form.upsets or disturbance.wander or disturbance.coloured):
        return Choice(fit, beats_disturbances(fit))
    bare = replace(scope, disturbances=False, noise_model=False, feedback=False, resolution=_ROUGH)
    plain = fit_record(record, name, bare)
    if form.flaws:
        scope = replace(scope, flaws=False)
        linear = _by_prediction_error(record, name, scope)
        if not _flaws_tell(fit, linear, plain):
            fit = linear
    if not record.closed_loop and _loads_overturn(fit, plain):
        fit = _by_prediction_error(record, name, replace(scope, loads=0))
    choice = Choice(fit, beats_disturbances(fit))
    is_better = _is_closer(plain, fit) and (_agrees(plain, fit) or simulates_better(plain, fit))
    # Output error can bend a plant to follow a load that wanders, so it may not be the only evidence.
    if is_better and choice.is_validated and predicts_better(plain):
        # What it leaves is misfit, and no finding about loads or noise.
        process = replace(plain.process, disturbance=Disturbance(plain.member.noise))
        return choice._replace(fit=doubting(replace(plain, process=process), fit.plant))
    return choice


def doubting(fit: Fit, other: Plant, scale: float = 1.0) -> Fit:
    """With a standard deviation of `scale` times the way to `other`."""
    doubts = (*fit.member.perturbations, Perturbation(fit.plant, other, scale))
    return replace(fit, member=replace(fit.member, perturbations=doubts))


def scaled(plant: Plant, factor: float) -> Plant:
    return Plant(plant.numerator * Quasi.polynomial([factor]), plant.denominator)


def _by_prediction_error(record: Record, name: str, scope: Scope) -> Fit:
    """A search keeps its first start whatever becomes of it, so its result is checked again."""
    fit = fit_record(record, name, scope)
    if fit.solution.hypothesis.form.zero and not scope.allows_plant(fit.solution):
        fit = fit_record(record, name, replace(scope, slowest_zero=_NO_ZERO * record.spacing))
    return _levelled(_at_the_middle(fit))


def _shows_flaws(stretch: Record, scope: Scope) -> bool:
    try:
        return bool(fit_record(stretch, scope=replace(scope, unknown_start=True)).solution.hypothesis.flaws)
    except UnusableRecordError:
        return False


def _at_the_middle(fit: Fit) -> Fit:
    """A curved plant is fitted about the first output, which may lie at one end of those recorded."""
    solution, record = fit.solution, fit.record
    if not solution.hypothesis.form.nonlinear:
        return fit
    curvature = solution.coefficients[solution.numerator.size] / solution.numerator[0]
    factor = 1 + curvature * (sum(Extent.of(record).out) - 2 * record.resting_out)
    return replace(fit, member=replace(fit.member, plant=scaled(fit.plant, float(factor))))


def _levelled(fit: Fit) -> Fit:
    """A noise model leaves start and drift loose, since they hardly affect a prediction."""
    hypothesis = fit.solution.hypothesis
    form = hypothesis.form
    hypothesis = hypothesis.having(
        drift=form.drift or form.kind == "integrator", free_start=form.free_start or form.moved_before
    )
    basis = orthonormal(np.array(Regression(fit.record).unforced(hypothesis)))
    return replace(fit, fitted=fit.fitted + basis @ (fit.record.pv - fit.fitted) @ basis)


def _flaws_tell(flawed: Fit, linear: Fit, plain: Fit) -> bool:
    """A true flaw takes away much of the error: of the whole response, or of what is predicted."""
    if 100 - flawed.fit_percent < _TELLING * (100 - max(linear.fit_percent, plain.fit_percent)):
        return True
    predicts = _prediction_error(flawed) < _TELLING * _prediction_error(linear)
    return predicts and flawed.fit_percent > linear.fit_percent


def _prediction_error(fit: Fit) -> float:
    return math.sqrt(fit.solution.cost / fit.solution.residual.size)


def _loads_overturn(fit: Fit, plain: Fit) -> bool:
    """If the plant alone nearly explains a record, a load that changes its gain much is cancelling it."""
    is_other = fit.plant.integrators != plain.plant.integrators
    is_other |= abs(fit.plant.gain / plain.plant.gain - 1) > _OVERTURNED
    # Unless they agree on the first response to a move, it is the plain one that has taken a load for it.
    omega = _FIRST_RESPONSE * plain.plant.phase_crossover
    is_alike = abs(plain.plant.at(omega) / fit.plant.at(omega) - 1) < _ALIKE
    has_loads = fit.solution.hypothesis.form.loads > 0
    return has_loads and plain.fit_percent > _CLOSE_FIT and is_other and is_alike


def _is_closer(plain: Fit, fit: Fit) -> bool:
    if not fit.record.closed_loop:
        return plain.fit_percent > max(fit.fit_percent + _VISIBLE, _FAIR_FIT)
    # Under feedback, disturbances bias a fit by output error unless the excitation dwarfs them.
    return plain.fit_percent > max(100 - _TELLING * (100 - fit.fit_percent), _CLOSE_FIT)


def _agrees(plain: Fit, fit: Fit) -> bool:
    """From one period in the record up to half the ultimate frequency."""
    return all(
        abs(plain.plant.at(omega) / fit.plant.at(omega) - 1)
        < max(_SAME, _SIGMAS * fit.member.sigma_at(omega))
        for omega in np.geomspace(2 * math.pi / fit.record.span, fit.plant.phase_crossover / 2, 6)
    )
