"""Whole runs on plants that are not in the benchmark batch, judged on the truth."""

import math

import pytest

from hil.design.choice import choose
from hil.design.goal import Goal
from hil.model.expression import parse_plant
from hil.model.family import Circle, Member
from hil.model.pid import Structure
from tests.support.plants import expression_loop, on_truth, tuned


def blind_run(text, folder, noise, faults=(), periods=100, room=100):
    """Noise and room are in swings. Gives the run, and its time in manual in ultimate periods."""
    plant = parse_plant(text)
    period, swing = 2 * math.pi / plant.phase_crossover, 10 * abs(plant.at(plant.phase_crossover))
    loop = expression_loop(
        text,
        period / 50,
        device={"pid": {"action": "reverse" if plant.sign > 0 else "direct"}},
        limits={"pv": [-room * swing, room * swing], "duration": periods * period},
        goal={"output_noise": 1e9},
        emulator={"noise": noise * swing, "faults": [f | {"at": f["at"] * period} for f in faults]},
    )
    run, _ = tuned(loop, folder)
    return run, run.manual_time / period


def against_the_best(run, text):
    """The true peak of sensitivity, and the true load IAE over that of the best PID."""
    plant, scan = parse_plant(text), run.loop["sample_time"]
    best = choose([Member(plant.delayed(scan / 2))], Structure(b=1.0), Goal(method="optimal")).verdict
    truth = on_truth(run.design.new.gains, plant, scan)
    return truth.max_sensitivity, truth.load_iae / best.load_iae


@pytest.mark.parametrize(
    "text",
    [
        "3.7*exp(-41*s)/((170*s+1)*(23*s+1))",
        "-0.02*exp(-0.6*s)/(s*(0.9*s+1))",
        "250*(1-0.03*s)/((0.08*s+1)^2*(0.02*s+1))",
        "exp(-7*s)/(9*s^2+3.6*s+1)",
    ],
)
def test_a_quiet_plant_gets_nearly_the_best_gains_in_a_few_periods(text, tmp_path):
    run, periods = blind_run(text, tmp_path, 0.02)
    assert run.status == "proposed", run.reason
    peak, iae = against_the_best(run, text)
    assert peak <= 1.68
    assert iae < 1.12
    assert periods <= 8


def test_the_experiment_grows_with_the_noise_and_the_circle_covers_the_truth(tmp_path):
    text = "2*exp(-3*s)/((12*s+1)*(2*s+1))"
    _, quiet = blind_run(text, tmp_path, 0.01)
    run, noisy = blind_run(text, tmp_path, 0.2, [{"kind": "load", "at": 2.2, "value": 2.5}])
    assert noisy > quiet + 1
    assert against_the_best(run, text)[0] <= 1.68
    truth = parse_plant(text)
    for level in (0.2, 0.65, 1.0, 2.0):
        circle = Circle.of(run.family(), level * truth.phase_crossover, sigmas=3)
        assert abs(truth.at(circle.frequency) - circle.centre) < circle.radius < 0.6 * abs(circle.centre)


def test_data_drowned_in_noise_give_advice_and_no_gains(tmp_path):
    run, _ = blind_run("exp(-3*s)/(4*s+1)^2", tmp_path, 3.0)
    assert run.status in ("aborted", "needs_attention")
    assert "limits.step" in run.reason
    assert run.design is None


def test_backlash_in_a_live_run_is_pointed_out(tmp_path):
    run, _ = blind_run("exp(-2*s)/(8*s+1)", tmp_path, 0.01, [{"kind": "backlash", "at": 0, "value": 3}])
    assert any("backlash" in warning for warning in run.warnings)


@pytest.mark.parametrize(
    "text",
    [
        "0.8*(1-0.05*s)*exp(-0.1*s)/((s+1)*(0.65*s+1))",
        "-exp(-0.8*s)/(s*(1.5*s+1))",
        "exp(-9*s)/(9*s^2+3*s+1)",
    ],
)
@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_narrow_limits_shrink_the_experiment_and_do_not_stop_it(text, noise, tmp_path):
    run, _ = blind_run(text, tmp_path, noise, room=4)
    assert run.status == "proposed", run.reason


def test_the_next_condition_may_be_far_livelier_than_the_last(tmp_path):
    plants = {"weak": "0.6*exp(-0.3*s)/(0.36*s^2+0.72*s+1)", "strong": "1.4*exp(-0.7*s)/(2*s^2+1.7*s+1)"}
    loop = expression_loop(
        None, 0.075, experiment={"conditions": [*plants]}, emulator={"plant": None, "plants": plants}
    )
    run, _ = tuned(loop, tmp_path)
    assert run.status == "proposed", run.reason
