"""Output-error least squares for one hypothesis. Whatever enters linearly is projected out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import leastsq

from hil.identify.hypothesis import Coordinates, Hypothesis
from hil.identify.modes import HeldInput, step_response
from hil.identify.record import Record
from hil.model.arrays import Floats
from hil.model.plant import Plant

# MINPACK sizes its steps by the size of each parameter. Shifting them all makes the steps equal.
_SHIFT = 100.0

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
        # The moment of a load is found by search, so it counts twice.
        return self.coefficients.size + form.order - (form.kind == "integrator") + 1 + 2 * form.loads


class Regression:
    def __init__(self, record: Record, whitening: float = 0.0) -> None:
        """`whitening` is the pole of a first-order noise model."""
        self.record, self.whitening = record, whitening
        self.times = record.times - record.times[0]
        self.span, self.spacing = record.span, record.spacing
        moves = record.out - record.resting_out
        self._input = HeldInput(record.out_times - record.times[0], moves, self.span)
        self._ones = np.ones_like(self.times)
        self.target = self.whitened(record.pv)

    def whitened(self, values: Floats) -> Floats:
        return values[..., 1:] - self.whitening * values[..., :-1] if self.whitening else values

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
        form, held, modes = hypothesis.form, self._input, modes or self._modes(hypothesis)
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
        return rows

    def rows(self, hypothesis: Hypothesis) -> Floats:
        modes = self._modes(hypothesis)
        return np.array(self.forced(hypothesis, hypothesis.delay, modes) + self.unforced(hypothesis, modes))

    def inflation(self, hypothesis: Hypothesis) -> float:
        """An unstable pole makes the prediction error this much larger than the output error."""
        return math.exp(max(hypothesis.poles[0].real, 0.0) * self.spacing)

    def solve(self, hypothesis: Hypothesis) -> Solution:
        rows = self.whitened(self.rows(hypothesis))
        sizes = np.abs(rows).max(axis=1) + 1e-300
        pivots = np.zeros(len(rows), dtype=np.int32)
        scaled = lapack.dgelsy((rows / sizes[:, None]).T, self.target, pivots, 1e-10, 64 * len(rows))[1]
        coefficients = scaled[: len(rows)] / sizes
        residual = (self.target - coefficients @ rows) * self.inflation(hypothesis)
        return Solution(hypothesis, coefficients, residual, float(residual @ residual))

    def coordinates(self, hypothesis: Hypothesis) -> Coordinates:
        quickest = 1 / max(*map(abs, hypothesis.poles), 30 / self.span)
        return Coordinates(self.spacing, self.span, max(hypothesis.delay, quickest, 2 * self.spacing))

    def refine(self, start: Hypothesis, iterations: int = 25) -> Solution:
        solution = self._descend(start, iterations, hold_delay=False)
        if solution.hypothesis.delay > 0.01 * self.spacing:
            return solution
        # The search folds back at zero delay, and that kink stalls the other parameters.
        return self._descend(replace(solution.hypothesis, delay=0.0), iterations, hold_delay=True)

    def _descend(self, start: Hypothesis, iterations: int, *, hold_delay: bool) -> Solution:
        coordinates = self.coordinates(start)
        origin = coordinates.vector(start)
        axes = np.eye(origin.size)
        if hold_delay:
            axes = np.delete(axes, -1 - start.form.loads, axis=0)
        if not len(axes):
            return self.solve(start)

        solve = lru_cache(2)(self.solve)  # the solver asks for its first and last points more than once

        def at(vector: Floats) -> Solution:
            return solve(coordinates.hypothesis(start.form, origin + (vector - _SHIFT) @ axes))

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
        out = self._input.values[self._input.locate(self.times)[0]]
        square = (out - out.mean()) ** 2
        return _share_left(square, np.array([self._ones, out])) > 0.1

    def shows_gain(self, solution: Solution) -> bool:
        """Not if another term does just what the output does, as an earlier move does for a single step."""
        rows = self.rows(solution.hypothesis)
        return _share_left(rows[0], rows[solution.numerator.size :]) > 1e-4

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
