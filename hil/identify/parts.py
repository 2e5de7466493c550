"""A solution's terms, as the parts of a process."""

import math
from dataclasses import replace

from hil.identify.flaws import FULL_ON
from hil.identify.regression import Regression, Solution
from hil.model.disturbance import Cycle
from hil.model.process import Process, Sensor


def process_of(regression: Regression, solution: Solution, sensor: Sensor) -> Process:
    flaws, extent = solution.hypothesis.flaws, regression.extent
    frequencies = extent.frequencies(flaws)
    waves = solution.coefficients[solution.coefficients.size - 2 * len(frequencies) :].reshape(-1, 2)
    cycles = tuple(Cycle(w, math.hypot(*wave)) for w, wave in zip(frequencies, waves.tolist(), strict=True))
    if cycle_time := extent.actuator(flaws).cycle_time:
        # The first harmonic of its pulses.
        frequency, duty = 2 * math.pi / cycle_time, regression.record.resting_out / FULL_ON
        ripple = 2 / math.pi * FULL_ON * math.sin(math.pi * duty) * abs(solution.plant.at(frequency))
        cycles += (Cycle(frequency, ripple),)
    disturbance = replace(regression.reweighted(solution).disturbance, cycles=cycles)
    sensor = replace(sensor, curve=extent.sensor_curve(flaws))
    return Process(solution.plant, disturbance, extent.actuator(flaws), sensor)
