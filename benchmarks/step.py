"""One closed-loop step response with dead time, beside python-control with a Pade delay at equal accuracy.

python -m benchmarks.step
"""

import timeit
from functools import partial

import control
import numpy as np
from threadpoolctl import threadpool_limits

import hil
from hil.model.expression import parse_plant
from hil.model.law import ClosedLoop
from hil.model.pid import Structure
from hil.model.steps import Steps, _inversion

CASES = (
    ("1/s", 1.0, hil.Pid(0.461, 5.828), 30.0),
    ("2/((10*s+1)*(2*s+1))", 3.0, hil.Pid(1.1, 8.0, 2.0), 80.0),
    ("1/(5*s-1)", 1.0, hil.Pid(2.6, 9.5, b=0.0), 40.0),
)
COUNT = 1024


def ours(plant, pid, duration, count=COUNT):
    _inversion.cache_clear()  # nothing is carried over between timings
    return ClosedLoop(plant, Structure().law(pid)).step(Steps(duration, count))


def theirs(plant, delay, back, ahead, times, order):
    delayed = plant * control.tf(*control.pade(delay, order))
    return np.array(control.step_response(control.feedback(delayed, back) * ahead, times).outputs)


def reference(plant, delay, back, ahead, duration):
    """Independent of both: a delay line of whole samples, extrapolated to a step of zero."""

    def sampled(per_delay):
        step = delay / per_delay
        models = [control.ss(system).sample(step, "bilinear") for system in (plant, back, ahead)]
        states, line, pv = [np.zeros(model.nstates) for model in models], [0.0] * per_delay, []

        def advance(k, value):
            result = models[k].C[0] @ states[k] + models[k].D[0, 0] * value
            states[k] = models[k].A @ states[k] + models[k].B[:, 0] * value
            return result

        for k in range(round(duration / step) + 2):
            pv.append(advance(0, line[k]))
            line.append(advance(2, 1.0 if k else 0.5) - advance(1, pv[-1]))
        return np.interp(Steps(duration, COUNT).times, np.arange(len(pv)) * step, pv)

    return 2 * sampled(400) - sampled(200)


def seconds(function):
    return min(timeit.repeat(function, number=3, repeat=7)) / 3


def main():
    threadpool_limits(1)
    ratios = []
    print("plant                    our error  Pade order  its error  ours, ms  theirs, ms  ratio")
    for text, delay, pid, duration in CASES:
        parts = hil.to_control(text), delay, hil.to_control(pid), hil.to_control(pid, path="setpoint")
        truth, times = reference(*parts, duration), Steps(duration, COUNT).times
        run_ours = partial(ours, parse_plant(text).delayed(delay), pid, duration)
        error = np.abs(run_ours() - truth).max()
        errors = {order: np.abs(theirs(*parts, times, order) - truth).max() for order in range(1, 21)}
        order = next((k for k, each in errors.items() if each <= error), min(errors, key=errors.get))
        quick, slow = seconds(run_ours), seconds(partial(theirs, *parts, times, order))
        ratios.append(slow / quick)
        print(f"{text:24} {error:9.1e} {order:11} {errors[order]:10.1e}", end=" ")
        print(f"{1e3 * quick:9.2f} {1e3 * slow:11.2f} {ratios[-1]:6.0f}")
    raise SystemExit(0 if min(ratios) >= 20 else 1)


if __name__ == "__main__":
    main()
