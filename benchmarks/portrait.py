"""A 100 x 100 performance portrait, beside python-control with a Pade delay.

python -m benchmarks.portrait

Both give each cell's overshoot, fallback, reversal and IAE. python-control is timed on a sample of cells.
"""

import itertools
import time
import tracemalloc

import control
import numpy as np
from numpy.polynomial import polynomial
from scipy.integrate import cumulative_trapezoid
from threadpoolctl import threadpool_limits

from hil.design.portraits.chart import portrait
from hil.design.portraits.poles import root_weights
from hil.design.portraits.shapes import fallback, reversal

OMEGA_C, OMEGA_F = np.linspace(0.01, 1, 100), np.linspace(0.003, 0.3, 100)
SAMPLE = 40
PADE_ORDERS, SAMPLES_PER_DELAY = (6, 8, 10), (8, 16, 24, 32, 48, 64, 96)
FLOOR = 1e-3  # a flaw's error is relative above this, so that 1 % is an error of 1e-5 near a class's border


def figures(times, error, output):
    flaws = [max(error.max(), 0), fallback(error[None])[0], reversal(output[None])[0]]
    return [*flaws, np.trapezoid(np.abs(error), times)]


def exact(omega_c, omega_f, weight):
    """By the method of steps, with 40 terms and 400 samples a delay. Also, when the error is below 4e-8."""
    powers = np.vander(np.arange(400) / 400, 40, increasing=True)
    error, integral, rows = -np.eye(40)[0], 0.0, []
    while len(rows) < 20 or np.abs(error).sum() + abs(omega_f * integral - 1 + weight) > 1e-9:
        area = polynomial.polyint(-error, k=integral)[:40]
        output = omega_c * (omega_f * area - error + (weight - 1) * np.eye(40)[0])
        rows.append((error, output))
        error, integral = polynomial.polyint(output, k=error.sum())[:40], area.sum()
    errors, outputs = (np.array(rows)[:, k] @ powers.T for k in (0, 1))
    duration = 2 + np.flatnonzero(np.abs(errors).max(axis=1) > 4e-8)[-1]
    return figures(np.arange(errors.size) / 400, errors.ravel(), outputs.ravel()), int(duration)


def with_control(omega_c, omega_f, weight, duration, order, per_delay):
    """At its best: one simulation, from which the output follows, and it is told how long to run.

    Only the delay in the feedback is approximated. The other is a shift, which spares Pade's false start.
    """
    above, below = control.pade(1.0, order)
    characteristic = np.polyadd(np.polymul(below, [1, 0, 0]), np.polymul(above, [omega_c, omega_c * omega_f]))
    loop = control.tf(np.polymul([omega_c * weight, omega_c * omega_f], below), characteristic)
    times = np.linspace(0, duration, duration * per_delay + 1)
    measured = control.step_response(loop, times).outputs
    integral = 1 + cumulative_trapezoid(1 - measured, times, initial=0)
    output = omega_c * (weight - measured + omega_f * integral)
    *flaws, iae = figures(times, measured - 1, output)
    return [*flaws, 1 + iae]


def worst_error(found, truth):
    return float((np.abs(np.array(found) - truth) / np.maximum(truth, FLOOR)).max())


def timed(work):
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def main():
    threadpool_limits(1)
    seconds, chart = min(
        (timed(lambda: portrait(OMEGA_C, OMEGA_F)) for _ in range(3)), key=lambda run: run[0]
    )
    tracemalloc.start()
    portrait(OMEGA_C, OMEGA_F)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()

    stable = np.argwhere(np.isfinite(chart.iae))
    rows, columns = np.random.default_rng(1).choice(stable, SAMPLE, replace=False).T
    loops = OMEGA_C[columns], OMEGA_F[rows]
    cells = list(zip(*loops, root_weights(*loops)[0], strict=True))
    references = [exact(*cell) for cell in cells]
    truth = np.array([found for found, _ in references])
    own = worst_error(np.vstack([chart.flaws[:, rows, columns], chart.iae[rows, columns]]).T, truth)
    print(f"hil: {seconds:.3f} s, {megabytes:.0f} MB, worst error {own:.1e} on {SAMPLE} cells")

    def rival(order, per_delay):
        pairs = zip(cells, references, strict=True)
        return [with_control(*cell, duration, order, per_delay) for cell, (_, duration) in pairs]

    runs = []
    for per_delay, order in itertools.product(SAMPLES_PER_DELAY, PADE_ORDERS):
        spent, found = timed(lambda order=order, per_delay=per_delay: rival(order, per_delay))
        error, ratio = worst_error(found, truth), spent / SAMPLE * len(stable) / seconds
        runs.append((max(error, own), ratio))
        print(f"Pade {order:2}, {per_delay:2} samples a delay: error {error:.1e}, {ratio:.0f} times slower")
        if error <= own:
            break
    error, ratio = min(runs)
    print(f"at {'equal' if error == own else 'its best, lower,'} accuracy: {ratio:.0f} times slower")
    raise SystemExit(0 if ratio >= 500 and megabytes < 500 else 1)


if __name__ == "__main__":
    main()
