"""Seeded trends of loops in automatic, and a judge that knows their plants."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import cont2discrete, lfilter

from hil.identify.feedback import SetPoint
from hil.identify.fit import UnusableRecordError
from hil.identify.record import Record
from hil.identify.recording import fit_recording
from hil.model.plant import Plant

WRONG, SIGMAS = 0.25, 3.0
EXCITATIONS = ("steps", "steps", "one step", "small steps", "ramps", "manual")


@dataclass(frozen=True)
class Case:
    about: str
    record: Record
    set_point: SetPoint | None  # as the file shows it
    plant: Plant
    frequencies: np.ndarray  # at which the loop works
    excitation: str | None


def _plant_and_gains(chance):
    """In scans: denominator, dead time, a gain of size about 1 for the loop, and SIMC gains for it."""
    kind = chance.choice(["lag", "two lags", "integrator", "dead time"])
    lag, delay, second = chance.uniform(8, 60), int(chance.integers(1, 9)), 0.0
    if kind == "dead time":
        lag, delay = chance.uniform(2, 8), int(chance.integers(6, 20))
    elif kind == "two lags":
        second = lag * chance.uniform(0.1, 0.5)
    effective = delay + 0.5 + second / 2
    closed = effective * (1 + math.exp(chance.uniform(math.log(0.7), math.log(4))))
    below = [lag, 0.0] if kind == "integrator" else np.trim_zeros([lag * second, lag + second, 1.0], "f")
    ti = 4 * closed if kind == "integrator" else min(lag + second / 2, 4 * closed)
    td = chance.choice([0.0, 0.0, effective / 3])
    return str(kind), below, delay, ((lag + second / 2) / closed, ti * chance.uniform(0.8, 1.6), td), closed


def _steps(chance, count, number):
    moments = (np.arange(number) + chance.uniform(0.2, 0.8, number)) * count / number
    sizes = chance.uniform(0.5, 1, number) * (-1) ** np.arange(number) * chance.choice([-1, 1])
    return sizes @ (np.arange(count) >= moments[:, None])


def _disturbances(chance, count):
    """Their names, the noise and the load. The noise is of size 1."""
    noise, load, names = chance.normal(size=count), np.zeros(count), []
    if chance.random() < 0.4:
        pole = math.exp(-1 / chance.uniform(1, 10))
        noise = 0.3 * chance.normal(size=count) + lfilter([math.sqrt(1 - pole**2)], [1, -pole], noise)
        names.append("coloured")
    if chance.random() < 0.5:
        load += np.cumsum(chance.normal(size=count)) * chance.uniform(3, 20) / math.sqrt(count)
        names.append("wander")
    if chance.random() < 0.5:
        for _ in range(upsets := int(chance.integers(1, 4))):
            size = chance.uniform(5, 30) * chance.choice([-1, 1])
            load += size * (np.arange(count) > chance.uniform(0.05, 0.95) * count)
        names.append(f"{upsets} upsets")
    return names, noise, load


def _excitation(chance, count, kind):
    """The set-point, and the output's offset by hand, which is NaN in automatic."""
    sp, by_hand, size = np.zeros(count), np.full(count, np.nan), chance.uniform(15, 60)
    if kind == "manual":
        start, length = int(count * chance.uniform(0.1, 0.5)), count // 3
        by_hand[start : start + length] = size * _steps(chance, length, 3)
    elif kind == "ramps":
        sp = size * np.interp(np.arange(count), np.linspace(0, count, 25), [0, *chance.uniform(-1, 1, 24)])
    elif kind:
        number = 1 if kind == "one step" else int(chance.integers(2, 7))
        sp = (size / 5 if kind == "small steps" else size) * _steps(chance, count, number)
    return sp, by_hand


