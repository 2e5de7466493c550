"""Whether sample_time is too slow for the loop, in words, from the record of a run."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.device import AUTO, MANUAL
from hil.config.loop_file import MAX_SAMPLES, Loop
from hil.guard import Trace
from hil.identify.findings import Finding
from hil.identify.fit import Fit
from hil.model.arrays import Floats

# Readings.
_LATER = 6  # after a move, by which a quick plant has made its whole answer
_TAPS = 3  # over which a move acts directly: b0, b1 and b2 below
_LAST = 2000  # that are judged
_FEWEST_A_RUN = 100  # the check, the relay, one sine and the hand-back, with a little to spare
_COARSE, _FINE = 6, 30  # in an ultimate period: with fewer a design is softened; with so many it is not
_SETTLED = 0.6  # of the whole answer
_FAR = 0.2  # of the room to a limit, after a full step; the relay aims at this for its whole swing
_SURE = 8.0  # standard errors of an answer
_UNEXPLAINED = 0.6  # the most that the moves may leave of the measurement's changes, in squares
_MOST_SHORTENING = 20  # the readings do not show how much quicker than they the plant is
_SLOW_READINGS = "slow_readings"


class _Answer(NamedTuple):
    """Of the measurement, to a move of 1."""

    quick: float  # at the second reading
    whole: float


def _answer(changes: Floats, moves: Floats, is_wanted: np.ndarray) -> _Answer | None:
    """None unless it is clear. A move is written just after the reading with which its change begins.

    The changes are fitted by dy[k] = drift + a dy[k-1] + b0 du[k] + b1 du[k-1] + b2 du[k-2].
    """
    columns = [np.append(np.zeros(lag), moves)[: moves.size] for lag in range(_TAPS)]
    rows = np.column_stack([np.ones(moves.size), np.append(0.0, changes[:-1]), *columns])
    usable = is_wanted & np.isfinite(rows.sum(axis=1) + changes)
    rows, changes = rows[usable], changes[usable]
    if changes.size < 2 * rows.shape[1]:
        return None
    (_, pole, *taps), left = _fitted(rows, changes)
    course = np.convolve(taps, pole ** np.arange(_LATER))[:_LATER].cumsum()
    slopes = np.array([0, taps[0], 1 + pole, 1, 0])  # of the answer at the second reading, b0 (1 + a) + b1
    variance = left / (changes.size - rows.shape[1]) * slopes @ np.linalg.pinv(rows.T @ rows) @ slopes
    is_clear = left < _UNEXPLAINED * _fitted(rows[:, :2], changes)[1] and course[1] ** 2 > _SURE**2 * variance
    return _Answer(float(course[1]), float(np.abs(course).max())) if is_clear else None


def _fitted(rows: Floats, values: Floats) -> tuple[Floats, float]:
    """The coefficients, and the sum of squares that they leave."""
    coefficients = np.linalg.lstsq(rows, values)[0]
    return coefficients, float(np.sum((values - rows @ coefficients) ** 2))


def _to_try(loop: Loop, wanted: float = 0.0) -> str:
    """No reading shows more than the block's last scan."""
    scan = loop.scan_time if loop.scan_time < loop.sample_time else 0.0
    shortest = max(loop.sample_time / _MOST_SHORTENING, scan, 2 * loop.limits.duration / MAX_SAMPLES)
    seconds = max(wanted, shortest)
    return f"sample_time = {round(seconds, -math.floor(math.log10(seconds))):g}"


def too_slow_for_the_plant(loop: Loop, trace: Trace, *, out_of_time: bool) -> str | None:
    """Two sentences, for a run that the plant's behaviour or the clock has stopped."""
    _, pv, sp, out, mode = trace.latest(_LAST)
    limits, may_be_quick = loop.limits, True
    for moved, is_moving, sign, step in (
        (out, mode == MANUAL, loop.device.pid.sign, limits.step),
        (sp, mode == AUTO, 1, limits.setpoint_step),
    ):
        moves = np.diff(moved) * is_moving[1:] * is_moving[:-1]
        if not moves.any():
            continue
        first = int(np.flatnonzero(moves)[0])
        with np.errstate(all="ignore"):
            answer = _answer(np.diff(pv), moves, is_moving[1:] | (np.arange(moves.size) < first))
        if answer is None or (quick := sign * answer.quick) <= 0:
            may_be_quick &= answer is None and int(is_moving[first + 1 :].sum()) < _LATER
            continue
        if quick > _SETTLED * answer.whole:
            seen = "the measurement makes most of its answer to a move within two of them"
        elif quick * step > _FAR * limits.pv_room(float(np.nanmedian(pv))):
            seen = f"within two of them a full step moves the measurement by about {quick * step:.3g}"
        else:
            break
        return (
            f"sample_time is too slow for this loop: the readings are {loop.sample_time:g} s apart, and "
            f"{seen}. Try {_to_try(loop)} before anything else."
        )
    if out_of_time and may_be_quick and (readings := limits.duration / loop.sample_time) < _FEWEST_A_RUN:
        return (
            f"At sample_time = {loop.sample_time:g}, limits.duration has room for only {readings:.0f} "
            f"readings, and a run needs about {_FEWEST_A_RUN}. If the loop is quick, try {_to_try(loop)}."
        )
    return None


def with_advice_on_sampling(findings: list[Finding], fit: Fit, loop: Loop) -> list[Finding]:
    """For the finished test of a point."""
    period = fit.process.plant.ultimate_period  # without any dead time that was added for the readings
    advice = f"Try {_to_try(loop, min(period, _COARSE * loop.sample_time) / _FINE)}."
    if any(each.kind == _SLOW_READINGS for each in findings):
        return [
            replace(each, message=f"{each.message} {advice}") if each.kind == _SLOW_READINGS else each
            for each in findings
        ]
    is_scanned_as_slowly = (loop.device.pid.scan_time or 0.0) >= loop.sample_time
    if is_scanned_as_slowly or period >= _COARSE * loop.sample_time:
        return findings
    words = (
        f"The readings are {loop.sample_time:g} s apart, and this loop would swing with a period of only "
        f"about {period:.3g} s. So few readings show the plant poorly, and the gains may "
        f"be softer than a shorter sample_time would permit. {advice}"
    )
    return [*findings, Finding(_SLOW_READINGS, words)]
