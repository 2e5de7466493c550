"""A record's model: plant, actuator, sensor and disturbances, fitted together by prediction error."""

from dataclasses import dataclass, replace

import numpy as np

from hil.identify.explanation import explained
from hil.identify.hypothesis import Hypothesis
from hil.identify.jitter import at_rest
from hil.identify.noise import noise_alone
from hil.identify.parts import process_of
from hil.identify.record import Record, noise_level, without_spikes
from hil.identify.regression import Regression, Solution
from hil.identify.rescan import rescanned
from hil.identify.sampling import holds_for_long, sensor_of, without_repeats
from hil.identify.search import Scope, Search
from hil.identify.uncertainty import perturbations, plausible
from hil.model.arrays import Floats
from hil.model.family import Member
from hil.model.plant import Plant
from hil.model.process import Process

FEWEST_SAMPLES = 20
_ANYTHING = Scope()
_SEARCHED_SAMPLES = 1200  # forms are compared on a thinned record, then polished on the whole
_ZOOM = 8
_LONG_RECORD = 20_000  # samples; beyond them only the best few forms are polished


class UnusableRecordError(Exception):
    """The data cannot support a model. The message says why and what to change."""


@dataclass(frozen=True)
class Fit:
    member: Member  # for design: its dead time includes the lag of actuator and sensor
    process: Process
    record: Record  # without its spikes
    solution: Solution
    fitted: Floats  # at the record's times
    reading_lag: float = 0.0  # a further part of the member's dead time, for a plant as quick as its readings

    @property
    def plant(self) -> Plant:
        return self.member.plant

    @property
    def rests_on_repeats(self) -> bool:
        """A slow sensor has given so few values that almost any form suits them, and seems certain."""
        return _has_few_values(self.record) and holds_for_long(self.record)

    @property
    def fit_percent(self) -> float:
        pv = self.record.pv
        return float(100 * (1 - np.linalg.norm(pv - self.fitted) / np.linalg.norm(pv - pv.mean())))


def fit_record(record: Record, name: str = "", scope: Scope = _ANYTHING, earlier: Fit | None = None) -> Fit:
    """`earlier` is the fit of a first part of the record."""
    sensor = sensor_of(record.only(np.isfinite(record.pv)))
    fresh = without_repeats(record, sensor)
    if _has_few_values(fresh):
        # A hold then passes for dead time, and so few values would suit any flaw.
        fresh, sensor, scope = record, replace(sensor, update_time=0.0), replace(scope, flaws=False)
    record = without_spikes(fresh)
    _require_excitation(record)
    with np.errstate(all="ignore"):
        search = _search(record, scope, earlier)
        left = record.pv - search.regression.fitted(search.ranking()[0][1])
        outliers = np.abs(left - left.mean()) > 5 * max(float(np.std(left)), noise_level(record.pv))
        three_in_a_row = np.any(outliers[:-2] & outliers[1:-1] & outliers[2:])
        if 0 < outliers.sum() < 0.03 * outliers.size and not three_in_a_row:
            record = record.only(~outliers)
            search = _polished(_leaders(search), record, scope)
        if scope.feedback and record.times.size <= _LONG_RECORD:
            search = rescanned(search)
        regression, candidates = search.regression, plausible(search.ranking())
        best = candidates[0][1]
        if not best.numerator[0]:
            raise UnusableRecordError("the measurement does not follow the output; use a larger step")
        fitted = regression.fitted(best)
        process = process_of(regression, best, sensor)
        plant = process.plant.delayed(process.lag(regression.extent.swing / 2, scope.scan_time))
        doubts = perturbations(regression, candidates)
        noise = noise_level(record.pv - fitted)
        member = Member(plant, name, doubts, noise, process.disturbance, process.sensor.update_time)
        member = replace(member, at_rest=at_rest(process.disturbance, record, fitted))
    return Fit(member, process, record, best, fitted + np.mean(record.pv - fitted))


def _has_few_values(record: Record) -> bool:
    return int(np.count_nonzero(np.diff(record.pv))) < FEWEST_SAMPLES


def _require_excitation(record: Record) -> None:
    if record.times.size < FEWEST_SAMPLES:
        raise UnusableRecordError(f"it has {record.times.size} good samples; a model needs {FEWEST_SAMPLES}")
    if np.all(record.out[record.out_times < record.times[-1]] == record.resting_out):
        raise UnusableRecordError("the output never moves, so the record says nothing about the plant")
    if np.ptp(record.pv) == 0:
        raise UnusableRecordError("the measurement never moves; check the sensor, or use a larger step")


def _search(record: Record, scope: Scope, earlier: Fit | None) -> Search:
    def on_thinned(part: Record) -> Search:
        part = part.thinned(_SEARCHED_SAMPLES)
        noise = noise_alone(part.pv, part.spacing) if scope.feedback else None
        search = Search(Regression(part, scope.resolution, noise), scope)
        search.run()
        return search

    search = on_thinned(record)
    if scope.noise_model:
        search = explained(search, _carried_over(earlier, record) if earlier else None)
    if search.regression.record is record:
        return search
    # Thinning a long record hides a quick plant, so ever shorter stretches of it are searched too.
    starts, part = _leaders(search), record
    while part.times.size > _ZOOM * _SEARCHED_SAMPLES / 2:
        part = part.most_excited(max(part.times.size // _ZOOM, _SEARCHED_SAMPLES))
        if np.ptp(part.out) > 0 and np.ptp(part.pv) > 0:
            starts += [start.with_loads().having(drift=False) for start in _leaders(on_thinned(part))[:2]]
    return _polished(starts, record, scope)


def _carried_over(earlier: Fit, record: Record) -> Hypothesis:
    hypothesis, longer = earlier.solution.hypothesis, record.span / earlier.record.span
    flaws = (
        flaw._replace(numbers=(flaw.numbers[0] * longer,)) if flaw.kind == "cycle" else flaw
        for flaw in hypothesis.flaws
        if flaw.kind != "pulses"  # whose phase does not carry over
    )
    return hypothesis.with_flaws(*flaws)


def _leaders(search: Search) -> list[Hypothesis]:
    return [solution.hypothesis for _, solution in plausible(search.ranking())]


def _polished(starts: list[Hypothesis], record: Record, scope: Scope) -> Search:
    regression, iterations = Regression(record, scope.resolution), 25
    if regression.times.size > _LONG_RECORD:
        score = {start: (each := regression.solve(start)).cost * 1.002**each.parameters for start in starts}
        starts, iterations = sorted(score, key=score.__getitem__)[:3], 6
    if scope.noise_model:
        regression = regression.reweighted(regression.solve(starts[0]))
    polished = Search(regression, scope)
    for start in starts:
        polished.consider(start, iterations)
    return polished
