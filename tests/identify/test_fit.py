import math

import numpy as np
import pytest

from firmware_sim.faults import Fault
from hil.identify.findings import findings_of
from hil.identify.fit import UnusableRecordError, fit_record
from hil.identify.fourier import corrected_response
from hil.identify.record import Record, noise_level
from hil.model.expression import parse_plant
from hil.workflows.live.emulation import build_emulator
from tests.support.plants import expression_loop


def recorded(text, *, noise=0.02, seed=0, uneven=False, faults=(), **emulator):
    """Steps of several sizes and lengths, then two periods of a sine. Noise is a share of the swing."""
    truth = parse_plant(text)
    period, swing = 2 * math.pi / truth.phase_crossover, 10 * abs(truth.at(truth.phase_crossover))
    settings = {"noise": noise * swing, "seed": seed, **emulator}
    loop = expression_loop(text, period / 50, device={"pid": {"scan_time": period / 500}}, emulator=settings)
    plant, chance = build_emulator(loop), np.random.default_rng(seed)
    for fault in faults:
        plant.inject(Fault(**fault | {"at": fault["at"] * period}))
    ticks = np.arange(300) * 10
    if uneven:
        ticks = (ticks + chance.integers(0, 9, ticks.size))[chance.random(ticks.size) > 0.25]
    rows = []
    for cycles in ticks / 500:
        plant.advance_to(cycles * period)
        steps = np.interp(int(cycles / 0.43), range(7), [0, 3, -6, 10, -10, 10, -7])
        out = 50 + (steps if cycles < 3 else 10 * math.sin(2 * math.pi * 0.67 * (cycles - 3)))
        rows.append((plant.time, plant.read()["pv"], out))
        plant.write({"out": out})
    times, pv, out = np.array(rows).T
    return Record(times, pv, times, out), truth


def error(fit, truth, levels=(0.5, 1.0, 1.5)):
    return max(
        abs(fit.plant.at(k * truth.phase_crossover) / truth.at(k * truth.phase_crossover) - 1) for k in levels
    )


@pytest.mark.parametrize(
    ("text", "order", "zero"),
    [
        ("2*exp(-3.37*s)/(5*s+1)", 1, False),
        ("-exp(-s)/(s^2+0.8*s+1)", 2, False),
        ("0.1*exp(-s)/(s*(2*s+1))", 2, False),
        ("(1-2*s)/((s+1)*(3*s+1))", 2, True),
        ("1/((s+1)*(0.16*s^2+0.56*s+1))", 3, False),
    ],
)
def test_the_form_and_the_response_are_recovered(text, order, zero):
    """Noise may now and then favour a form with one term too many, but never a wrong response."""
    right = 0
    for seed in range(3):
        record, truth = recorded(text, noise=0.005, seed=seed)
        fit = fit_record(record)
        assert fit.plant.integrators == truth.integrators
        assert error(fit, truth) < 0.01
        if (fit.plant.denominator.degree, fit.plant.numerator.degree) == (order, zero):
            assert fit.plant.delay == pytest.approx(truth.delay, abs=0.03 / truth.phase_crossover)
            right += 1
    assert right >= 2


@pytest.mark.parametrize(
    "trouble",
    [
        {"uneven": True},
        {"initial_offset": 8, "initial_offset_time": 6},
        {"faults": [{"kind": "load", "at": 2.3, "value": 4}]},
        {"faults": [{"kind": "drift", "at": 0, "value": 0.1}]},
        {"faults": [{"kind": "spikes", "at": 0, "value": 40}]},
        {"quantum": 0.2},
    ],
    ids=["jitter and gaps", "not at rest", "load", "drift", "spikes", "quantised"],
)
def test_trouble_does_not_bend_the_fit_or_the_sine_point(trouble):
    record, truth = recorded("exp(-1.5*s)/((6*s+1)*(s+1))", **trouble)
    fit, frequency = fit_record(record), 0.67 * truth.phase_crossover
    assert error(fit, truth) < 0.03
    measured = corrected_response(fit, frequency, record.times[-1] / 2, record.times[-1])
    assert measured == pytest.approx(truth.at(frequency), rel=0.02)


def test_the_stated_uncertainty_matches_the_real_errors():
    scores = []
    for seed in range(8):
        record, truth = recorded("exp(-s)/((3*s+1)*(s+1))", noise=0.1, seed=seed)
        fit = fit_record(record)
        sigma = np.linalg.norm(fit.member.deviations(np.array([1j * truth.phase_crossover])))
        scores.append(error(fit, truth, [1.0]) / sigma)
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.parametrize(
    ("text", "gains"),
    [("exp(-s)/(10*s-1)", {"kc": 4, "ti": 12}), ("exp(-2*s)/(8*s+1)", {"kc": 1.5, "ti": 6})],
)
def test_a_closed_loop_record_with_a_wandering_load_is_not_biased(text, gains):
    plant = build_emulator(
        expression_loop(text, 0.1, emulator={"noise": 0.02, "mode": "auto", "gains": gains})
    )
    chance, rows = np.random.default_rng(1), []
    for moment in np.arange(0, 90, 1.0):
        plant.inject(Fault(kind="load", at=moment, value=chance.normal(0, 0.05)))
    for k in range(900):
        plant.advance_to(0.1 * k)
        rows.append((plant.time, plant.read()["pv"], plant.output))
        plant.write({"sp": 50 + (k > 20) * (1 if k // 55 % 3 else -1)})
    times, pv, out = np.array(rows).T
    fit, truth = fit_record(Record(times, pv, times, out, 50, closed_loop=True)), parse_plant(text)
    assert fit.plant.unstable_poles == truth.unstable_poles
    assert error(fit, truth, (0.3, 1.0)) < 0.04


@pytest.mark.parametrize("kind", ["backlash", "stiction", None])
def test_a_bad_valve_is_pointed_out_and_a_good_one_is_not(kind):
    faults = [{"kind": kind, "at": 0, "value": 4}] if kind else []
    fit = fit_record(recorded("exp(-s)/(4*s+1)", faults=faults)[0])
    assert [finding.kind for finding in findings_of(fit)] == [kind] * bool(kind)
    assert fit.process.actuator.dead_band == pytest.approx(4 * bool(kind), rel=0.15)


def test_records_that_say_nothing_are_refused():
    times, noise = np.arange(100.0), np.random.default_rng(0).normal(size=100)
    with pytest.raises(UnusableRecordError, match="output never moves"):
        fit_record(Record(times, noise, times, np.ones(100)))
    with pytest.raises(UnusableRecordError, match="measurement never moves"):
        fit_record(Record(times, np.ones(100), times, noise))


def test_noise_is_measured_through_slopes_jumps_and_spikes():
    values = (
        np.random.default_rng(0).normal(0, 0.1, 2000) + np.arange(2000) * 0.05 + 9 * (np.arange(2000) > 700)
    )
    values[::97] += 30
    assert noise_level(values) == pytest.approx(0.1, rel=0.1)
