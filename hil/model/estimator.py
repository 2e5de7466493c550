"""A Kalman filter for one process. Its state holds the plant, the load, the coloured noise and the cycles."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from hil.model.actuator import Valve
from hil.model.arrays import Floats
from hil.model.curve import LEVELS_OFF
from hil.model.plant import Plant
from hil.model.process import Process

STEPS_A_PERIOD = 48
_TICKS = 32  # in a step; times are rounded to them, so that transitions can be kept
_KEPT_STEPS = 40 * STEPS_A_PERIOD
# No model is exact, whatever its record says. These are the least that is allowed for.
_LEAST_WANDER = 0.03  # of the output's amplitude, in a period
_LATCHED_RIPPLE = (
    0.15  # likewise: each cycle takes up its own ripple, passed on by the PID, at the same phase
)
_LEAST_NOISE = 0.015  # of the swing that this amplitude causes
_TIMING = 0.015  # periods by which a move may arrive early or late
_BETWEEN_READINGS = 0.3  # of its change, by which the mean of an output that a block moves may be off
_CYCLE_CHANGE = 0.25  # of its amplitude, in each of its own periods or the loop's, whichever is longer
_UNKNOWN = 30.0  # times the output's amplitude: the spread of a state of which nothing is known

Moves = Callable[[float], tuple[Floats, Floats]]  # the output's times and values, from a moment on


class Step(NamedTuple):
    """One interval, and what was known at its end."""

    time: float
    ticks: int
    drive: float  # its mean, as it reaches the plant
    value: float  # measured and straightened; NaN if there was none
    drive_variance: float
    unseen_variance: float  # the part of that by which the output that was read may be off
    value_variance: float
    state: Floats
    spread: Floats


@dataclass(frozen=True)
class Answer:
    """How a measurement has followed the output. Sizes are root mean squares, in standard deviations."""

    share: float  # of what was due: 1 for a plant like its model, 0 for a dead one, -1 for a reversed one
    error: float  # the standard error of that
    due: float
    seen: float  # what the measurement did, beyond coasting
    move: float  # the range of the drive
    real: float = 1.0  # the share that a sound plant shows, since it never got the noise in the outputs read


class Estimator:
    """Times are scaled by the period, the drive by the amplitude, and both signals count from the start."""

    def __init__(
        self, process: Process, amplitude: float, period: float, moves: Moves, time: float, pv: float
    ) -> None:
        self.process, self.amplitude, self.period, self._moves = process, amplitude, period, moves
        self.delay = process.plant.delay + process.actuator.cycle_time / 2
        self.swing = amplitude * abs(process.plant.at(2 * math.pi / period))
        self._tick = period / STEPS_A_PERIOD / _TICKS
        self._build()
        self._transition = lru_cache(8 * _TICKS)(self._discretised)
        self._ahead = self._readout[None]  # the readout after each number of steps
        output = float(moves(time - self.delay)[1][0])
        self._valve = Valve(output, output)
        self._drive_unit = float(process.actuator.curve(np.array([output]))[0])
        self._straight, self._bent = process.sensor.curve.inverse, process.sensor.curve
        self._origin = float(self._straight(np.array([pv]))[0])
        first = Step(time, 0, 0.0, 0.0, 0.0, 0.0, 0.0, np.zeros(self._readout.size), self._unknown)
        self.steps = deque([first], _KEPT_STEPS)

    def _build(self) -> None:
        process, period, known = self.process, self.period, self.process.disturbance
        dynamics, readout = _realised(process.plant, period)
        order = readout.size - 1
        wander = max(known.wander * math.sqrt(period), process.actuator.dead_band / 2) / self.amplitude
        wander = max(wander, _LATCHED_RIPPLE if process.actuator.cycle_time else _LEAST_WANDER)
        blocks, readouts = [dynamics], [readout * self.amplitude]
        noises, spreads = [0.0] * order + [wander**2], [_UNKNOWN**2] * (order + 1)
        if known.coloured:
            rate = period / known.correlation_time
            blocks, readouts = [*blocks, np.array([[-rate]])], [*readouts, np.ones(1)]
            noises, spreads = [*noises, 2 * rate * known.coloured**2], [*spreads, known.coloured**2]
        for cycle in known.cycles:
            turn = cycle.frequency * period
            blocks += [np.array([[0.0, turn], [-turn, 0.0]])]
            readouts += [np.array([1.0, 0.0])]
            noises += [(_CYCLE_CHANGE * cycle.amplitude) ** 2 * min(period / cycle.period, 1)] * 2
            spreads += [cycle.amplitude**2] * 2
        self._dynamics, self._readout = block_diag(*blocks), np.concatenate(readouts)
        self._noises, self._unknown, self._load = np.diag(noises), np.diag(spreads), order
        self._input = np.zeros(self._readout.size)
        self._input[:order] = dynamics[:order, order]
        self._white = max(known.white, process.sensor.deadband / 2)
        self._timing = math.hypot(_TIMING * period, process.actuator.cycle_time / math.sqrt(12))

    def _discretised(self, ticks: int) -> tuple[Floats, Floats, Floats]:
        """The transition, the effect of a unit drive, and the covariance that the disturbances add."""
        size, length = self._readout.size, ticks * self._tick / self.period
        whole = np.zeros((size + 1, size + 1))
        whole[:size, :size], whole[:size, size] = self._dynamics, self._input
        moved = expm(whole * length)
        # Each disturbance on its own: a first-order one cannot gather more than its steady variance.
        decay = -2 * np.diag(self._dynamics) * length
        gathered = np.where(decay > 1e-9, -np.expm1(-np.abs(decay)) / np.maximum(decay, 1e-9), 1.0)
        return moved[:size, :size], moved[:size, size], self._noises * gathered * length

    @property
    def time(self) -> float:
        return self.steps[-1].time

    def _drives(self, times: Floats, outputs: Floats, edges: Floats) -> tuple[Floats, Valve]:
        """The mean drive between each two of `edges`, which are times of the output."""
        within = times < edges[-1]
        times, drives, valve = self.process.actuator.drive(
            times[within], outputs[within], edges[-1], self._valve
        )
        drives = (drives - self._drive_unit) / self.amplitude
        knots = np.append(times, edges[-1])
        area = np.append(0.0, np.cumsum(drives * np.diff(knots)))
        return np.diff(np.interp(edges, knots, area)) / np.diff(edges), valve

    def observe(self, time: float, pv: float, readings: int, output_noise: float) -> list[Step]:
        """`pv` is the mean of some readings. `output_noise` is how far each one of the output may be off."""
        last = self.steps[-1]
        ticks = max(round((time - last.time) / self._tick), 1)
        ends = np.rint(np.linspace(0, ticks, max(ticks // (2 * _TICKS), 1) + 1)).astype(int)
        edges = last.time + ends * self._tick
        drives, self._valve = self._drives(*self._moves(last.time - self.delay), edges - self.delay)
        value, made = float(self._straight(np.array([pv]))[0]) - self._origin, []
        # An error of the output lasts through all these steps, and so counts that many times in each.
        unseen = drives.size * (output_noise / self.amplitude) ** 2 / readings
        if output_noise and drives.size > 1:
            unseen += drives.size * (_BETWEEN_READINGS * self._change_about(last.time, time)) ** 2
        white = self._value_noise(pv, readings)
        for end, length, drive in zip(
            edges[1:].tolist(), np.diff(ends).tolist(), drives.tolist(), strict=True
        ):
            early = min(self._timing / (length * self._tick), 2.0)  # in lengths of this step
            doubt = (early * (drive - last.drive)) ** 2 + unseen
            measured = value if end == edges[-1] else math.nan
            step = Step(end, length, drive, measured, doubt, unseen, 0.0, *last[-2:])
            state, spread = self.predicted(step, last.state, last.spread)
            change = float(self._readout @ (state - last.state))
            noise = white**2 + (_LEAST_NOISE * self.swing) ** 2 + (early * change / 2) ** 2
            step = step._replace(value_variance=noise)
            if end == edges[-1]:
                state, spread, _, _ = self._corrected(step, state, spread, value)
            self.steps.append(last := step._replace(state=state, spread=spread))
            made.append(last)
        return made

    def _change_about(self, start: float, end: float) -> float:
        """The range of the outputs that may have reached the plant between these two readings."""
        margin = (end - start) / 2
        times, outputs = self._moves(start - self.delay - margin)
        return float(np.ptp(outputs[times < end - self.delay + margin])) / self.amplitude

    def _value_noise(self, pv: float, readings: int) -> float:
        """Of a straightened value. Where the sensor has levelled off, it says next to nothing."""
        slope = self._bent.slope_at(pv)
        return self.swing if slope < 1 / LEVELS_OFF else self._white / math.sqrt(readings) / slope

    def predicted(self, step: Step, state: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """At the end of `step`, from what was known at its start."""
        transition, effect, gathered = self._transition(step.ticks)
        spread = (
            transition @ spread @ transition.T + gathered + step.drive_variance * effect[:, None] * effect
        )
        return transition @ state + effect * step.drive, spread

    def _corrected(
        self, step: Step, state: Floats, spread: Floats, value: Floats | float
    ) -> tuple[Floats, Floats, Floats, float]:
        """Also the innovation and its variance. `state` may have a column for each of several values."""
        shared = spread @ self._readout
        variance, innovation = (
            float(self._readout @ shared) + step.value_variance,
            value - self._readout @ state,
        )
        spread = spread - shared[:, None] * shared / variance
        state = state + np.multiply.outer(shared / variance, innovation)
        return state, (spread + spread.T) / 2, innovation, variance

    def reading(self, state: Floats) -> float:
        return float(self._bent(np.array([self._origin + self._readout @ state]))[0])

    def variance(self, spread: Floats) -> float:
        return float(self._readout @ spread @ self._readout)

    def course(self, times: Floats, future: tuple[Floats, Floats]) -> Floats:
        """The measurement at later `times`, if these moves of the output are yet to come."""
        last, grid = self.steps[-1], self._grid(times)
        past = self._moves(last.time - self.delay)
        moments, outputs = (
            np.append(past[0], np.maximum(future[0], past[0][-1])),
            np.append(past[1], future[1]),
        )
        drives, _ = self._drives(moments, outputs, grid - self.delay)
        values = self._ahead[: grid.size] @ last.state + self._forced(drives)
        return self._bent(self._origin + np.interp(times, grid, values))

    def effect(self, times: Floats, moments: Floats, changes: Floats) -> Floats:
        """What holding the output so much higher from each moment adds, through a perfect actuator."""
        grid = self._grid(times)
        knots = np.append(moments, max(grid[-1], moments[-1]))
        area = np.append(0.0, np.cumsum(changes * np.diff(knots)))
        drives = np.diff(np.interp(grid - self.delay, knots, area)) / np.diff(grid) / self.amplitude
        return np.interp(times, grid, self._forced(drives))

    def _grid(self, times: Floats) -> Floats:
        """Of whole steps from now. The readouts reach as far."""
        step = _TICKS * self._tick
        count = max(math.ceil((times[-1] - self.time) / step), 1) + 1
        if len(self._ahead) < count:
            rows, transition = list(self._ahead), self._transition(_TICKS)[0]
            for _ in range(count - len(rows)):
                rows.append(rows[-1] @ transition)
            self._ahead = np.array(rows)
        return self.time + step * np.arange(count)

    def _forced(self, drives: Floats) -> Floats:
        impulse = self._ahead[: drives.size] @ self._transition(_TICKS)[1]
        return np.append(0.0, np.convolve(impulse, drives)[: drives.size])

    def answer(self, since: float, *, afresh: bool, lateness: float = 0.0) -> Answer:
        """To the moves that were due to arrive after `since`, or to the same with `lateness` added.

        Taken `afresh`, nothing is assumed of the state or the load at that moment.
        """
        newer = [*takewhile(lambda step: step.time > since, reversed(self.steps))][: len(self.steps) - 1][
            ::-1
        ]
        if not newer:
            return Answer(0.0, math.inf, 0.0, 0.0, 0.0)
        first = self.steps[-len(newer) - 1]
        times, drives = np.array([(step.time, step.drive) for step in (first, *newer)]).T
        drives = np.interp(times - lateness, times, drives)
        # One column for the measurement under a drive that stands still, and one for the moves alone.
        state = np.column_stack([first.state, np.zeros_like(first.state)])
        spread = self._unknown if afresh else first.spread
        rows: list[Floats] = [np.zeros(2)]
        # The covariance of what noise on the outputs adds to the second column, and its part in what is due.
        false, false_energy = np.zeros_like(spread), 0.0
        for step, move in zip(newer, (drives[1:] - first.drive).tolist(), strict=True):
            transition, effect, _ = self._transition(step.ticks)
            state = transition @ state + effect[:, None] * (first.drive, move)
            spread = self.predicted(step, first.state, spread)[1]
            false = transition @ false @ transition.T + step.unseen_variance * effect[:, None] * effect
            if not math.isnan(step.value):
                shared = spread @ self._readout
                state, spread, innovation, variance = self._corrected(
                    step, state, spread, np.array([step.value, 0])
                )
                rows.append(innovation / math.sqrt(variance))
                kept = np.eye(shared.size) - shared[:, None] * self._readout / variance
                false, false_energy = kept @ false @ kept.T, false_energy + self.variance(false) / variance
        seen, due = np.array(rows).T * [[1], [-1]]
        energy, count = float(due @ due) + 1e-100, max(seen.size - 1, 1)
        share = float(seen @ due) / energy
        left = seen - share * due
        # What the model leaves may be more than it allows for, and may last for more than one step.
        lasting = min(max(float(left[1:] @ left[:-1]) / (float(left @ left) + 1e-100), 0.0), 0.9)
        error = math.sqrt(max(float(left @ left) / count * (1 + lasting) / (1 - lasting), 1.0) / energy)
        sizes = math.sqrt(energy / count), math.sqrt(float(seen @ seen) / count)
        real = max(1 - false_energy / energy, 0.0)
        return Answer(share, error, *sizes, self.amplitude * float(np.ptp(drives)), real)


def _realised(plant: Plant, period: float) -> tuple[Floats, Floats]:
    """The dynamics and the readout of a companion form, with the load as its last state.

    The plant is strictly proper, with one dead time. A drive of 1 moves each state by about 1 in a period.
    """
    above, below = (
        np.array(part.terms[0][1][::-1]) * (2 * np.pi / period) ** np.arange(part.degree + 1)
        for part in (plant.numerator, plant.denominator)
    )
    order, size = below.size - 1, np.abs(below).sum()
    dynamics = np.eye(order + 1, k=1)
    dynamics[order - 1] = np.append(-below[:-1], size) / below[-1]
    return 2 * np.pi * dynamics, np.pad(above, (0, order + 1 - above.size)) / size
