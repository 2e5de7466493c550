"""Whether a controller made a record's output from its measurement, and what moved that loop from outside."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import lfilter

from hil.identify.record import Record
from hil.model.arrays import Floats

_FEWEST_MOVES = 30  # of the output; a person makes no more
_MOST_MOVES = 20_000  # that a law is fitted to
_TAPS = 3  # samples that a PID looks at, if its output is logged one late
_FILTER_ORDER, _MEMORY = 1, 8  # earlier moves: in a PID's law, and in the pattern of a test signal
_CONVINCING = 40.0  # twice the log-likelihood ratio
_LITTLE, _SOME, _MUCH, _NEARLY_ALL = 0.02, 0.1, 0.5, 0.9
_PATTERN = 0.1  # of its moves: what is left when a test signal, such as a sine, is predicted from its past
_LEADS = (1, 2)
_ROUNDING = 2.5  # quanta of the output, by which rounding may change a move
_LONG_HOLD = 8.0  # times the usual wait between moves
_OUTLYING, _SURELY_OUTSIDE = 4.0, 7.0  # standard deviations
_LAW_ERROR = 0.3  # of a move: a log is slower than its controller, so the law fitted to it is inexact
_WINDOWS = (1, 4, 16)  # moves, over which a set-point with no proportional kick adds up
_REFITS = 4


class SetPoint(NamedTuple):
    """It holds between its times."""

    times: Floats
    values: Floats

    def at(self, times: Floats) -> Floats:
        return self.values[np.maximum(self.times.searchsorted(times, "right") - 1, 0)]


@dataclass(frozen=True)
class Feedback:
    sign: int  # of a plant that this controller can hold
    set_point: SetPoint | None  # if it moves while the controller acts
    outside: SetPoint | None  # the sum of the output's moves that the law does not explain, if there are any

    @property
    def excitation(self) -> list[SetPoint]:
        return [each for each in (self.set_point, self.outside) if each]


class _View(NamedTuple):
    """One way in which a log may show a controller."""

    at: np.ndarray  # the samples at which it acts
    share: float  # that the measurement must explain, of the variance that the output's own past leaves
    lead: int = 0  # samples by which the measurement is logged late


def feedback_in(record: Record, set_point: SetPoint | None = None) -> Feedback | None:
    """None in open loop. A law is fitted where the output moves, so manual and saturation do not blur it."""
    record = record.only(np.isfinite(record.pv))
    out = SetPoint(record.out_times, record.out).at(record.times)
    if np.count_nonzero(np.diff(out)) <= _FEWEST_MOVES:
        return None
    found = (_feedback(record, out, set_point, view) for view in _views(out, set_point is not None))
    return next(filter(None, found), None)


def _views(out: Floats, has_set_point: bool) -> Iterator[_View]:
    moves = np.diff(out)
    at, quantum = np.flatnonzero(moves) + 1, _quantum(out)
    yield _View(at, _SOME)
    # A historian that compresses draws straight lines between the values that it keeps.
    bends = np.abs(np.diff(moves))
    is_corner = bends > max(_ROUNDING * quantum, _OUTLYING * float(np.median(bends)))
    curved = np.count_nonzero(is_corner[:-2] & is_corner[1:-1] & is_corner[2:])
    if at.size > out.size / 2 > is_corner.sum() > 2 * curved:
        yield _View(np.flatnonzero(is_corner) + 1, _MUCH if has_set_point else _NEARLY_ALL)
    # A coarse output chatters between neighbouring values. It is when it moves that shows the law.
    is_stepped = at.size * quantum**2 > _MUCH * float(moves @ moves)
    if is_stepped and np.ptp(out) > 1.5 * quantum and np.median(np.diff(at)) < np.mean(np.diff(at)) / 2:
        yield _View(np.arange(out.size), _LITTLE)
    # A quick plant answers a sample later too. But no plant repeats all the jitter of a slow output.
    jitters = np.var(np.diff(moves)) > _SOME * np.var(moves)
    if at.size > out.size / 2 and jitters and (has_set_point or np.var(moves) < np.var(out)):
        yield from (_View(at, _SOME if has_set_point else _MUCH, lead) for lead in _LEADS)


def _quantum(out: Floats) -> float:
    return float(np.diff(np.unique(out)).min())


def _feedback(record: Record, out: Floats, set_point: SetPoint | None, view: _View) -> Feedback | None:
    at = view.at[(view.at >= _TAPS) & (view.at < out.size - view.lead)]
    if at.size <= _FEWEST_MOVES + _MEMORY:
        return None
    moves, waits = np.diff(out[at]), np.diff(at)
    of_pv = _pid_terms(record.pv, at + view.lead)
    sp = set_point.at(record.times) if set_point else np.zeros_like(out)
    of_sp = _pid_terms(sp, at)
    is_late = waits > _LONG_HOLD * np.quantile(waits, 0.9)
    # An output that stays at its highest or lowest value is saturated.
    limits = [limit for limit in (out.min(), out.max()) if np.count_nonzero(out == limit) > _TAPS]
    is_limited = np.isin(out[at], limits)
    is_free = ~(is_late | is_limited[1:] | is_limited[:-1])
    if is_free.sum() < _FEWEST_MOVES + _MEMORY:
        return None
    known = np.vstack([waits, of_sp])
    others, rounding = np.vstack([known, out[at[:-1]], _past(moves, _MEMORY)]), _ROUNDING * _quantum(out)
    if not _follows(moves, of_pv, others, is_free, view.share, rounding):
        return None
    terms = np.vstack([of_pv, _past(moves, _FILTER_ORDER), known])
    law, _ = _robust_fit(moves, terms, is_free, rounding)
    expected = law @ terms
    # Out of a hold or a limit the law says nothing. A step into a new hold is then made by hand.
    is_by_hand = np.append(is_late[1:], out.size - at[-1] > _LONG_HOLD * np.quantile(waits, 0.9))
    is_by_hand &= is_late | (np.abs(moves) > np.abs(expected))
    expected = np.where(is_free, expected, np.where(is_by_hand, 0.0, moves))
    outside = _outstanding(moves - expected, expected, is_free, rounding)
    outside = np.where(is_by_hand & is_late & (np.abs(moves) > rounding), moves, outside)
    if _is_held_between(out[at[1:]], outside != 0):
        return None
    return Feedback(
        _plant_sign(law),
        set_point if np.any(of_sp[0, ~is_late]) else None,
        SetPoint(record.times[at], np.append(0.0, np.cumsum(outside))) if outside.any() else None,
    )


def _pid_terms(signal: Floats, at: np.ndarray) -> Floats:
    """From each move to the next: the signal's change as of the last few samples, and then its integral."""
    signal = signal - np.median(signal)
    return np.diff([*(signal[at - lag] for lag in range(_TAPS)), np.cumsum(signal)[at]])


