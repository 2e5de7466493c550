"""How far a PID moves its output while the loop is at rest, because of noise and ripple."""

import math
from functools import cache

import numpy as np

from hil.model.arrays import Complexes, Floats
from hil.model.disturbance import Disturbance
from hil.model.family import Member
from hil.model.pid import Pid, Structure

_SCANS = 2**14  # they give the travel to about 1 %
_MINUTE = 60.0


def travel(member: Member, structure: Structure, pid: Pid) -> float:
    """Output units a minute, up and down added together, for a stable loop.

    Ripple and a sensor's hold make the moves far from normal, so they are played and not integrated.
    """
    scan, known = structure.noise_period, member.at_rest or member.disturbance or Disturbance(member.noise)
    if not scan:
        return 0.0
    omega = 2 * np.pi * np.fft.rfftfreq(_SCANS, scan)[1:]
    plant = member.plant.delayed(structure.hold_delay)(1j * omega)
    measured = np.fft.rfft(_measurement(known, member, omega, scan))[1:]
    outputs = (_signal(measured * law / (1 + plant * law)) for law in _laws(structure, pid, omega))
    return float(np.mean([np.abs(np.diff(each)).mean() for each in outputs])) * _MINUTE / scan


def _signal(spectrum: Complexes) -> Floats:
    return np.fft.irfft(np.append(0, spectrum))


@cache
def _white_noise() -> Complexes:
    """Of unit variance, and equally strong at every frequency."""
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, _SCANS // 2)
    spectrum: Complexes = math.sqrt(_SCANS) * np.exp(1j * phases)
    return spectrum


def _measurement(known: Disturbance, member: Member, omega: Floats, scan: float) -> Floats:
    """At each scan, with the output still."""
    times = scan * np.arange(_SCANS)
    values = _signal(_white_noise() * np.sqrt(known.white**2 + known.colour(omega, scan)))
    for cycle in known.cycles:
        whole_turns = max(round(cycle.frequency / omega[0]), 1)  # so that the signal joins up with itself
        values += cycle.amplitude * np.sin(whole_turns * omega[0] * times)
    if member.update_time > scan:
        return values[times.searchsorted(times - times % member.update_time - scan / 2)]
    return values


def _laws(structure: Structure, pid: Pid, omega: Floats) -> list[Complexes]:
    """Firmware filters a derivative by backward differences or exactly, and the two differ by a quarter."""
    scan, lag = structure.noise_period, pid.td / structure.derivative_filter
    back = np.exp(-1j * omega * scan).astype(complex)

    def smoothed(pole: float) -> Complexes:
        response: Complexes = (1 - pole) * np.reciprocal(1 - pole * back)
        return response

    integral = scan / pid.ti * (1 + back) / (1 - back) / 2
    filtered = pid.kc * smoothed(math.exp(-scan / structure.pv_filter) if structure.pv_filter else 0.0)
    poles = (lag / (lag + scan), math.exp(-scan / lag)) if lag else (0.0,)
    return [filtered * (1 + integral + pid.td * (1 - back) / scan * smoothed(pole)) for pole in poles]
