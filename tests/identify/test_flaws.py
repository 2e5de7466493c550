"""The fit finds each flaw of the emulator, gives its size, and is not led astray about the plant."""

import numpy as np
import pytest

from hil.identify.findings import findings_of
from hil.identify.fit import fit_record
from hil.identify.record import Record
from hil.identify.search import Scope
from hil.model.expression import parse_plant
from tests.identify.test_fit import error, recorded

PLANT = "1.3*exp(-1.5*s)/((6*s+1)*(s+1))"
PERIOD = parse_plant(PLANT).ultimate_period
SWING = 10 / parse_plant(PLANT).ultimate.gain


def fitted(seed=0, **emulator):
    record, truth = recorded(PLANT, seed=seed, **emulator)
    return fit_record(record, scope=Scope(scan_time=PERIOD / 500)), truth


def sine(amplitude, period):
    return [{"amplitude": amplitude, "period": period}]


@pytest.mark.parametrize(
    ("flaw", "kind", "size_of", "size"),
    [
        ({"actuator": {"backlash": 1.8}}, "backlash", lambda p: p.actuator.backlash, 1.8),
        ({"actuator": {"slew_rate": 5}}, "slew", lambda p: p.actuator.slew_rate, 5),
        ({"actuator": {"cycle_time": 0.9}}, "time_proportioning", lambda p: p.actuator.cycle_time, 0.9),
        ({"actuator": {"curve": [[0, 32], [48, 48], [100, 100]]}}, "bent_gain", lambda p: p.bend, 3),
        ({"sensor": {"curve": [[0, 0], [50.5, 50.5], [100.5, 70.5]]}}, "bent_gain", lambda p: p.bend, 2.5),
        ({"sensor": {"update_time": 0.8}}, "sampled_sensor", lambda p: p.sensor.update_time, 0.8),
        ({"sensor": {"deadband": 0.3}}, "report_by_exception", lambda p: p.sensor.deadband, 0.3),
        (
            {"sensor": {"ripple": sine(0.3, 1.7)}},
            "oscillation",
            lambda p: p.disturbance.cycles[0].period,
            1.7,
        ),
        ({"load": {"cycles": sine(2, 19)}}, "oscillation", lambda p: p.disturbance.cycles[0].period, 19),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_flaw_is_named_and_measured(flaw, kind, size_of, size):
    fit, truth = fitted(**flaw)
    assert kind in [finding.kind for finding in findings_of(fit)]
    assert size_of(fit.process) == pytest.approx(size, rel=0.15)
    at = truth.phase_crossover
    assert abs(fit.process.plant.at(at)) == pytest.approx(abs(truth.at(at)), rel=0.05)


@pytest.mark.parametrize(
    ("sensor", "readings", "is_too_few"),
    [({"update_time": 1.5}, 110, True), ({"update_time": 1.5}, 300, False), ({}, 110, False)],
)
def test_a_fit_knows_when_a_slow_sensor_has_given_too_few_values(sensor, readings, is_too_few):
    whole, _ = recorded(PLANT, sensor=sensor)
    times, pv, out = (series[:readings] for series in (whole.times, whole.pv, whole.out))
    assert fit_record(Record(times, pv, times, out)).rests_on_repeats == is_too_few


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_loop_has_no_finding(seed):
    assert findings_of(fitted(seed)[0]) == []


@pytest.mark.parametrize(
    ("flaw", "least"),
    [
        ({"actuator": {"slew_rate": 5}}, 0.4),
        ({"actuator": {"backlash": 3}}, 0.15),
        ({"actuator": {"cycle_time": 0.9}}, 0.3),
        ({"sensor": {"update_time": 0.8}}, 0.35),
    ],
    ids=["slew", "backlash", "time proportioning", "hold"],
)
def test_the_model_for_design_has_the_lag_of_the_flaw(flaw, least):
    fit, truth = fitted(**flaw)
    at = truth.phase_crossover
    assert least < -np.angle(fit.plant.at(at) / truth.at(at)) / at < 2 * least


@pytest.mark.parametrize(
    "disturbance",
    [
        {"load": {"wander": 1.2, "wander_time": 3 * PERIOD}},
        {"sensor": {"coloured_noise": 0.08 * SWING, "correlation_time": PERIOD / 8}},
    ],
    ids=["wander", "coloured noise"],
)
def test_the_stated_uncertainty_holds_under_a_slow_disturbance(disturbance):
    scores = []
    for seed in range(6):
        fit, truth = fitted(seed, **disturbance)
        scores.append(error(fit, truth, [1.0]) / fit.member.sigma_at(truth.phase_crossover))
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.8
