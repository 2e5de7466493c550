"""Averaging level control: the PI that moves the output least, and still keeps an upset inside a band."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from hil.design.gate import DoesNotFitError, Gate
from hil.design.method import Method, NotApplicableError, Proposal, Settings, number_within, refuse_pd
from hil.design.reduction import require_self_regulating
from hil.model.arrays import Floats
from hil.model.pid import Pid
from hil.model.plant import Plant

# Of a PI round an integrator. The least movement lies near 1.2; more damping lowers the overshoot.
_DAMPINGS = (0.8, 1.0, 1.2, 1.5, 2.0, 3.0)
_SOFTEST, _TIGHTEST = 1e-4, 0.5  # the loop's bandwidth, over the ultimate frequency
_SOFTEST_BELOW_CORNER = 0.1  # the same, over a self-regulating plant's corner frequency
_RESOLUTION = 1.005  # of the bandwidth
_ROUNDING = 0.99  # of the band: the rest is for the rounding of the gains
_AS_GOOD = 1.03  # a movement this near to the least leaves the choice to the load error


def propose(gate: Gate, settings: Settings) -> Proposal:
    if not {"upset", "band"} <= set(settings):
        raise NotApplicableError(
            "it needs two keys: upset, the largest sudden change of flow in output units, and band, how far "
            "the level may then move from its set-point"
        )
    refuse_pd(gate, gives_pi=True)
    for plant in gate.loops.plants:
        require_self_regulating(plant, or_integrating=True)
    upset, band = settings["upset"], settings["band"]
    if (unaided := upset * max(map(_static_gain, gate.loops.plants))) <= band:
        raise NotApplicableError(
            f"with no control at all, an upset of {upset:g} moves this plant by only {unaided:.3g}, which is "
            f"within the band of {band:g}; give a narrower band, or use the method lambda for a slow loop"
        )
    corner, allowed = _corner(gate), _ROUNDING * band / upset
    softest = [pid for damping in _DAMPINGS if (pid := _softest(gate, damping, corner, allowed))]
    verdicts = [gate.judge(pid, choose_weight=True) for pid in softest]
    holding = [each for each in verdicts if each.stable and upset * gate.load_peak(each.pid) <= band]
    if not holding:
        raise NotApplicableError(
            f"no PI that the device can hold keeps an upset of {upset:g} within a band of {band:g}; "
            "allow a wider band, or use the method optimal for tight control"
        )
    nearest = min(each.excess for each in holding)
    movements = {each: _movement(gate, each.pid) for each in holding if each.excess <= nearest}
    calm = [each for each, moved in movements.items() if moved <= _AS_GOOD * min(movements.values())]
    best = min(calm, key=lambda each: each.cost)
    peak, rate = upset * gate.load_peak(best.pid), upset * _fastest(gate, best.pid)
    details = {"upset": upset, "band": band, "largest_error": peak, "fastest_output_per_minute": 60 * rate}
    note = (
        f"The gains let the level swing on purpose. An upset of {upset:g} moves it by up to {peak:.3g}, "
        "and a larger one moves it further in proportion."
    )
    return Proposal(best, details, (note,))


def _static_gain(plant: Plant) -> float:
    return math.inf if plant.integrators else abs(plant.gain)


def _corner(gate: Gate) -> float:
    """The frequency above which every plant acts as an integrator, having lost 3 dB of its gain."""
    omegas = gate.loops.phase_crossover * np.geomspace(_SOFTEST, _TIGHTEST, 200)
    fallen = [np.abs(plant(1j * omegas)) < _static_gain(plant) / math.sqrt(2) for plant in gate.loops.plants]
    return float(max(omegas[each].min(initial=omegas[-1]) for each in fallen))


def _pi(gate: Gate, bandwidth: float, damping: float, corner: float) -> Pid:
    """An integrator of slope v under this PI has the poles of s^2 + v kc s + v kc / ti.

    Below the corner the plant damps the loop itself, so only the gain falls further.
    """
    omega = max(bandwidth, corner)
    slope = min(abs(plant.at(omega)) for plant in gate.loops.plants) * omega
    return Pid(gate.sign * bandwidth / slope, 4 * damping**2 / omega)


def _softest(gate: Gate, damping: float, corner: float, allowed: float) -> Pid | None:
    """By bisection. `allowed` is the error after a unit load."""

    def holds(pid: Pid) -> bool:
        return gate.loops.stable(pid) and gate.load_peak(pid) <= allowed

    crossover = gate.loops.phase_crossover
    pi = partial(_pi, gate, damping=damping, corner=corner)
    low, high = max(_SOFTEST * crossover, _SOFTEST_BELOW_CORNER * corner), _TIGHTEST * crossover
    if not holds(pi(high)):
        return None
    while high > _RESOLUTION * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(pi(middle)) else (middle, high)
    return _rounded_up(gate, pi(high))


def _rounded_up(gate: Gate, pid: Pid) -> Pid:
    """A coarse register must not round the gain down, which would let the level out of its band."""
    for factor in np.geomspace(1, 2, 15).tolist():
        stronger = replace(pid, kc=pid.kc * factor)
        try:
            if abs(gate.stored(stronger).kc) >= abs(pid.kc) / _RESOLUTION:
                return stronger
        except DoesNotFitError:
            continue
    return pid


def _rates(gate: Gate, pid: Pid) -> tuple[Floats, float]:
    """Of the output after a unit load, as [member, time], and the step of time."""
    window = gate.window(pid)
    return np.diff(gate.loops.load(pid, window, to_output=True).values) / window.step, window.step


def _movement(gate: Gate, pid: Pid) -> float:
    """The integral of the squared rate, which counts a quick move for more than a slow one."""
    rates, step = _rates(gate, pid)
    return float((rates**2).sum(axis=1).max() * step)


def _fastest(gate: Gate, pid: Pid) -> float:
    return float(np.abs(_rates(gate, pid)[0]).max())


METHOD = Method(propose, dict.fromkeys(("upset", "band"), number_within(1e-9, 1e12)), is_rule=False)
