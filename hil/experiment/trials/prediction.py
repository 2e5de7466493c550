"""What the models say that new gains will do in their trial. It runs on the worker."""

import math
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from drivers.device import Signal, Values, gains_in
from hil.config.gains import pid_in, stable_order, structure_of
from hil.config.loop_file import Loop
from hil.model.arrays import Floats
from hil.model.family import Family, Member
from hil.model.loop import SETTLING_BAND, Loops, Responses
from hil.model.plant import Plant
from hil.model.quasi import Quasi

STRONGER = (1.5, 2.0, 2.6, 3.3, 4.2)  # factors on the plant's gain, at each of which a trial should fail
_GAIN_SIGMA = 0.1  # by which the plant's gain in a trial may differ from that in the experiment


@dataclass(frozen=True)
class StepResponse:
    """What the measurement should do after a unit step, as [member, time]."""

    times: Floats
    pv: Floats
    sigma: Floats
    settling_time: float
    strongest: Floats  # the course of the member with the most gain
    stronger: list[Floats]  # what each factor of STRONGER would add to that, while the loop stays stable

    @staticmethod
    def of(
        step: Responses, pv: Floats, sigma: Floats, strongest: int, stronger: list[Responses]
    ) -> "StepResponse":
        distance = np.abs(step.values - step.final[:, None]).max(axis=0)
        settled = float(step.times[np.flatnonzero(distance > SETTLING_BAND * distance.max()).max(initial=0)])
        course = step.values[strongest]
        return StepResponse(step.times, pv, sigma, settled, course, [s.values[0] - course for s in stronger])


@dataclass(frozen=True)
class Prediction:
    """What new gains should do."""

    setpoint: StepResponse
    load: StepResponse  # for a step at the plant's input
    output_reach: float  # after a unit step of the set-point
    period: float  # the ultimate one
    gain_order: list[Signal] | None  # in which the gains can be written one by one, in automatic


def predict(family: Family, loop: Loop, found: Values, registers: Values) -> Prediction:
    pid = pid_in(loop.device, registers)
    loops = Loops(family, replace(structure_of(loop, found), b=pid.b, c=pid.c))
    window = loops.window(pid)
    # The response is affine in the set-point weight, so those at 0 and 1 enclose that of an unknown one.
    readings = [pid, replace(pid, b=0.0)] if "setpoint_weight" in loop.device.pid.unverified else [pid]
    load = loops.load(pid, window)
    strongest = int(np.argmax([abs(member.plant.at(loops.phase_crossover / 2)) for member in family]))
    plant = family[strongest].plant
    plants = (Plant(plant.numerator * Quasi.polynomial([factor]), plant.denominator) for factor in STRONGER)
    # A plant that is stronger still shows by oscillating.
    closed = (Loops([Member(each)], loops.structure) for each in plants)
    stronger, step = list(takewhile(lambda each: each.stable(pid), closed)), loops.setpoint(pid, window)
    pv = np.concatenate([loops.setpoint(each, window).values for each in readings])
    sigma = np.concatenate([loops.setpoint_sigma(each, window, _GAIN_SIGMA) for each in readings])
    load_sigma = loops.load_sigma(pid, window, _GAIN_SIGMA)
    return Prediction(
        StepResponse.of(step, pv, sigma, strongest, [each.setpoint(pid, window) for each in stronger]),
        StepResponse.of(load, load.values, load_sigma, strongest, [s.load(pid, window) for s in stronger]),
        output_reach=float(np.abs(loops.setpoint(pid, window, to_output=True).values).max()),
        period=2 * math.pi / loops.phase_crossover,
        gain_order=stable_order(gains_in(found), registers, lambda g: loops.stable(pid_in(loop.device, g))),
    )
