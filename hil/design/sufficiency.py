"""Whether a plant is known well enough to design for, and which frequency would teach the most."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hil.design.gate import Gate, allowance
from hil.design.goal import Goal
from hil.design.methods.optimal import optimise, searched_from
from hil.design.styles import spelled_out, wishes_of
from hil.model.arrays import Floats
from hil.model.family import Member
from hil.model.loop import SETTLING_BAND
from hil.model.pid import Pid, Structure

HOPELESS_SIGMA = 0.2  # of the response where the design lives: with more, its errors are no longer linear
_LEVELS = np.array([0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0])  # candidates, over the design's frequency
_FELT = 0.2  # a loop gain below which even a plant that is twice as strong leaves the loop robust
_BEYOND_THE_LEAST = 1.15  # the factor on the least peak sensitivity, where a style wishes for less
_MOST_STEP_PRICE = 0.3  # slower gains always meet a wish for little overshoot, so it is never hopeless
_HARMONICS = np.array([1.0, 3.0, 5.0])


@dataclass(frozen=True)
class Sufficiency:
    iae_penalty: float  # the share by which the IAE is larger because of what is not known
    sigma: float  # the relative standard deviation of the response at `frequency`
    best_frequency: float  # of a square wave, rad/s
    frequency: (
        float  # the ultimate one or, if the gains are softer than the plant allows, the highest they feel
    )


def assess(
    member: Member,
    structure: Structure,
    goal: Goal,
    sample_time: float,
    amplitude_at: Callable[[Floats], Floats],
) -> Sufficiency:
    """`amplitude_at` gives the output's amplitude in a wave of each frequency."""
    goal = spelled_out(goal, wishes := wishes_of(goal, [member], structure))
    shaped = goal.settling_time is not None or (goal.overshoot is not None and "overshoot" not in wishes)
    goal = goal.model_copy(update={"overshoot": None, "settling_time": None})
    gate = Gate([member], structure, goal)
    crossover = gate.loops.phase_crossover
    verdict = optimise(gate, goal.controller)
    if verdict and verdict.stable and not verdict.passed and "max_sensitivity" in wishes:
        # The design will give way too. At the very least peak, the cost would say nothing of the model.
        gate = gate.asking(max_sensitivity=_BEYOND_THE_LEAST * verdict.max_sensitivity, output_noise=None)
        goal, verdict = gate.goal, optimise(gate, goal.controller)
    if verdict is None or not verdict.stable:
        return Sufficiency(math.inf, member.sigma_at(crossover), crossover, crossover)
    is_felt = np.abs(gate.loops.loop_gain(verdict.pid)[0]) >= _FELT
    crossover = min(crossover, float(gate.loops.omega[is_felt].max(initial=gate.loops.omega[0])))
    sigma = member.sigma_at(crossover)
    # A style's limits on noise and overshoot bind often, and no test can shorten their fixed allowances.
    exact = tuple(replace(each, scale=0.0) for each in member.perturbations[:1] if goal.style)
    known = Gate([replace(member, perturbations=exact)], structure, goal)
    certain = optimise(known, goal.controller) or verdict
    # Where the goal is missed, the lost margin is the penalty.
    penalty = max(verdict.cost / certain.cost - 1, verdict.excess - certain.excess, 0.0)
    step_penalty = 0.0
    if shaped:
        step_sigma = gate.loops.setpoint_sigma(verdict.pid, gate.loops.window(verdict.pid), 0.0)
        step_penalty = max(2 * float(step_sigma.max()) - SETTLING_BAND, 0.0)
    elif "overshoot" in wishes and sigma <= HOPELESS_SIGMA:
        step_penalty = _price_of_overshoot(gate, known, verdict.pid, wishes["overshoot"])
    frequencies = np.minimum(_LEVELS * crossover, math.pi / (3 * sample_time))
    if step_penalty > penalty:  # only a slow wave shows how a step ends
        return Sufficiency(step_penalty, sigma, float(frequencies[0]), crossover)
    after = [
        _peak_after(gate, verdict.pid, f, sample_time, 4 * math.pi / crossover, amplitude_at(f * _HARMONICS))
        for f in frequencies
    ]
    return Sufficiency(penalty, sigma, float(frequencies[np.argmin(after)]), crossover)


def _price_of_overshoot(gate: Gate, known: Gate, start: Pid, wish: float) -> float:
    """The share of the IAE that is lost to uncertainty under a style's overshoot, if that can be met."""
    if gate.family[0].plant.unstable_poles:
        return 0.0
    certain = searched_from(known.asking(overshoot=wish), start)
    unsure = searched_from(gate.asking(overshoot=wish), certain.pid)
    price = unsure.cost / certain.cost - 1 if unsure.passed else _MOST_STEP_PRICE
    return min(price, _MOST_STEP_PRICE) if certain.passed else 0.0


def _peak_after(
    gate: Gate, pid: Pid, frequency: float, sample_time: float, seconds: float, amplitudes: Floats
) -> float:
    """The guarded peaks of sensitivity that so many more seconds of this square wave would leave."""
    member, loops = gate.family[0], gate.loops
    s = 1j * frequency * _HARMONICS
    noise = np.full(s.size, member.noise)
    if member.disturbance:
        noise = np.sqrt(member.disturbance.spectrum(s.imag, sample_time, member.plant))
    signal = np.abs(member.plant(s)) * amplitudes * 4 / (math.pi * _HARMONICS)
    seen = member.deviations(s) * signal * math.sqrt(seconds / sample_time / 2) / noise.clip(1e-3 * signal[0])
    # Each perturbation has unit variance, so this is the covariance that remains.
    remaining = np.linalg.inv(np.eye(len(seen)) + (seen @ seen.conj().T).real)
    loop = loops.loop_gain(pid)[0]
    functions = np.array([np.ones_like(loop), loop]) / (1 + loop)
    changes = (functions[::-1, None, :] * member.deviations(loops.s)).real
    sigma = np.sqrt(np.einsum("fdw,fdw->fw", changes, remaining @ changes).clip(0))
    return float((np.abs(functions) * allowance(sigma)).max(axis=1).sum())
