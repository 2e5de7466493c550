"""The test of whether a plant is dead: its actuator has failed, or a quiet sensor has frozen.

A plant is dead if the output has moved enough to show, and the measurement has only coasted. With a model,
coasting is a sum of its free modes and a straight line, which also covers a steady load and a drift; a load
that comes, or a model that is wrong, leaves more. A slow ramp of the output passes for drift there, so
under a controller a measurement that stands still off its target counts too, with or without a model.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import expm

from hil.config.loop_file import Loop
from hil.guard.trace import Trace
from hil.guard.watches.sensor import BlindError, SensorWatch
from hil.model.arrays import Floats
from hil.model.family import Member
from hil.model.plant import Plant

_WINDOWS = (0.5, 0.75, 1.1, 1.6, 3.0)  # ultimate periods: a short one shows a failure soon, a long one surely
_STEPS_A_PERIOD, _EARLY_STEPS = 96, 24  # of a free mode, whose growth counts from its early steps
_LOOKS_A_PERIOD = 4
_FEWEST_SAMPLES = 14
_CLEAR = 3.5  # what was due must be this many times the noise
_UNANSWERED = 0.2  # of what was due
_FAINT = 0.5  # of what was due: the most that a faint answer may be, with _SURE standard errors added
_SURE = 3.0
_ROUNDED_SAMPLES = 9  # independent ones, however many are read of a measurement that noise does not dither
_TINY, _LEAST_RANK, _MOST_GROWTH = 1e-100, 1e-9, 1e8  # beyond these, rounding would decide
_GRACE = 0.25  # periods by which the plant may have become slower than its model
_STILL = 4.0  # standard deviations of the noise, within which the measurement stands still
_SMOOTHING = 0.2  # of each new output, since a device's PID passes noise and spikes on
_STICKY_STEP, _STICKY_SWING = 1 / 4, 1 / 2  # a sticky valve may ignore the smaller of these shares

Occasion = Literal["running", "stopping", "trial passed", "trial failing"]


class _Proof(NamedTuple):
    """What it takes to call the plant dead."""

    push: float = math.inf  # steps by which a controller has moved the output of a still measurement
    dead_times: float = 0.0  # for which it has stood still, and then these samples
    samples: float = 0.0
    looks: int = 1  # in a row, of a few in each period, that find no answer
    allows_drift: bool = True
    allows_stiction: bool = True
    trusts_model: bool = False  # so that a faint answer can be told from none


_PROOFS: dict[Occasion, _Proof] = {
    "running": _Proof(push=1, dead_times=8, samples=20, looks=2),
    # Stopping for another reason would hand the loop back to automatic, so less proof will do.
    "stopping": _Proof(push=1 / 3, dead_times=3, samples=10, allows_drift=False),
    "trial passed": _Proof(trusts_model=True),
    "trial failing": _Proof(trusts_model=True, allows_stiction=False),
}


class ResponseWatch:
    def __init__(self, sensor: SensorWatch, trace: Trace, loop: Loop) -> None:
        self._sensor, self._trace = sensor, trace
        self._step, self._sample_time = loop.limits.step, loop.sample_time
        self._modes: Floats | None = None
        self._period = self._delay = self._noise = self._least_move = self._next_look = self._noise_gain = 0.0
        self._known_since = self._noisy_until = -math.inf
        self._unanswered_looks = 0
        self._out = self._still_level = self._still_out = self._still_since = math.nan

    def expect(self, member: Member, swing: float) -> None:
        """`swing` is of outputs that were enough to move the plant."""
        self._period, self._delay = member.plant.ultimate_period, member.plant.delay
        self._noise = member.noise
        self._least_move = min(_STICKY_STEP * self._step, _STICKY_SWING * swing)
        self._modes = _modes(member.plant, self._period)

    def forget(self) -> None:
        """The plant is being changed, so the moves of the output until now say nothing about it."""
        self._known_since = self._sensor.times[-1]

    def follow(self, out: float, target: float | None, noise_gain: float) -> None:
        """At each reading. `target` is None while no controller is at work.

        Noise that a fast PID passes on, by `noise_gain`, only seems to last, and calls for no answer.
        """
        level, band, now = self._sensor.level, _STILL * self._sensor.sigma, self._sensor.times[-1]
        if noise_gain:
            self._noise_gain, self._noisy_until = noise_gain, now
        self._out = out if math.isnan(self._out) else self._out + _SMOOTHING * (out - self._out)
        # A controller that holds its target against a drift also moves the output of a still plant.
        if target is None or abs(level - target) < band or not abs(level - self._still_level) < band:
            self._still_level, self._still_out, self._still_since = level, self._out, now

    def require(self, occasion: Occasion, dead_time: float) -> None:
        """Raises BlindError."""
        proof, now = _PROOFS[occasion], self._sensor.times[-1]
        waited = now - self._still_since
        patience = proof.dead_times * dead_time + proof.samples * self._sample_time
        if abs(self._out - self._still_out) > proof.push * self._step and waited > patience:
            raise BlindError(
                f"the plant does not respond: the measurement stayed near {self._still_level:.4g} for "
                f"{waited:.0f} s while the output went from {self._still_out:.4g} to {self._out:.4g}. "
                "Check the sensor and the actuator"
            )
        if proof.looks > 1 and now < self._next_look:
            return
        evidence = self._evidence(self._least_move * proof.allows_stiction, drift=proof.allows_drift)
        looks = int(any(self._is_unanswered(each, proof) for each in evidence))
        if proof.looks > 1:
            self._next_look = now + self._period / _LOOKS_A_PERIOD
            looks = self._unanswered_looks = looks * (self._unanswered_looks + 1)
        if looks >= proof.looks:
            raise BlindError(
                "the plant has stopped responding: the measurement, at "
                f"{self._sensor.level:.4g}, does not follow the output. Check the sensor and the actuator"
            )

    @property
    def has_answered(self) -> bool:
        for seen, due, _ in self._evidence(0.0):
            share, error = self._share(seen, due)
            if error < _FAINT / _SURE:
                return abs(share) > _FAINT or not self._is_quiet(seen, due)
        return False

    @property
    def _sigma(self) -> float:
        return max(self._sensor.sigma, self._noise)

    def _is_unanswered(self, evidence: Floats, proof: _Proof) -> bool:
        seen, *dues = evidence
        if proof.trusts_model:
            shares = (self._share(seen, due) for due in dues)
            is_faint = all(abs(share) + _SURE * error < _FAINT for share, error in shares)
            return is_faint and self._is_quiet(seen, dues[0])
        due = min(evidence.std(axis=1)[1:])
        return bool(due > _CLEAR * self._sigma and seen.std() < _UNANSWERED * due)

    def _is_quiet(self, seen: Floats, due: Floats) -> bool:
        return bool(seen.std() < max(_UNANSWERED * due.std(), self._sigma))

    def _share(self, seen: Floats, due: Floats) -> tuple[float, float]:
        """How much of what was due was seen, and the standard error of that."""
        size = float(np.linalg.norm(due)) + _TINY
        # Noise averages out over the samples. Rounding does so only where noise dithers it.
        rounding = 1.0 if self._sensor.is_dithered else math.sqrt(due.size / _ROUNDED_SAMPLES)
        return float(seen @ due) / size**2, self._sigma / size * rounding

    def _evidence(self, least_move: float, *, drift: bool = True) -> Iterator[Floats]:
        """Shortest window first."""
        for periods in _WINDOWS:
            if (evidence := self._beyond_coasting(periods, least_move, drift)) is not None:
                yield evidence

    def _beyond_coasting(self, periods: float, least_move: float, drift: bool) -> Floats | None:
        """Three rows: the measurement, what the model makes of the output, and the same with grace."""
        sensor = self._sensor
        # Moves from before the first reading are unknown, and must have left the pipe.
        earliest = max(self._known_since, sensor.times[0]) + self._delay + _GRACE * self._period
        first = bisect_left(sensor.times, max(sensor.times[-1] - periods * self._period, earliest))
        if self._modes is None or len(sensor.times) - first < _FEWEST_SAMPLES:
            return None
        start = sensor.times[first]
        move_times, outputs = self._trace.moves_since(start - self._delay - _GRACE * self._period)
        if np.ptp(outputs) <= least_move:
            return None
        ages, pv = np.array(sensor.times[first + 1 : -1]) - start, np.array(sensor.values[first:])
        pv = np.median([pv[:-2], pv[1:-1], pv[2:]], axis=0)
        grid = np.arange(len(self._modes)) * self._period / _STEPS_A_PERIOD
        free = [np.interp(ages, grid, course) for course in self._modes.T]
        signals, knots = [pv - pv[0]], np.append(move_times, max(move_times[-1], start + grid[-1]))
        area = np.append(0.0, np.cumsum((outputs - outputs[0]) * np.diff(knots)))
        for delay in (self._delay, self._delay + _GRACE * self._period):
            # Means, since single values would alias the noise that a device's PID passes on.
            edges = start - delay + np.append(-grid[1], grid)
            held = outputs[0] + np.diff(np.interp(edges, knots, area)) / grid[1]
            forced = np.convolve(np.diff(held, prepend=held[0]), self._modes[:, -1])[: grid.size]
            signals.append(np.interp(ages, grid, forced))
        basis, columns = np.array([*free, np.ones(ages.size), *[ages] * drift]).T, np.array(signals).T
        basis /= np.maximum(np.abs(basis).max(axis=0), _TINY)
        left: Floats = columns - basis @ np.linalg.lstsq(basis, columns, rcond=_LEAST_RANK)[0]
        if self._noisy_until > move_times[0]:
            # White noise, held from reading to reading, through the model.
            kicks = np.diff(np.interp(ages, grid, self._modes[:, -1]), prepend=0.0)
            if left[:, 1].std() < self._noise_gain * self._sigma * np.linalg.norm(kicks):
                return None
        return left.T


def _modes(plant: Plant, period: float) -> Floats | None:
    """As [time, course], without the dead time: each free mode, and last the step response."""
    if len(plant.numerator.terms) != 1 or len(plant.denominator.terms) != 1:
        return None
    # Coefficients, lowest power first, of s in units of 1 / period.
    above, below = (
        np.array(part.terms[0][1][::-1]) / period ** np.arange(part.degree + 1)
        for part in (plant.numerator, plant.denominator)
    )
    order = below.size - 1
    above, below = np.pad(above, (0, below.size - above.size)) / below[-1], below / below[-1]
    dynamics = np.eye(order + 1, k=1)  # the companion form, with the held output as its last state
    dynamics[order - 1, :order] = -below[:-1]
    rows = [np.append(above[:-1] - above[-1] * below[:-1], above[-1])]
    with np.errstate(all="ignore"):
        step = expm(dynamics / _STEPS_A_PERIOD)
        for _ in range(round(max(_WINDOWS) * _STEPS_A_PERIOD)):
            rows.append(rows[-1] @ step)
        courses = np.array(rows)
        early = np.abs(courses[:_EARLY_STEPS]).max()
        return courses if np.abs(courses).max() < _MOST_GROWTH * early else None
