"""A record's model: first to third order with exact dead time, fitted by output error."""

from dataclasses import dataclass, replace

import numpy as np

from hil.identify.hypothesis import Hypothesis
from hil.identify.record import Record, autocorrelation, noise_level, without_spikes
from hil.identify.regression import Regression, Solution
from hil.identify.search import Scope, Search
from hil.identify.uncertainty import perturbations, plausible
from hil.model.arrays import Floats
from hil.model.family import Member
from hil.model.plant import Plant

FEWEST_SAMPLES = 20
_ANYTHING = Scope()
_SEARCHED_SAMPLES = 1200  # forms are compared on a thinned record, then polished on the whole
_ZOOM = 8
_LONG_RECORD = 20_000  # samples; beyond them only the best few forms are polished


class UnusableRecordError(Exception):
    """The data cannot support a model. The message says why and what to change."""


@dataclass(frozen=True)
class Fit:
    member: Member
    record: Record  # without its spikes
    solution: Solution
    fitted: Floats  # at the record's times

    @property
    def plant(self) -> Plant:
        return self.member.plant

    @property
    def fit_percent(self) -> float:
        pv = self.record.pv
        return float(100 * (1 - np.linalg.norm(pv - self.fitted) / np.linalg.norm(pv - pv.mean())))

    def forecast(self, out_times: Floats, out: Floats, times: Floats) -> Floats:
        """The measurement at later `times`, for the whole history of outputs. Not for an unstable plant."""
        every = np.append(self.record.times[0], times)
        future = replace(self.record, times=every, pv=every, out_times=out_times, out=out)
        regression = Regression(replace(future, out_before=self.record.resting_out))
        regression.span = self.record.span  # the same modes as were fitted
        values: Floats = self.solution.coefficients @ regression.rows(self.solution.hypothesis)
        return values[1:]


def fit_record(record: Record, name: str = "", scope: Scope = _ANYTHING) -> Fit:
    record = without_spikes(record)
    _require_excitation(record)
    with np.errstate(all="ignore"):
        search = _search(record, 0.0, scope)
        best = search.ranking()[0][1]
        outliers = np.abs(best.residual) > 5 * max(float(np.std(best.residual)), noise_level(record.pv))
        three_in_a_row = np.any(outliers[:-2] & outliers[1:-1] & outliers[2:])
        if 0 < outliers.sum() < 0.03 * outliers.size and not three_in_a_row:
            record = record.only(~outliers)
            search = _polished(_leaders(search), Regression(record), scope)
            best = search.ranking()[0][1]
        # Feedback turns a slow disturbance into output, which would bias a plain output-error fit.
        persistence = float(autocorrelation(best.residual)[1])
        if record.closed_loop and persistence > 0.5:
            search = _search(record, min(persistence, 0.98), scope)
        candidates = plausible(search.ranking())
        best = candidates[0][1]
        fitted = best.coefficients @ Regression(record).rows(best.hypothesis)
        if not best.numerator[0]:
            raise UnusableRecordError("the measurement does not follow the output; use a larger step")
        uncertainty = perturbations(search.regression, candidates, search.floor)
        member = Member(best.plant, name, uncertainty, noise_level(record.pv - fitted))
    return Fit(member, record, best, fitted + np.mean(record.pv - fitted))


def _require_excitation(record: Record) -> None:
    if record.times.size < FEWEST_SAMPLES:
        raise UnusableRecordError(f"it has {record.times.size} good samples; a model needs {FEWEST_SAMPLES}")
    if np.all(record.out[record.out_times < record.times[-1]] == record.resting_out):
        raise UnusableRecordError("the output never moves, so the record says nothing about the plant")
    if np.ptp(record.pv) == 0:
        raise UnusableRecordError("the measurement never moves; check the sensor, or use a larger step")


def _search(record: Record, whitening: float, scope: Scope) -> Search:
    def on_thinned(part: Record) -> Search:
        thin = part.thinned(_SEARCHED_SAMPLES)
        search = Search(Regression(thin, whitening ** (thin.spacing / record.spacing)), scope)
        search.run()
        return search

    search = on_thinned(record)
    if search.regression.record is record:
        return search
    # Thinning a long record hides a quick plant, so ever shorter stretches of it are searched too.
    starts, part = _leaders(search), record
    while part.times.size > _ZOOM * _SEARCHED_SAMPLES / 2:
        part = part.most_excited(max(part.times.size // _ZOOM, _SEARCHED_SAMPLES))
        if np.ptp(part.out) > 0 and np.ptp(part.pv) > 0:
            starts += [start.with_loads().having(drift=False) for start in _leaders(on_thinned(part))[:2]]
    return _polished(starts, Regression(record, whitening), scope)


def _leaders(search: Search) -> list[Hypothesis]:
    return [solution.hypothesis for _, solution in plausible(search.ranking())]


def _polished(starts: list[Hypothesis], regression: Regression, scope: Scope) -> Search:
    polished, iterations = Search(regression, scope), 25
    if regression.times.size > _LONG_RECORD:
        score = {start: (each := regression.solve(start)).cost * 1.002**each.parameters for start in starts}
        starts, iterations = sorted(score, key=score.__getitem__)[:3], 6
    for start in starts:
        polished.consider(start, iterations)
    return polished
