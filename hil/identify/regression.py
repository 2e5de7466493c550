"""Weighted least squares for one hypothesis. Whatever enters linearly is projected out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import lapack
from scipy.optimize import leastsq

from hil.identify.flaws import OF_THE_ACTUATOR, OF_THE_SENSOR, Extent, Flaw
from hil.identify.hypothesis import Coordinates, Hypothesis
from hil.identify.modes import HeldInput, step_response
from hil.identify.noise import fit_noise, frequencies
from hil.identify.record import Record
from hil.model.arrays import Floats
from hil.model.disturbance import Disturbance
from hil.model.plant import Plant

# MINPACK sizes its steps by the size of each parameter. Shifting them all makes the steps equal.
_SHIFT = 100.0
STEP = 1e-4  # of finite differences
_KEPT_DRIVES = 4
_SLOPE_REACH = 0.03  # of the measurement's range
_MOST_CURVATURE = 1.3  # the gain for the largest move one way, over that for the largest the other way

Modes = list[tuple[complex, complex]]


@dataclass(frozen=True)
class Solution:
    hypothesis: Hypothesis
    coefficients: Floats  # of the regression's rows; the plant's numerator comes first
    residual: Floats
    cost: float

    @property
    def numerator(self) -> Floats:
        return self.coefficients[: 1 + self.hypothesis.form.zero]

    @property
    def plant(self) -> Plant:
        return self.hypothesis.plant(self.numerator)

    @property
    def parameters(self) -> int:
        form = self.hypothesis.form
        # The moment of a load and the frequency of a cycle are found by search, so they count twice.
        searched = 2 * form.loads + form.flaws.count("cycle")
        of_flaws = sum(len(flaw.numbers + flaw.chosen) for flaw in self.hypothesis.flaws)
        return self.coefficients.size + self.hypothesis.delay_index + 1 + searched + of_flaws


class Regression:
    def __init__(
        self, record: Record, resolution: float = 0.0, noise: tuple[Disturbance, Plant] | None = None
    ) -> None:
        """Differences below `resolution`, a share of the signal, are no evidence.

        `noise` gives the weights, with the plant through which its load acts. By default it is white.
        """
        self.record, self.resolution, self.extent = record, resolution, Extent.of(record)
        self.times = record.times - record.times[0]
        self.span, self.spacing = record.span, record.spacing
        self.disturbance = noise[0] if noise else Disturbance()
        self._inputs: dict[tuple[Flaw, ...], HeldInput] = {}
        self._ones = np.ones_like(self.times)
        self._weights: Floats | None = None
        self._least_variance = (resolution * float(np.std(record.pv))) ** 2
        self.floor = self.times.size * self._least_variance + 1e-300  # the least believable cost
        if noise and (self.disturbance.coloured or self.disturbance.wander):
            omega = frequencies(self.times.size, self.spacing)
            logarithms = np.log(self.disturbance.spectrum(omega, self.spacing, noise[1]))
            # With a geometric mean of 1, costs under different weights compare as likelihoods do.
            self._weights = weights = np.exp((logarithms.mean() - logarithms) / 2)
            self.floor *= float(np.mean(weights**2))
        self.target = self.whitened(record.pv)

    @property
    def is_white(self) -> bool:
        return self._weights is None

    def whitened(self, values: Floats) -> Floats:
        return values if self._weights is None else idct(dct(values) * self._weights)

    def _input(self, flaws: tuple[Flaw, ...]) -> HeldInput:
        if flaws not in self._inputs:
            if len(self._inputs) >= _KEPT_DRIVES:
                del self._inputs[next(iter(self._inputs))]
            times, drive = self.extent.drive(flaws, self.record)
            self._inputs[flaws] = HeldInput(times - self.record.times[0], drive, self.span)
        return self._inputs[flaws]

    def _modes(self, hypothesis: Hypothesis) -> Modes:
        """(pole, residue) of 1/A(s). One of a pair stands for both; equal poles are moved apart."""
        poles: list[complex] = []
        for pole in hypothesis.poles:
            gap = 1e-3 * max(abs(pole), 1 / self.span)
            if abs(pole.imag) < gap:
                pole = pole.real
                while any(abs(pole - other) < gap for other in poles):
                    pole -= gap
            poles.append(pole)
        return [
            (pole, (2 if pole.imag else 1) / math.prod(pole - other for other in poles if other != pole))
            for pole in poles
            if pole.imag >= 0
        ]

    def _grows_fast(self, pole: complex) -> bool:
        return pole.real * self.span > 2

    def forced(
        self, hypothesis: Hypothesis, delay: Floats | float, modes: Modes | None = None
    ) -> list[Floats]:
        """The output's effect through 1/A and, with a zero, s/A. A column of delays gives a row each.

        A nonlinear form adds two terms of second order: a curved valve, and a pipe or belt whose speed
        follows the output. There a move arrives early or late, which adds the slope of its response.
        """
        form, modes = hypothesis.form, modes or self._modes(hypothesis)
        held = self._input(tuple(flaw for flaw in hypothesis.flaws if flaw.kind in OF_THE_ACTUATOR))
        values = held.values[None]
        if form.nonlinear:
            carried = held.weighted_by_what_follows(max(hypothesis.delay, self.spacing))
            values = np.array([held.values, held.values**2, carried])
        index, age = held.locate(self.times - delay)
        states = [
            held.bounded_response(values, pole.real, index, age)
            if self._grows_fast(pole)
            else held.response(values, pole, index, age)
            for pole, _ in modes
        ]
        effects = _mixed(modes, states, form.zero or form.nonlinear)
        rows = [effect[0] for effect in effects[: 1 + form.zero]]
        if form.nonlinear:
            rows += [effects[0][1], effects[1][2] + (carried[index] if form.order == 1 else 0.0)]
        return rows

    def after_step(
        self, hypothesis: Hypothesis, moment: Floats | float, modes: Modes | None = None
    ) -> list[Floats]:
        """As `forced`, for a unit step that reaches the measurement at `moment`."""
        modes, age = modes or self._modes(hypothesis), self.times - moment
        states = [step_response(pole, age, bounded=self._grows_fast(pole)) for pole, _ in modes]
        return _mixed(modes, states, hypothesis.form.zero)

    def unforced(self, hypothesis: Hypothesis, modes: Modes | None = None) -> list[Floats]:
        """What the measurement may do that the output did not cause."""
        form, rows, modes = hypothesis.form, [self._ones], modes or self._modes(hypothesis)
        for pole, _ in modes if form.free_start or form.kind == "unstable" else ():
            if self._grows_fast(pole):
                rows.append(np.exp(pole.real * (self.times - self.span)))
            elif form.free_start or pole.real > 0:
                mode = np.expm1(pole * self.times) / pole if pole else self.times
                rows += [mode.real, mode.imag] if pole.imag else [mode]
        if form.drift:
            rows.append(self.times)
        if form.moved_before:
            rows.append(self.after_step(hypothesis, hypothesis.delay, modes)[0])
        for moment in hypothesis.load_times:
            rows += self.after_step(hypothesis, moment, modes)
        for frequency in self.extent.frequencies(hypothesis.flaws):
            rows += [np.cos(frequency * self.times), np.sin(frequency * self.times)]
        return rows

    def rows(self, hypothesis: Hypothesis) -> Floats:
        modes = self._modes(hypothesis)
        return np.array(self.forced(hypothesis, hypothesis.delay, modes) + self.unforced(hypothesis, modes))

    def inflation(self, hypothesis: Hypothesis) -> float:
        """An unstable pole makes the prediction error this much larger than the output error."""
        return math.exp(max(hypothesis.poles[0].real, 0.0) * self.spacing)

    def system(self, hypothesis: Hypothesis, rows: Floats | None = None) -> tuple[Floats, Floats]:
        """The rows and their target, whitened. A bent measurement is straightened for that."""
        rows = self.rows(hypothesis) if rows is None else rows
        if not OF_THE_SENSOR.intersection(hypothesis.form.flaws):
            return self.whitened(rows), self.target
        straight, pv = self.extent.sensor_curve(hypothesis.flaws).inverse, self.record.pv
        # Times the curve's slope, an error is in the measurement's units again.
        reach = _SLOPE_REACH * float(np.ptp(pv))
        slope = 2 * reach / (straight(pv + reach) - straight(pv - reach))
        both = self.whitened(np.vstack([rows, straight(pv)]) * slope)
        return both[:-1], both[-1]

    def solve(self, hypothesis: Hypothesis) -> Solution:
        bare = self.rows(hypothesis)
        rows, target = self.system(hypothesis, bare)
        sizes = np.abs(rows).max(axis=1) + 1e-300
        pivots = np.zeros(len(rows), dtype=np.int32)
        scaled = lapack.dgelsy((rows / sizes[:, None]).T, target, pivots, 1e-10, 64 * len(rows))[1]
        coefficients = scaled[: len(rows)] / sizes
        residual = target - coefficients @ rows
        if (
            target is not self.target
        ):  # that holds only for small errors, and a sharp bend could hide large ones
            residual = self.target - self.whitened(
                self.extent.sensor_curve(hypothesis.flaws)(coefficients @ bare)
            )
        residual *= self.inflation(hypothesis)
        return Solution(hypothesis, coefficients, residual, float(residual @ residual))

    def fitted(self, solution: Solution) -> Floats:
        hypothesis = solution.hypothesis
        return self.extent.sensor_curve(hypothesis.flaws)(solution.coefficients @ self.rows(hypothesis))

    def slopes(self, solution: Solution) -> tuple[Coordinates, Floats, Floats, Floats]:
        """Coordinates, the solution's vector in them, its whitened rows, and its error's slope along each."""
        like = solution.hypothesis
        # A parameter that rests against its limit would have one slope inwards and another outwards.
        coordinates = replace(self.coordinates(like), slack=10.0)
        vector = coordinates.vector(like)
        vector[like.delay_index] += 10 * STEP  # clear of zero delay, where the coordinate folds back
        rows, target = self.system(coordinates.hypothesis(like, vector))
        error, slopes = solution.coefficients @ rows - target, []
        for step in np.eye(vector.size) * STEP:
            moved, target = self.system(coordinates.hypothesis(like, vector + step))
            # A step that parts two poles changes what the coefficients of the other rows mean.
            kept = solution.coefficients if moved.shape == rows.shape else np.zeros(len(moved))
            slopes.append((kept @ moved - target - error) / STEP)
        return coordinates, vector, rows, np.array(slopes)

    def reweighted(self, solution: Solution) -> "Regression":
        """For the noise that this solution leaves."""
        _, _, rows, slopes = self.slopes(solution)
        used = (dct(orthonormal(np.nan_to_num(np.vstack([rows, slopes]))), norm="ortho") ** 2).sum(axis=0)
        left = self.record.pv - self.fitted(solution)
        noise = fit_noise(left, (1 - used).clip(0), solution.plant, self.spacing, self._least_variance)
        return Regression(self.record, self.resolution, (noise, solution.plant))

    def coordinates(self, hypothesis: Hypothesis) -> Coordinates:
        quickest = 1 / max(*map(abs, hypothesis.poles), 30 / self.span)
        return Coordinates(self.spacing, self.span, max(hypothesis.delay, quickest, 2 * self.spacing))

    def refine(self, start: Hypothesis, iterations: int = 25) -> Solution:
        solution = self._descend(start, iterations, hold_delay=False)
        if solution.hypothesis.delay > 0.01 * self.spacing:
            return solution
        # The search folds back at zero delay, and that kink stalls the other parameters.
        return self.at_delay(solution.hypothesis, 0.0, iterations)

    def at_delay(self, start: Hypothesis, delay: float, iterations: int = 10) -> Solution:
        """The best with that dead time."""
        return self._descend(replace(start, delay=delay), iterations, hold_delay=True)

    def _descend(self, start: Hypothesis, iterations: int, *, hold_delay: bool) -> Solution:
        coordinates = self.coordinates(start)
        origin = coordinates.vector(start)
        axes = np.eye(origin.size)
        if hold_delay:
            axes = np.delete(axes, start.delay_index, axis=0)
        if not len(axes):
            return self.solve(start)

        solve = lru_cache(2)(self.solve)  # the solver asks for its first and last points more than once

        def at(vector: Floats) -> Solution:
            return solve(coordinates.hypothesis(start, origin + (vector - _SHIFT) @ axes))

        vector = leastsq(
            lambda vector: at(vector).residual,
            np.full(len(axes), _SHIFT),
            full_output=True,
            ftol=min(0.03 / self.times.size, 1e-4),  # far below one unit of likelihood
            xtol=1e-7,
            maxfev=iterations * (len(axes) + 1),
            epsfcn=1e-12,
            factor=0.5 / _SHIFT,
            diag=np.ones(len(axes)),
        )[0]
        return at(vector)

    @cached_property
    def shows_curvature(self) -> bool:
        """An output with two levels does not: its square is a straight line in it."""
        held = self._input(())
        out = held.values[held.locate(self.times)[0]]
        square = (out - out.mean()) ** 2
        return _share_left(square, np.array([self._ones, out])) > 0.1

    def shows_gain(self, solution: Solution) -> bool:
        """Not if another term does just what the output does, as an earlier move does for a single step."""
        rows = self.rows(solution.hypothesis)
        return _share_left(rows[0], rows[solution.numerator.size :]) > 1e-4 and self._is_gently_curved(
            solution
        )

    def _is_gently_curved(self, solution: Solution) -> bool:
        """More curvature would stand for a part of the gain, or cancel it. A true bend is a flaw."""
        if not solution.hypothesis.form.nonlinear:
            return True
        curvature = solution.coefficients[solution.numerator.size] / solution.numerator[0]
        slopes = 1 + curvature * (np.array(self.extent.out) - self.record.resting_out)
        return bool(slopes.max() < _MOST_CURVATURE * slopes.min())

    def gains_from(self, known: Floats, trials: Floats) -> tuple[Floats, Floats]:
        """The cost if each row of `trials` joined the rows `known`, and the coefficient it would get."""
        basis = orthonormal(self.whitened(known))
        trials = self.whitened(trials)
        whole = np.einsum("ij,ij->i", trials, trials)
        trials = trials - trials @ basis.T @ basis
        target = self.target - basis @ self.target @ basis
        fresh = np.einsum("ij,ij->i", trials, trials) + 1e-18 * whole + 1e-300
        overlap = trials @ target
        return target @ target - overlap**2 / fresh, overlap / fresh


def _mixed(modes: Modes, states: list[np.ndarray], zero: bool) -> list[Floats]:
    rows = []
    for power in range(1 + zero):
        parts = [(r * pole**power * state).real for (pole, r), state in zip(modes, states, strict=True)]
        rows.append(sum(parts[1:], parts[0]))
    return rows


def _share_left(row: Floats, others: Floats) -> float:
    basis = orthonormal(others)
    return float(np.linalg.norm(row - basis @ row @ basis) / (np.linalg.norm(row) + 1e-300))


def orthonormal(rows: Floats) -> Floats:
    """Orthonormal rows with the same span."""
    _, sizes, basis = np.linalg.svd(rows / (np.abs(rows).max(axis=1)[:, None] + 1e-300), full_matrices=False)
    independent: Floats = basis[sizes > 1e-10 * sizes[0]]
    return independent
