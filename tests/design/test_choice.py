import math

import pytest

from hil.design.choice import choose
from hil.design.gate import DoesNotFitError, Gate
from hil.design.goal import Goal
from hil.design.method import NotApplicableError
from hil.design.methods import classical
from hil.errors import InputError
from hil.model.expression import parse_plant
from hil.model.family import Member, Perturbation
from hil.model.pid import Pid, Structure
from tests.support.cases import batch_plants

FIXED = Structure(b=1.0)


def family(*expressions, noise=0.0):
    return [Member(parse_plant(text), text, noise=noise) for text in expressions]


def best(members, structure=FIXED, **goal):
    return choose(members, structure, Goal(**{"method": "optimal", **goal})).verdict


def test_optimal_reaches_the_reference_optimum_across_the_batch():
    for case in batch_plants()[3::9]:
        verdict = best([Member(parse_plant(case["plant"]).delayed(case["ultimate_period"] / 100))])
        assert verdict.max_sensitivity <= 1.6, case["id"]
        assert verdict.load_iae == pytest.approx(case["load_iae"], rel=0.01), case["id"]


def test_every_entry_of_the_goal_holds_and_costs_something():
    members, structure = family("exp(-2*s)/(10*s+1)^2", noise=0.1), Structure(scan_time=0.1, b=1.0)
    free = best(members, structure)
    for entry, limit in (("overshoot", 5), ("settling_time", 25), ("output_noise", 0.5)):
        assert getattr(free, entry) > limit
        bound = best(members, structure, **{entry: limit})
        assert bound.passed, entry
        assert getattr(bound, entry) == pytest.approx(limit, rel=0.25)
        assert bound.load_iae > free.load_iae


def test_a_setpoint_weight_cures_overshoot_at_little_cost():
    members = family("exp(-s)/(20*s+1)")
    fixed, weighted = best(members, overshoot=5), best(members, Structure(), overshoot=5)
    assert weighted.pid.b < 0.6
    assert weighted.load_iae < 0.5 * fixed.load_iae


def test_a_series_device_gets_real_zeros():
    members = family("1/(s+1)^4")
    assert best(members).pid.ti < 3 * best(members).pid.td
    series = best(members, Structure(b=1.0, series=True))
    assert series.passed
    assert series.pid.ti >= 3.999 * series.pid.td > 0


def test_gains_are_judged_as_the_registers_round_them():
    def whole_seconds(pid):
        return Pid(round(pid.kc, 1), max(round(pid.ti), 1), round(pid.td), pid.b, pid.c)

    verdict = choose(family("exp(-2*s)/(6*s+1)"), FIXED, Goal(), whole_seconds).verdict
    assert verdict.passed
    assert verdict.pid == whole_seconds(verdict.pid)


def test_gains_that_fit_no_register_are_not_offered():
    def too_small(pid):
        raise DoesNotFitError("p is too small")

    assert "p is too small" in choose(family("exp(-s)/(s+1)"), FIXED, Goal(), too_small).verdict.misses[0]


def test_several_points_leave_room_for_a_gain_that_no_long_test_would_show():
    plants = [parse_plant(f"{gain}*exp(-s)/(5*s+1)") for gain in (1, 1.2)]
    sure = best([Member(p, perturbations=(Perturbation(p, p.delayed(0.001), 0.001),)) for p in plants])
    steeper = Gate(family("1.22*exp(-s)/(5*s+1)"), FIXED, Goal())
    assert steeper.judge(sure.pid).max_sensitivity <= 1.6
    assert steeper.judge(best([Member(plant) for plant in plants]).pid).max_sensitivity > 1.6


def test_uncertainty_makes_the_design_more_careful():
    plant = parse_plant("exp(-s)/(5*s+1)")
    unsure = best([Member(plant, perturbations=(Perturbation(plant, plant.delayed(0.001), 100.0),))])
    assert unsure.pid.kc < 0.95 * best([Member(plant)]).pid.kc
    assert Gate([Member(plant.delayed(0.1))], FIXED, Goal()).judge(unsure.pid).max_sensitivity < 1.61


