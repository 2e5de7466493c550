"""Tells when the measurement no longer answers the output: a dead actuator, or a quiet sensor that froze.

Such a plant only coasts. Its measurement is then a sum of the model's free modes and a straight line,
which also covers a steady load and a drift. A load that comes, or a model that is wrong, leaves more.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from hil.experiment.sensor import BlindError, SensorWatch
from hil.experiment.trace import Trace
from hil.model.arrays import Floats
from hil.model.family import Member
from hil.model.plant import Plant

_WINDOWS = (0.5, 0.75, 1.1, 1.6, 3.0)  # ultimate periods
_STEPS_A_PERIOD = 96
_LOOKS_A_PERIOD = 4
_FEWEST_SAMPLES = 14
_CLEAR = 3.5  # what was due must be this many times the noise
_UNANSWERED = 0.2  # of what was due
_FAINT = 0.5  # of what was due: the most that a faint answer may be, with three standard errors added
_GRACE = 0.25  # periods by which the plant may have become slower than its model


class ResponseWatch:
    """It has no opinion until `expect` gives it a model."""

    def __init__(self, sensor: SensorWatch, trace: Trace) -> None:
        self._sensor, self._trace = sensor, trace
        self._courses: Floats | None = None
        self._period = self._delay = self._noise = self._least_move = self._next_look = 0.0
        self._known_since = self._flutter_until = -math.inf
        self._flutter = 0.0
        self._was_unanswered = False

    def expect(self, member: Member, least_move: float) -> None:
        """A sticky valve may ignore moves of the output smaller than `least_move`."""
        plant = member.plant
        self._period, self._delay = 2 * math.pi / plant.pace, plant.delay
        self._noise, self._least_move = member.noise, least_move
        self._courses = _courses(plant, self._period)

    def allow_for_flutter(self, noise_gain: float) -> None:
        """At this reading. Noise that a fast PID passes on only seems to last, and calls for no answer."""
        if noise_gain:
            self._flutter, self._flutter_until = noise_gain, self._sensor.times[-1]

    def forget(self) -> None:
        """The plant is being changed, so the moves of the output until now say nothing about it."""
        self._known_since = self._sensor.times[-1]

    def check(self) -> None:
        """Raises BlindError if two looks in a row, of a few in each period, find no answer."""
        now = self._sensor.times[-1]
        if now >= self._next_look:
            self._next_look = now + self._period / _LOOKS_A_PERIOD
            unanswered = any(map(self._is_plainly_unanswered, self._evidence(self._least_move)))
            if unanswered and self._was_unanswered:
                raise self._no_answer()
            self._was_unanswered = unanswered

    def check_for_the_last_time(self) -> None:
        """For a run that is stopping anyway. A ramp with no answer is no longer put down to drift."""
        if any(map(self._is_plainly_unanswered, self._evidence(self._least_move, drift=False))):
            raise self._no_answer()

    def require_an_answer(self, *, to_any_move: bool) -> None:
        """For a model that is known to be good, against which a faint answer can be told from none."""
        evidence = self._evidence(0.0 if to_any_move else self._least_move)
        if any(self._seems_unanswered(seen, dues) for seen, *dues in evidence):
            raise self._no_answer()

    @property
    def has_answered(self) -> bool:
        """Whether the latest moves of the output show in the measurement beyond doubt."""
        for seen, due, _ in self._evidence(0.0):
            share, error = self._share(seen, due)
            if error < _FAINT / 3:
                return abs(share) > _FAINT or not self._is_quiet(seen, due)
        return False

    def _no_answer(self) -> BlindError:
        return BlindError(
            "the plant has stopped responding: the measurement, at "
            f"{self._sensor.level:.4g}, does not follow the output. Check the sensor and the actuator"
        )

    @property
    def _blur(self) -> float:
        return max(self._sensor.blur, self._noise)

    def _is_plainly_unanswered(self, evidence: Floats) -> bool:
        seen, *dues = evidence.std(axis=1)
        return bool(min(dues) > _CLEAR * self._blur and seen < _UNANSWERED * min(dues))

    def _seems_unanswered(self, seen: Floats, dues: list[Floats]) -> bool:
        shares = (self._share(seen, due) for due in dues)
        return self._is_quiet(seen, dues[0]) and all(
            abs(share) + 3 * error < _FAINT for share, error in shares
        )

    def _is_quiet(self, seen: Floats, due: Floats) -> bool:
        return bool(seen.std() < max(_UNANSWERED * due.std(), self._blur))

    def _share(self, seen: Floats, due: Floats) -> tuple[float, float]:
        """How much of what was due was seen, and the standard error of that."""
        size = float(np.linalg.norm(due)) + 1e-100
        # Noise averages out over the samples. Rounding does so only where noise dithers it.
        error = self._blur / size * (1.0 if self._sensor.is_lively else math.sqrt(due.size) / 3)
        return float(seen @ due) / size**2, error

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
        if self._courses is None or len(sensor.times) - first < _FEWEST_SAMPLES:
            return None
        start = sensor.times[first]
        move_times, outputs = self._trace.moves_since(start - self._delay - _GRACE * self._period)
        if np.ptp(outputs) <= least_move:
            return None
        ages, pv = np.array(sensor.times[first + 1 : -1]) - start, np.array(sensor.values[first:])
        pv = np.median([pv[:-2], pv[1:-1], pv[2:]], axis=0)
        grid = np.arange(len(self._courses)) * self._period / _STEPS_A_PERIOD
        free = [np.interp(ages, grid, course) for course in self._courses.T]
        signals, knots = [pv - pv[0]], np.append(move_times, max(move_times[-1], start + grid[-1]))
        area = np.append(0.0, np.cumsum((outputs - outputs[0]) * np.diff(knots)))
        for delay in (self._delay, self._delay + _GRACE * self._period):
            # Means, since single values would alias the noise that a device's PID passes on.
            edges = start - delay + np.append(-grid[1], grid)
            held = outputs[0] + np.diff(np.interp(edges, knots, area)) / grid[1]
            forced = np.convolve(np.diff(held, prepend=held[0]), self._courses[:, -1])[: grid.size]
            signals.append(np.interp(ages, grid, forced))
        basis, columns = np.array([*free, np.ones(ages.size), *[ages] * drift]).T, np.array(signals).T
        basis /= np.maximum(np.abs(basis).max(axis=0), 1e-300)
        left: Floats = columns - basis @ np.linalg.lstsq(basis, columns, rcond=1e-9)[0]
        if self._flutter_until > move_times[0]:
            # White noise, held from reading to reading, through the model.
            kicks = np.diff(np.interp(ages, grid, self._courses[:, -1]), prepend=0.0)
            if left[:, 1].std() < self._flutter * self._blur * np.linalg.norm(kicks):
                return None
        return left.T


def _courses(plant: Plant, period: float) -> Floats | None:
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
        # A mode that grows further than this would drown the rest in rounding.
        return (
            courses if np.abs(courses).max() < 1e8 * np.abs(courses[: _STEPS_A_PERIOD // 4]).max() else None
        )
