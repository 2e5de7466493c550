"""What the models say that new gains will do in their trial. It runs on the worker."""

import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.device import Signal, Values, gains_in
from hil.config.gains import pid_in, stable_order, structure_of
from hil.config.loop_file import Loop
from hil.model.arrays import Floats
from hil.model.family import Family, Member
from hil.model.loop import Loops, Responses
from hil.model.pid import Pid
from hil.model.plant import Plant
from hil.model.prediction import NOISE_BAND
from hil.model.quasi import Quasi

_STRONGER = 1.5  # the factor on the plant's gain that a trial should be able to show
_GAIN_SIGMA = 0.1  # by which the plant's gain in a trial may differ from that in the experiment
_SIGMAS = 2.0  # of the models, within the envelope
_ARRIVED = 0.3  # of its largest distance from the end: the measurement has come most of the way


@dataclass(frozen=True)
class StepResponse:
    """What the measurement should do after a unit step."""

    times: Floats
    envelope: Floats  # from then on it stays this near to where it ends, on every model
    peak: float
    arrival: float  # when the slowest has first come most of the way
    stronger: Floats | None  # what a stronger plant would add; None if that would oscillate

    @staticmethod
    def of(
        steps: list[Responses], sigma: Floats, strongest: int, stronger: Responses | None
    ) -> "StepResponse":
        step = steps[0]
        distances = np.concatenate([np.abs(each.values - each.final[:, None]) for each in steps])
        farthest = distances.max(axis=0) + _SIGMAS * sigma.max(axis=0)
        is_near = distances < _ARRIVED * distances.max(axis=1, keepdims=True)
        is_near &= np.arange(step.times.size) > distances.argmax(axis=1, keepdims=True)
        return StepResponse(
            step.times,
            np.maximum.accumulate(farthest[::-1])[::-1],
            float(np.abs(step.values).max()),
            float(step.times[is_near.argmax(axis=1).max()]),
            None if stronger is None else stronger.values[0] - step.values[strongest],
        )


@dataclass(frozen=True)
class Prediction:
    """What new gains should do."""

    setpoint: StepResponse
    load: StepResponse  # for a step at the plant's input
    output_reach: float  # after a unit step of the set-point
    period: float  # the ultimate one
    unrest: float  # how far the known disturbances take the measurement under these gains
    gain_order: list[Signal] | None  # in which the gains can be written one by one, in automatic


def predict(family: Family, loop: Loop, found: Values, registers: Values) -> Prediction:
    pid = pid_in(loop.device, registers)
    loops = Loops(family, replace(structure_of(loop, found), b=pid.b, c=pid.c))
    window = loops.window(pid)
    # The response is affine in the set-point weight, so those at 0 and 1 enclose that of an unknown one.
    readings = [pid, replace(pid, b=0.0)] if "setpoint_weight" in loop.device.pid.unverified else [pid]
    strongest = int(np.argmax([abs(member.plant.at(loops.phase_crossover / 2)) for member in family]))
    plant = family[strongest].plant
    stronger = Loops(
        [Member(Plant(plant.numerator * Quasi.polynomial([_STRONGER]), plant.denominator))], loops.structure
    )
    is_stable = stronger.stable(pid)
    return Prediction(
        StepResponse.of(
            [loops.setpoint(each, window) for each in readings],
            loops.setpoint_sigma(pid, window, _GAIN_SIGMA),
            strongest,
            stronger.setpoint(pid, window) if is_stable else None,
        ),
        StepResponse.of(
            [loops.load(pid, window)],
            loops.load_sigma(pid, window, _GAIN_SIGMA),
            strongest,
            stronger.load(pid, window) if is_stable else None,
        ),
        output_reach=float(np.abs(loops.setpoint(pid, window, to_output=True).values).max()),
        period=2 * math.pi / loops.phase_crossover,
        unrest=_unrest(loops, pid, loop.sample_time),
        gain_order=stable_order(gains_in(found), registers, lambda g: loops.stable(pid_in(loop.device, g))),
    )


def _unrest(loops: Loops, pid: Pid, spacing: float) -> float:
    """The worst of the models. White noise is left out, since the sensor's watch knows it."""
    is_seen = loops.omega < np.pi / spacing
    omega, sizes = loops.omega[is_seen], [0.0]
    for member, passed in zip(loops.family, np.abs(1 / (1 + loops.loop_gain(pid)[:, is_seen])), strict=True):
        if known := member.disturbance:
            power = passed**2 * (known.spectrum(omega, spacing, member.plant) - known.white**2)
            cycles = sum(
                np.interp(cycle.frequency, omega, passed) * cycle.amplitude for cycle in known.cycles
            )
            sizes.append(NOISE_BAND * math.sqrt(abs(np.trapezoid(power, omega)) * spacing / np.pi) + cycles)
    return float(max(sizes))