@pytest.mark.parametrize(
    "plant", ["-2*exp(-s)/(5*s+1)", "exp(-s)/s", "exp(-s)/(10*s-1)", "0.6*exp(-4*s)/(s+0.2*exp(-0.8*s))"]
)
def test_any_kind_of_plant_gets_gains_of_the_right_sign(plant):
    verdict = best(family(plant), max_sensitivity=1.8)
    assert verdict.max_sensitivity == pytest.approx(1.8, rel=0.01)
    assert (verdict.pid.kc < 0) == plant.startswith("-")


def test_pi_and_pd_lack_their_terms():
    members = family("exp(-s)/(s*(2*s+1))")
    assert best(members, controller="pi").pid.td == 0
    pd = best(members, controller="pd")
    assert (pd.passed, pd.pid.ti, pd.load_iae) == (True, math.inf, math.inf)


def test_an_impossible_goal_gives_the_nearest_that_can_be_met():
    members = family("exp(-5*s)/(5*s+1)")
    nearest = best(members, settling_time=6)
    assert any(miss.startswith("settling_time") for miss in nearest.misses)
    assert nearest.max_sensitivity <= 1.6
    assert not best(members, settling_time=0.85 * nearest.settling_time).passed
    looser = {name: 1.01 * getattr(nearest, name) for name in ("settling_time", "max_sensitivity")}
    assert best(members, **looser).passed


def test_auto_compares_the_methods_and_takes_the_best():
    choice = choose(family("exp(-s)/(4*s+1)^2"), FIXED, Goal())
    assert {"optimal", "harmonic", "simc", "amigo", "ziegler-nichols"} <= set(choice.compared)
    assert not choice.compared["ziegler-nichols"].passed
    assert choice.verdict.load_iae == min(v.load_iae for v in choice.compared.values() if v.passed)


def test_a_schedule_is_offered_only_where_one_pid_costs_much():
    goal = Goal(method="optimal")
    assert not choose(family("exp(-s)/(4*s+1)", "1.1*exp(-s)/(4*s+1)"), FIXED, goal).schedule
    weak, strong = choose(family("exp(-s)/(4*s+1)", "4*exp(-s)/(4*s+1)"), FIXED, goal).schedule
    assert weak.pid.kc == pytest.approx(4 * strong.pid.kc, rel=0.05)
    assert weak.improvement > 2 > strong.improvement


def test_a_family_that_changes_sign_is_refused():
    with pytest.raises(NotApplicableError, match="changes sign"):
        best(family("exp(-s)/(s+1)", "-exp(-s)/(s+1)"))


def test_unknown_methods_and_keys_are_named():
    with pytest.raises(InputError, match="did you mean harmonic"):
        best(family("1/(s+1)^3"), method="harmonik")
    with pytest.raises(InputError, match=r"from 0\.3 to 2"):
        best(family("1/(s+1)^3"), method="harmonic", set={"level": 5})


@pytest.mark.parametrize(
    ("rule", "plant", "controller", "expected"),
    [
        (classical.simc, "2*exp(-s)/(20*s+1)", "pi", (5, 8, 0)),
        (classical.simc, "exp(-2*s)/s", "pi", (0.25, 16, 0)),
        # The half rule gives lags of 1 and 0.22 and a delay of 0.028; in series, kc 17.9, ti 0.224, td 0.22.
        (classical.simc, "1/((s+1)*(0.2*s+1)*(0.04*s+1)*(0.008*s+1))", "pid", (35.4, 0.444, 0.111)),
        (classical.amigo, "2*exp(-s)/(4*s+1)", "pid", (1, 3.6 / 1.4, 2 / 4.3)),
        (classical.amigo, "0.5*exp(-2*s)/s", "pid", (0.45, 16, 1)),
        (classical.ziegler_nichols, "1/(s+1)^3", "pid", (4.8, 1.8138, 0.45345)),
    ],
)
def test_classical_rules(rule, plant, controller, expected):
    pid = rule(parse_plant(plant), controller)
    assert (pid.kc, pid.ti, pid.td) == pytest.approx(expected, rel=0.01)
