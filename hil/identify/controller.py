"""Holds a PID law against readings of the device in automatic.

The output is linear in the three gains, so least squares gives the best that any PID could do. A law is
rejected if it does far worse than that, however it is adjusted within what a scan and rounding allow for.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import lsq_linear, minimize_scalar

from hil.identify.controller_record import ControllerRecord, SetpointPath
from hil.identify.record import correlation_length, noise_level
from hil.model.arrays import Floats
from hil.model.pid import Pid, Structure

# How far each gain may be off: firmware differs in how it makes a law discrete.
_GAIN_TOLERANCE, _INTEGRAL_TOLERANCE, _DERIVATIVE_TOLERANCE = 0.07, 0.1, 0.25
_READING_SKEW = 0.5  # of the spacing: the measurement and the output may come in separate requests
_UNKNOWN_SCAN = 0.1  # of the spacing: how fast a block may scan whose scan time is not known
_BLOCKS_A_PERIOD = 6
# A law's squared residual may be this many times the best law's, reading by reading.
_EXACT_RATIO, _GROSS_RATIO = 9.0, 25.0
_NOISE_RATIO = 2.0  # times the noise that a law of no gain would be spared, in means over blocks
_LUCK = 25.0  # squared standard deviations that the best of many laws may gain by chance
_BEYOND_CHANCE = 6.0  # squared standard deviations
_SMOOTHED_FLOOR, _EXACT_FLOOR = 0.07, 0.2  # of the output's movement; a smaller misfit does not matter
_EXACT = 0.1  # of the output's changes: if the best law leaves less, hil sees the noise that the block saw
_AT_REST = 3.0  # times the noise, for the root mean square of the error
_SPARE_READINGS = 4
_LEAST_FREEDOM = 6  # values beyond the number of unknowns
_QUIET = 0.4  # of the noise that the law should pass to the output
_NOISY_TURNS = 0.5  # white noise turns at two readings in three
_FREQUENCIES = 1024
_PATHS_TRIED, _FILTERS_TRIED = 24, 12
_PATH_PRECISION = 0.002


@dataclass(frozen=True)
class Candidate:
    pid: Pid
    structure: Structure
    path: SetpointPath = field(default_factory=SetpointPath)
    any_weight: bool = False  # its set-point weight may be anything from 0 to 1
    knows_scan: bool = True  # if not, the structure's scan time is a guess

    def with_pid(self, **changes: float) -> "Candidate":
        return replace(self, pid=replace(self.pid, **changes))

    def with_filter(self, pv_filter: float) -> "Candidate":
        return replace(self, structure=replace(self.structure, pv_filter=pv_filter))


@dataclass
class _View:
    """One way of looking at the residual: its changes, its level, or its means over blocks of readings."""

    of: Callable[[Floats], Floats]  # from [..., reading] to [..., value]
    floor: float
    block: int = 0  # readings in each mean
    least: float = math.inf  # squared residual of the best law
    correlation_length: float = 1.0  # of that residual


class ControllerFit:
    def __init__(self, record: ControllerRecord, declared: Candidate, period: float | None) -> None:
        """`period` is the loop's ultimate one. Without it only exact or gross evidence counts."""
        self._declared, self._period = declared, period
        self.record = record = record.fresh()
        self._views: list[_View] = []
        self._working = cache(record.working_setpoint)
        self._filtered = cache(lambda lag: record.lagged(record.pv, lag))
        self.best_gain, self.best_path, self.is_exact = math.nan, SetpointPath(), False
        self._stretches = []
        if record.times.size > _SPARE_READINGS:
            lag = min(self._derivative_lag(declared), _SPARE_READINGS * record.spacing)
            settling = declared.structure.scan_time + 3 * lag
            self._stretches = record.stretches(int(math.copysign(1, declared.pid.kc)), settling)
        if self._stretches:
            self._views = self._make_views()
            self._find_the_best_law()

    @property
    def duration(self) -> float:
        return sum(run.size for run in self._stretches) * self.record.spacing if self._stretches else 0.0

    @property
    def output_swing(self) -> float:
        return max((float(np.ptp(self.record.out[run])) for run in self._stretches), default=0.0)

    @property
    def _errors(self) -> list[Floats]:
        """In each stretch."""
        return [self.record.sp[run] - self.record.pv[run] for run in self._stretches]

    @property
    def is_error_constant(self) -> bool:
        return not any(np.ptp(errors) for errors in self._errors)

    @cached_property
    def _pv_noise(self) -> float:
        return max(noise_level(self.record.pv[run]) for run in self._stretches)

    @cached_property
    def _is_at_rest(self) -> bool:
        """Nothing but noise moves the block."""
        errors = np.concatenate(self._errors)
        return not self.record.sp_travel and math.sqrt(np.mean(errors**2)) < _AT_REST * self._pv_noise

    @property
    def filters(self) -> list[float]:
        """The lags on the measurement that are worth trying."""
        longest = max(self._period or 0.0, _SPARE_READINGS * self.record.spacing) * 2
        return [float(lag) for lag in np.geomspace(self.record.spacing / 2, longest, _FILTERS_TRIED)]

    def _make_views(self) -> list[_View]:
        runs, record = self._stretches, self.record

        def changes(rows: Floats) -> Floats:
            return np.concatenate([np.diff(rows[..., run])[..., np.diff(run) == 1] for run in runs], axis=-1)

        def means_of(block: int) -> Callable[[Floats], Floats]:
            def means(rows: Floats) -> Floats:
                parts = [rows[..., run[: run.size // block * block]] for run in runs if run.size >= 2 * block]
                parts = [part.reshape(*part.shape[:-1], -1, block).mean(axis=-1) for part in parts]
                # Each stretch begins with an integral of its own.
                parts = [part - part.mean(axis=-1, keepdims=True) for part in parts]
                return np.concatenate([rows[..., :0], *parts], -1)

            return means

        views = [_View(changes, _EXACT_FLOOR), _View(means_of(1), _EXACT_FLOOR)]
        if self._period:
            block = max(round(self._period / _BLOCKS_A_PERIOD / record.spacing), 2)
            block = min(block, max(sum(run.size for run in runs) // (3 * _LEAST_FREEDOM), 2))
            views.append(_View(means_of(block), _SMOOTHED_FLOOR, block))
        return [view for view in views if self._freedom(view) >= _LEAST_FREEDOM]

    def _freedom(self, view: _View) -> int:
        record = self.record
        unknowns = 3 + bool(self._declared.pid.td) + bool(record.sp_travel)
        moves = (np.diff(record.pv[run]) + np.diff(record.out[run]) for run in self._stretches)
        changes = sum(map(np.count_nonzero, moves))
        return int(min(view.of(record.out).size - len(self._stretches), changes)) - unknowns

    @staticmethod
    def _derivative_lag(candidate: Candidate) -> float:
        td = candidate.pid.td
        return td / candidate.structure.derivative_filter if 0 < td < math.inf else 0.0

    def _terms(self, candidate: Candidate) -> Floats:
        """Proportional, integral, derivative, set-point and bare derivative, each for a gain of 1."""
        record, pid = self.record, candidate.pid
        sp, pv = self._working(candidate.path), self._filtered(candidate.structure.pv_filter)
        derivative = record.rate_of(pid.c * sp - pv, self._derivative_lag(candidate))
        return np.array([pid.b * sp - pv, record.area_of(sp - pv), derivative, sp, record.rate_of(-pv, 0.0)])

    @staticmethod
    def _shape(pid: Pid, terms: Floats) -> Floats:
        """The output, over the gain."""
        shape: Floats = terms[0] + terms[1] / pid.ti + pid.td * terms[2]
        return shape

    def _residual(self, candidate: Candidate, terms: Floats) -> Floats:
        return self.record.out - candidate.pid.kc * self._shape(candidate.pid, terms)

    def _find_the_best_law(self) -> None:
        declared = self._declared
        declared = declared if declared.pid.usable else replace(declared, pid=Pid(1.0))
        if self.record.sp_travel and self._views:
            self.best_path = self._best_path(declared)
        shapes = [declared, replace(declared, path=self.best_path), *map(declared.with_filter, self.filters)]
        for shape in dict.fromkeys(shapes):
            terms = self._terms(shape)
            for view in self._views:
                columns, out = view.of(terms).T, view.of(self.record.out)
                sizes = np.linalg.norm(columns, axis=0) + 1e-300
                gains = np.linalg.lstsq(columns / sizes, out, rcond=1e-7)[0] / sizes
                left = float(np.sum((out - columns @ gains) ** 2))
                if left < view.least:
                    view.least, view.correlation_length = left, correlation_length(out - columns @ gains)
                if shape is declared and view is self._views[-1]:
                    self.best_gain = float(gains[0])
        if self._views:
            changes = self._views[0]
            self.is_exact = changes.least < _EXACT * float(np.sum(changes.of(self.record.out) ** 2))

    def _best_path(self, declared: Candidate) -> SetpointPath:
        record = self.record
        shapes: list[Callable[[float], SetpointPath]] = [
            lambda seconds: SetpointPath(rate=record.sp_travel / seconds),
            lambda seconds: SetpointPath(lag=seconds),
        ]

        times = np.geomspace(record.spacing, 30 * self.duration, _PATHS_TRIED).tolist()

        def best_of(shape: Callable[[float], SetpointPath], view: _View) -> SetpointPath:
            def misfit(seconds: float) -> float:
                return self._misfit(replace(declared, path=shape(seconds)), view)

            rough, factor = min(times, key=misfit), times[1] / times[0]
            found = minimize_scalar(
                misfit, bounds=(rough / factor, rough * factor), options={"xatol": rough * _PATH_PRECISION}
            )
            return shape(float(found.x))

        # The integral sums up a path's errors, so the output's level has false minima. Its changes have none.
        paths = (best_of(shape, view) for shape in shapes for view in (self._views[-1], self._views[0]))
        return min(paths, key=lambda path: self.misfit(replace(declared, path=path)))

    def misfit(self, candidate: Candidate) -> float:
        """To rank laws by: the squared residual, unadjusted, in the view that noise disturbs least."""
        if not (self._views and _is_finite(candidate.pid)):
            return math.inf
        return self._misfit(candidate, self._views[-1])

    def _misfit(self, candidate: Candidate, view: _View) -> float:
        residual = view.of(self._residual(candidate, self._terms(candidate)))
        return float(np.sum(residual**2)) + self._floor(view, Pid(0.0)) / _EXACT_RATIO

    def _floor(self, view: _View, pid: Pid) -> float:
        out, record = view.of(self.record.out), self.record
        kicks = 0.0 if view.block else pid.td / record.spacing
        rounding = record.out_count + abs(pid.kc) * record.pv_count * (1 + kicks)
        error = rounding / 2 + 1e-6 * np.abs(record.out).max()
        return float(view.floor**2 * np.sum(out**2) + out.size * error**2)

    def rejects(self, candidates: Iterable[Candidate], *, exact_only: bool = False) -> bool:
        """Whether one view of the readings rules out every one of these laws."""
        candidates = list(candidates)
        trusts_noise = self.is_exact or not (self._period or exact_only)
        views = [view for view in self._views if view.block or trusts_noise]
        return any(all(self._rules_out(view, each) for each in candidates) for view in views)

    def prefers(self, law: Candidate, other: Candidate, *, by_far: bool = False) -> bool:
        """Whether the readings fit `law` better than `other`, beyond chance.

        `by_far` asks for more than luck, however the other is adjusted.
        """
        if not _is_finite(other.pid):
            return bool(self._views)
        terms = self._terms(other)
        residuals = np.array([self._residual(law, self._terms(law)), self._residual(other, terms)])
        for view in self._views:
            ours, theirs = view.of(residuals)
            variance = (ours @ ours + self._floor(view, law.pid) / _EXACT_RATIO) / self._freedom(view)
            bar = ours @ ours + (_LUCK if by_far else _BEYOND_CHANCE) * variance * correlation_length(ours)
            is_better = theirs @ theirs > bar and (view.block or self.is_exact)
            if is_better and not (by_far and self._least_misfit(view, other, terms, theirs) <= bar):
                return True
        return False

    def _rules_out(self, view: _View, candidate: Candidate) -> bool:
        if not _is_finite(candidate.pid):
            return True
        terms = self._terms(candidate)
        residual = self._residual(candidate, terms)
        seen, unexplained = view.of(residual), view.least
        ratio = _EXACT_RATIO if self.is_exact else _GROSS_RATIO
        if view.block:  # noise that only hil saw stays in the residual of the true law
            noise = seen.size * np.mean(self._views[0].of(residual) ** 2) / 2 / view.block
            unexplained = max(unexplained, noise)
            share = self._noise_share(candidate, terms, view)
            ratio = view.least / (unexplained + 1e-300) + _NOISE_RATIO * share
        luck = _LUCK * view.correlation_length / self._freedom(view)
        allowed = unexplained * (ratio + luck) + self._floor(view, candidate.pid)
        return bool(np.sum(seen**2) > allowed and self._least_misfit(view, candidate, terms, seen) > allowed)

    def _least_misfit(self, view: _View, candidate: Candidate, terms: Floats, seen: Floats) -> float:
        """The squared residual that is left of `seen` once the law has been adjusted to suit it."""
        rows, lowest, highest = self._leeway(candidate, terms, view)
        scale = np.linalg.norm(seen)
        adjusted = lsq_linear(view.of(rows).T / scale, seen / scale, (lowest, highest), "bvls")
        return float(2 * adjusted.cost * scale**2)

    def _noise_share(self, candidate: Candidate, terms: Floats, view: _View) -> float:
        """Of the terms, up to 1. Only through their noise can another law seem better than the true one."""
        record = self.record
        noise = max(self._pv_noise, record.pv_count / 2)
        sample = np.random.default_rng(0).normal(0.0, noise, record.pv.size)
        rows = [-sample, -record.area_of(sample), record.rate_of(-sample, self._derivative_lag(candidate))]
        columns = view.of(terms[:4]).T
        sizes = np.linalg.norm(columns, axis=0) + 1e-300
        noises = view.of(np.array([*rows, 0 * sample])).T
        return min(float(np.sum((noises / sizes @ np.linalg.pinv(columns / sizes, 1e-7)) ** 2)), 1.0)

    def _leeway(self, candidate: Candidate, terms: Floats, view: _View) -> tuple[Floats, Floats, Floats]:
        """What may be added to a law's output without making it another law, and the bounds on each."""
        pid, record, scan = candidate.pid, self.record, candidate.structure.scan_time
        skew, per_second = scan + _READING_SKEW * record.spacing, 1 / pid.ti
        law = self._shape(pid, terms)
        feedback = law - pid.b * terms[3]
        ways = [
            (terms[0] * _GAIN_TOLERANCE, -1.0, 1.0),
            (terms[1] * _INTEGRAL_TOLERANCE * per_second, -1.0, 1.0),
            (terms[2] * _DERIVATIVE_TOLERANCE * pid.td, -1.0, 1.0),
            (terms[3] * (record.spacing + skew) * per_second, -1.0, 1.0),  # a step came between two readings
            (np.diff(feedback, append=feedback[-1]), 0.0, skew / record.spacing),  # the output is newer
            (-np.diff(feedback, prepend=feedback[0]), 0.0, skew / record.spacing),  # or older
            (record.times * record.pv_count * per_second, -1.0, 1.0),  # the integral of the rounding
        ]
        if math.isfinite(rate := candidate.path.rate):
            faster = replace(candidate, path=SetpointPath(rate * (1 + _GAIN_TOLERANCE)))
            ways.append((self._shape(pid, self._terms(faster)) - law, -1.0, 1.0))
            ways.append((np.diff(terms[3], prepend=terms[3][0]), -1.0 - skew / record.spacing, 1.0))
        if candidate.any_weight:
            ways.append((terms[3], -pid.b, max(1 - pid.b, 1e-9)))
        fastest = scan if candidate.knows_scan else _UNKNOWN_SCAN * record.spacing
        is_noisy = not view.block or self._is_at_rest  # otherwise means over blocks are rid of the noise
        if fastest < record.spacing and is_noisy:  # its integral averages noise that ours cannot
            ways.append((-terms[1] * per_second, 0.0, 1 - fastest / record.spacing))
        if pid.td and is_noisy:  # the latest scan's noise passes a derivative almost undamped
            kick = pid.td / max(self._derivative_lag(candidate), min(fastest, record.spacing) / 2)
            ways.append((-record.pv * kick, 0.0, 1.0))
        rows, lowest, highest = zip(*ways, strict=True)
        return pid.kc * np.array(rows), np.array(lowest), np.array(highest)

    def hidden_filter(self, law: Candidate) -> float:
        """The lag on the measurement that the output's noise calls for, if the law's is far too short.

        It takes the measurement's noise to be new at each scan. Otherwise the lag is longer still.
        """
        if not (self._stretches and law.pid.usable):
            return 0.0
        record, run = self.record, max(self._stretches, key=len)
        pv_noise, changes = noise_level(record.pv[run]), np.diff(record.pv[run])
        if not (pv_noise > record.pv_count and np.mean(changes[1:] * changes[:-1] < 0) > _NOISY_TURNS):
            return 0.0
        passed = (noise_level(record.out[run]) + record.out_count / 2) / pv_noise
        if passed > _QUIET * self._noise_gain(law):
            return 0.0
        lags = np.geomspace(record.spacing / 50, self.filters[-1], 4 * _FILTERS_TRIED)
        gains = [self._noise_gain(law.with_filter(lag)) for lag in lags.tolist()]
        return float(np.interp(-passed, -np.array(gains), lags))

    def _noise_gain(self, law: Candidate) -> float:
        """As `noise_level` would find it, from the second differences of the readings."""
        scan = min(law.structure.scan_time, self.record.spacing)
        omega = (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES * np.pi / scan
        lag, warped = law.structure.pv_filter, 2j / scan * np.tan(omega * scan / 2)
        response = law.with_filter(0.0).structure.feedback(replace(law.pid, ti=math.inf), warped)
        response /= 1 + lag / scan * (1 - np.exp(-1j * omega * scan))
        differencing = (2 * np.sin(omega * self.record.spacing / 2)) ** 4
        return float(np.sqrt(np.mean(np.abs(response) ** 2 * differencing) / 6))


def _is_finite(pid: Pid) -> bool:
    if not pid.ti or math.isnan(pid.kc + pid.ti + pid.td):
        return False
    return max(abs(pid.kc), abs(pid.kc / pid.ti), abs(pid.kc * pid.td)) < 1e100