def _run(below, delay, gains, weight, signals, quantum):
    """A PID in velocity form, with its derivative on the measurement, once a scan."""
    (above,), below, _ = cont2discrete(([1.0], below), 1.0)
    (kc, ti, td), count, order = gains, len(signals[0]), len(below) - 1
    pv, out, drive, state = np.zeros(count), np.zeros(count), np.zeros(count + delay + 2), np.zeros(count + 2)
    held = slope = before = 0.0
    for k, (sp, by_hand, noise, load) in enumerate(zip(*signals, strict=True)):
        state[k + 2] = sum(
            above[j] * drive[k + 2 - j] - below[j] * state[k + 2 - j] for j in range(1, order + 1)
        )
        pv[k] = quantum * round((state[k + 2] + noise) / quantum)
        slope += (td * (pv[k] - pv[k - 1]) - slope) / (1 + td / 8)
        proportional = weight * sp - pv[k] - slope
        if math.isnan(by_hand):
            held += kc * (proportional - before + (sp - pv[k]) / ti)
        out[k], before = held + (0.0 if math.isnan(by_hand) else by_hand), proportional
        if k + 1 < count and math.isnan(signals[1][k + 1]):
            held = out[k]
        drive[k + 2 + delay] = out[k] + load
    return pv, out


def closed_loop(seed, number):
    """Cases with an odd number have no excitation."""
    chance = np.random.default_rng([seed, number])
    kind, below, delay, gains, closed = _plant_and_gains(chance)
    every = 2 if delay >= 4 and chance.random() < 0.3 else 1  # scans between rows
    count = int(max(chance.choice([600, 1000, 2500]), 25 * closed))
    excitation = None if number % 2 else str(chance.choice(EXCITATIONS))
    names, noise, load = _disturbances(chance, count)
    sp, by_hand = _excitation(chance, count, excitation)
    quantum, weight = chance.choice([0.01, 0.01, 1.0, 2.0]), chance.choice([1.0, 1.0, 0.0])
    pv, out = _run(below, delay, gains, weight, (sp, by_hand, noise, load), quantum)

    scan, pv_unit = chance.choice([0.1, 1.0, 5.0]), 10 ** chance.uniform(-2, 0)
    out_unit = chance.choice([-1, 1]) * chance.uniform(0.02, 0.1)
    times, is_logged = scan * np.arange(count)[::every], chance.random() < 0.6
    out = np.round(50 + out_unit * out[::every], chance.choice([2, 4]))
    record = Record(times, 40 + pv_unit * pv[::every], times, out)
    in_seconds = below * scan ** np.arange(len(below))[::-1]
    plant = Plant.rational([pv_unit / out_unit], in_seconds.tolist(), delay * scan)
    # From the crossover of the loop as it was tuned, to half the plant's ultimate frequency.
    frequencies = np.geomspace(1 / (closed * scan), plant.delayed(scan / 2).phase_crossover / 2, 3)
    about = [kind, "PID" if gains[2] else "PI", f"b={weight:g}", excitation or "no excitation", *names]
    about += (
        ["rounded"] * bool(quantum >= 1) + ["slow log"] * (every > 1) + ["no set-point"] * (not is_logged)
    )
    set_point = SetPoint(times, 40 + pv_unit * sp[::every]) if is_logged else None
    return Case(", ".join(about), record, set_point, plant, frequencies, excitation)


def verdict(case):
    """`refused`, `right`, `doubtful` or `confidently wrong`, and the reason."""
    try:
        study = fit_recording(case.record, set_point=case.set_point)
    except UnusableRecordError as error:
        return "refused", str(error)
    member, s = study.fit.member, 1j * case.frequencies
    errors = np.abs(member.plant(s) / case.plant(s) - 1)
    sigmas = np.array([member.sigma_at(each) for each in case.frequencies])
    reason = f"{member.plant.expression(3)} for {case.plant.expression(3)}: "
    reason += f"off by {errors.max():.0%}, sigma {sigmas[errors.argmax()]:.0%}"
    if member.plant.sign != case.plant.sign:
        return "confidently wrong", reason
    if errors.max() <= WRONG:
        return "right", reason
    is_covered = study.is_uncertain or np.all(errors <= np.maximum(WRONG, SIGMAS * sigmas))
    return "doubtful" if is_covered else "confidently wrong", reason
