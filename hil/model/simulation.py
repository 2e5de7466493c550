"""Everything about one plant under one controller: responses, margins and poles."""

import math
from dataclasses import dataclass, field

import numpy as np

from hil.model.arrays import Floats
from hil.model.law import ClosedLoop
from hil.model.margins import Margins, margins
from hil.model.measures import settling_time, step_measures
from hil.model.roots import count_right_of, root_sizes
from hil.model.spectrum import rightmost_roots
from hil.model.steps import Steps

_DECAY, _GROWTH = 14.0, 5.0  # time constants of the rightmost pole that are followed, by default
_MOST_GROWTH = 200.0
_FEWEST_STEPS, _MOST_STEPS = 2**13, 2**18
_STEP_ANGLE = 0.02  # radians of the fastest corner frequency


@dataclass(frozen=True)
class Response:
    """After a unit step from rest. A measure that has no end, as in an unstable loop, is infinite."""

    times: Floats = field(repr=False)
    pv: Floats = field(repr=False)
    out: Floats = field(repr=False)
    overshoot: float  # percent of the final value; after a load, of the peak, to the other side
    settling_time: float  # into 5 % of the final value; after a load, of the peak
    iae: float
    ise: float
    itae: float
    peak_error: float
    total_variation: float  # of the output, with its jump at the start


@dataclass(frozen=True)
class Simulation:
    stable: bool
    poles: tuple[complex, ...]  # the rightmost, in 1/s; of a pair, the upper one
    margins: Margins
    setpoint: Response
    load: Response  # at the plant's input


def simulate_loop(loop: ClosedLoop, duration: float | None = None) -> Simulation:
    """By default the responses are followed until they have died out."""
    with np.errstate(all="ignore"):
        corners = root_sizes(loop.characteristic, loop.plant.numerator, loop.plant.denominator)
        stable = not count_right_of(loop.characteristic, -1e-9 * float(corners.min()))
        poles = rightmost_roots(loop.characteristic)
        rate = poles[0].real if poles else -float(corners.min())
        if loop.law.setpoint_lag:
            rate = max(rate, -1 / loop.law.setpoint_lag)
        steps = _steps(loop, rate, corners, stable, duration)
        responses = (_response(loop, steps, load, stable, duration is None) for load in (False, True))
        return Simulation(stable, tuple(poles), margins(loop), *responses)


def _steps(loop: ClosedLoop, rate: float, corners: Floats, stable: bool, duration: float | None) -> Steps:
    delay = loop.characteristic.longest_delay
    if duration is None and stable:
        duration = 2 * delay + _DECAY / max(-rate, 1e-9 * float(corners.min()))
    elif duration is None:
        duration = 2 * delay + min(_GROWTH / max(rate, 1e-300), 100 / loop.plant.phase_crossover)
    if rate > 0:
        duration = min(duration, _MOST_GROWTH / rate)
    wanted = duration * float(corners.max()) / _STEP_ANGLE
    count = 2 ** math.ceil(math.log2(min(max(wanted, _FEWEST_STEPS), _MOST_STEPS)))
    return Steps(duration, count, max(rate, 0.0))


def _response(loop: ClosedLoop, steps: Steps, load: bool, stable: bool, endless: bool) -> Response:
    times, pv = steps.times, loop.step(steps, load=load)
    out = loop.step(steps, load=load, to_output=True)
    measures = step_measures(times, pv if load else pv - 1, out)
    if not stable:
        return Response(times, pv, out, math.inf, math.inf, **dict.fromkeys(measures, math.inf))
    above, below = (part(np.zeros(1, complex))[0].real for part in loop.transfer(load=load))
    final = float(above / below)
    peak = float(pv[np.argmax(np.abs(pv))])
    if endless and abs(final - (not load)) > 1e-7 * abs(peak):
        measures |= dict.fromkeys(("iae", "ise", "itae"), math.inf)
    beyond = (pv - final) / ((-peak if load else final) or math.inf)
    overshoot = round(100 * max(0.0, float(beyond.max())), 4)
    return Response(times, pv, out, overshoot, settling_time(times, np.abs(beyond)), **measures)
