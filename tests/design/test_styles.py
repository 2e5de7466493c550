"""The styles on plants that are known exactly."""

import pytest

from hil.design.choice import choose
from hil.design.goal import Goal
from hil.design.rounding import as_typed
from hil.design.styles import STYLES
from hil.errors import InputError
from hil.model.expression import parse_plant
from hil.model.family import Member
from hil.model.performance import nominal_loops, performance
from hil.model.pid import Structure
from hil.workflows.inputs import changed_goal

NO_WEIGHT = Structure(scan_time=0.1, b=1.0)
LAG, LEVEL, UNSTABLE = "2*exp(-2*s)/(30*s+1)", "0.1*exp(-2*s)/s", "exp(-s)/(10*s-1)"


def designed(plant, noise=0.0, structure=NO_WEIGHT, **goal):
    family = [Member(parse_plant(plant), noise=noise)]
    return choose(family, structure, Goal(**{"method": "optimal", **goal}), as_typed)


@pytest.mark.parametrize(
    ("plant", "style", "peak", "overshoot"),
    [
        (LAG, "gentle", 1.3, 5),
        (LAG, "balanced", 1.5, 10),
        (LEVEL, "gentle", 1.3, 15),
        (LEVEL, "balanced", 1.5, 20),
    ],
)
def test_a_style_uses_all_that_its_entries_allow(plant, style, peak, overshoot):
    verdict = designed(plant, style=style).verdict
    assert 0.98 * peak < verdict.max_sensitivity <= peak
    assert 0.95 * overshoot < verdict.overshoot <= overshoot


@pytest.mark.parametrize(("style", "share"), [("gentle", 0.001), ("balanced", 0.003), ("fast", 0.02)])
def test_noise_is_a_share_of_the_outputs_range(style, share):
    structure = Structure(scan_time=0.1, b=1.0, out_range=16.0)
    assert designed(LAG, 0.2, structure, style=style).verdict.output_noise == pytest.approx(
        16 * share, rel=0.02
    )


@pytest.mark.parametrize("plant", [LAG, LEVEL, "exp(-5*s)/(s+1)", "1/(s+1)^4", "-(1-s)/(2*s+1)^3"])
def test_the_styles_are_ordered_in_travel_and_in_load_error(plant):
    loops = nominal_loops([Member(parse_plant(plant), noise=0.03)], NO_WEIGHT)
    gentle, balanced, fast = (performance(loops, designed(plant, 0.03, style=s).verdict.pid) for s in STYLES)
    assert gentle.travel < balanced.travel < fast.travel
    assert gentle.load_iae > balanced.load_iae > fast.load_iae


@pytest.mark.parametrize(("plant", "pays"), [("exp(-s)/(10*s+1)^2", True), ("exp(-10*s)/(s+1)", False)])
def test_balanced_takes_a_derivative_only_if_it_cuts_the_load_error_by_a_fifth(plant, pays):
    pi, pid = (designed(plant, style="balanced", controller=kind).verdict for kind in ("pi", "pid"))
    assert pid.pid.td > 0
    assert (pid.load_iae < 0.8 * pi.load_iae) == pays
    assert designed(plant, style="balanced").verdict == (pid if pays else pi)
    assert designed(plant, style="gentle").verdict.pid.td == 0


def test_fast_is_a_goal_with_no_style():
    assert designed(LAG, 0.1, style="fast").verdict.pid == designed(LAG, 0.1, output_noise=2.0).verdict.pid


def test_a_typed_entry_overrides_the_styles_own_either_way():
    looser = designed(LAG, style="gentle", max_sensitivity=1.6, overshoot=30)
    assert looser.verdict.max_sensitivity == pytest.approx(1.6, rel=0.01)
    assert set(looser.wishes) == {"output_noise"}
    assert designed(LAG, style="fast", overshoot=1).verdict.overshoot <= 1


def test_wishes_give_way_on_an_unstable_plant_at_a_bounded_price():
    choice = designed(UNSTABLE, style="gentle")
    verdict = choice.verdict
    assert verdict.passed
    assert 1.3 < verdict.max_sensitivity <= choice.goal.max_sensitivity < 1.6
    assert verdict.overshoot > choice.wishes["overshoot"]
    assert verdict.load_iae <= 4 * designed(UNSTABLE, controller="pi").verdict.load_iae


def test_robustness_gives_way_past_the_usual_only_where_the_plant_needs_it():
    hard = "exp(-3*s)/(10*s-1)"
    assert not designed(hard).verdict.passed
    nearest = designed(hard, style="balanced").verdict
    assert nearest.passed
    assert 1.6 < nearest.max_sensitivity < 2.5
    too_quick = designed(LAG, style="gentle", settling_time=3).verdict
    assert too_quick.max_sensitivity <= 1.6
    assert too_quick.misses[0].startswith("settling_time")


def test_a_wish_gives_way_to_a_requirement():
    plant = "exp(-5*s)/(5*s+1)"
    slow = designed(plant, style="gentle").verdict
    verdict = designed(plant, style="gentle", settling_time=0.6 * slow.settling_time).verdict
    assert verdict.passed
    assert 1.3 < verdict.max_sensitivity <= 1.6


def test_a_rule_may_miss_a_wish_but_not_be_fragile():
    rule = {"style": "balanced", "method": "simc", "controller": "pi"}
    assert designed("exp(-2*s)/(5*s+1)", **rule).verdict.max_sensitivity > 1.5
    assert designed("exp(-2*s)/(5*s+1)", **rule).verdict.passed
    assert not designed(LAG, style="balanced", method="ziegler-nichols").verdict.passed


def test_a_stored_goal_leaves_to_its_style_what_it_left_before():
    again = Goal.model_validate(Goal(style="gentle", overshoot=2).model_dump())
    assert again.leaves_to_style("max_sensitivity")
    assert not again.leaves_to_style("overshoot")


def test_a_style_flag_replaces_looser_entries_and_keeps_stricter_ones():
    filed = Goal(controller="pid", max_sensitivity=1.6, overshoot=8, settling_time=90, output_noise=0.2)
    gentle, fast = (changed_goal(filed, {"style": name}).model_dump() for name in ("gentle", "fast"))
    assert gentle.keys() == {"method", "style", "set", "overshoot", "settling_time"}
    assert (fast["overshoot"], fast["output_noise"]) == (8, 0.2)
    assert changed_goal(filed, {"style": "gentle", "max_sensitivity": 1.7}).max_sensitivity == 1.7
    with pytest.raises(InputError, match=r"goal\.style.*balanced"):
        changed_goal(filed, {"style": "soft"})


def test_gains_are_judged_as_a_person_types_them():
    verdict = designed("exp(-2*s)/(20*s+1)", structure=Structure()).verdict
    assert verdict.passed
    assert all(float(f"{gain:.3g}") == gain for gain in (verdict.pid.kc, verdict.pid.ti, verdict.pid.td))
    assert verdict.pid.b == 0
