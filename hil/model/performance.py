"""The figures by which an engineer compares one set of gains with another."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.model.family import Family
from hil.model.law import ClosedLoop
from hil.model.loop import Loops
from hil.model.margins import Margins, margins
from hil.model.measures import settling_time
from hil.model.pid import Pid, Structure
from hil.model.travel import travel

_FINENESS = 2.0
_RIPPLE = 0.02  # percent; an overshoot below it is the inversion's own


@dataclass(frozen=True)
class Performance:
    """On the models as fitted, each at its worst operating point. An unstable loop keeps the defaults."""

    overshoot: float = math.inf  # percent
    settling_time: float = math.inf  # seconds
    offset: float = math.inf  # percent of a set-point step that is never made, with no integral action
    load_iae: float = math.inf
    load_peak: float = math.inf  # the largest error after a unit load
    travel: float = math.inf  # output units a minute
    output_noise: float = math.inf
    max_sensitivity: float = math.inf
    gain_margin: float = 0.0  # a factor
    phase_margin: float = 0.0  # degrees
    delay_margin: float = 0.0  # seconds


def nominal_loops(family: Family, structure: Structure) -> Loops:
    """Of the fitted models, without their uncertainty."""
    return Loops([replace(member, perturbations=()) for member in family], structure)


def performance(loops: Loops, pid: Pid) -> Performance:
    if not loops.stable(pid):
        return Performance()
    window, law = loops.window(pid, _FINENESS), loops.structure.law(pid)
    step = loops.setpoint(pid, window)
    error = (step.values - step.final[:, None]) / np.maximum(np.abs(step.final), 1e-9)[:, None]
    overshoot = 100 * float(error.max())
    offset = 100 * float(np.abs(1 - step.final).max())
    least = Margins.least([margins(ClosedLoop(member.plant, law)) for member in loops.family])
    return Performance(
        overshoot=overshoot if overshoot > _RIPPLE else 0.0,
        settling_time=settling_time(window.times, np.abs(error).max(axis=0)),
        offset=offset if offset > _RIPPLE else 0.0,
        load_iae=float(loops.load_iae(pid, window).max()),
        load_peak=float(np.abs(loops.load(pid, window).values).max()),
        travel=max(travel(member, loops.structure, pid) for member in loops.family),
        output_noise=loops.output_noise(pid),
        max_sensitivity=max(least.peak_sensitivity, least.peak_complementary_sensitivity),
        gain_margin=least.gain,
        phase_margin=least.phase,
        delay_margin=least.delay,
    )