def _past(moves: Floats, count: int) -> Floats:
    return np.array([np.append(np.zeros(lag), moves[:-lag]) for lag in range(1, count + 1)])


def _follows(
    moves: Floats, of_pv: Floats, others: Floats, usable: np.ndarray, share: float, rounding: float
) -> bool:
    """Granger's test: the measurement tells of the next move what the output's own past does not."""
    usable = usable & (np.arange(moves.size) >= _MEMORY)
    terms = np.vstack([of_pv, others])
    law, kept = _robust_fit(moves, terms, usable, rounding)
    errors = (moves - law @ terms, moves - _least_squares(moves, others, kept) @ others)
    if np.std(errors[1][usable]) < _PATTERN * np.std(moves[usable]):
        return False
    least = 1e-12 * float(moves @ moves)
    left, alone = (float(each[kept] @ each[kept]) + least for each in errors)
    freedom = int(kept.sum()) - len(terms)
    return left < (1 - share) * alone and freedom * math.log(alone / left) > _CONVINCING


def _least_squares(target: Floats, terms: Floats, kept: np.ndarray) -> Floats:
    chosen = np.flatnonzero(kept)
    chosen = chosen[:: chosen.size // _MOST_MOVES + 1]
    sizes = np.abs(terms).max(axis=1) + 1e-300
    found: Floats = np.linalg.lstsq(terms[:, chosen].T / sizes, target[chosen], rcond=1e-9)[0] / sizes
    return found


def _robust_fit(
    target: Floats, terms: Floats, usable: np.ndarray, rounding: float
) -> tuple[Floats, np.ndarray]:
    """The coefficients, and the moves that they fit."""
    kept = usable
    for _ in range(_REFITS):
        errors = np.abs(target - _least_squares(target, terms, kept) @ terms)
        kept = usable & (errors <= max(_OUTLYING * _spread(errors[usable]), rounding))
    return _least_squares(target, terms, kept), kept


def _spread(errors: Floats) -> float:
    """A standard deviation that outliers leave alone: the 80th percentile of |N(0, 1)| is 1.28."""
    return float(np.quantile(np.abs(errors), 0.8)) / 1.28


def _outstanding(errors: Floats, expected: Floats, is_free: np.ndarray, rounding: float) -> Floats:
    """The errors that neither noise nor an inexact law accounts for, and zero for the others."""
    is_outside = np.zeros(errors.size, bool)
    for window in _WINDOWS:
        means = uniform_filter1d(errors, window, mode="constant")
        nearby = uniform_filter1d(np.abs(expected), window + 2, mode="nearest")
        allowed = _SURELY_OUTSIDE * _spread(means[is_free]) + _LAW_ERROR * nearby + rounding / window
        is_outside |= maximum_filter1d(np.abs(means) > allowed, window)
    is_outside[:_TAPS] = False  # the law's filter has not settled
    return np.where(is_outside, errors, 0.0)


def _is_held_between(out: Floats, is_step: np.ndarray) -> bool:
    """Then all that follows the measurement is a little noise, as when both signals pick up one hum."""
    stretch = np.cumsum(is_step)
    means = np.bincount(stretch, out)[stretch] / np.bincount(stretch)[stretch]
    return bool(np.var(out - means) < _LITTLE * np.var(out))


def _plant_sign(law: Floats) -> int:
    """Against the controller's first answer to a step in the measurement."""
    filtering = np.append(1.0, -law[_TAPS + 1 :][:_FILTER_ORDER])
    answer = np.cumsum(lfilter([1.0], filtering, law[:_TAPS] + law[_TAPS]))
    return -1 if answer.sum() > 0 else 1
