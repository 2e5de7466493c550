import json

import numpy as np
import pytest

from hil.design.choice import choose
from hil.design.goal import Goal
from hil.design.method import NotApplicableError
from hil.design.reduction import quadratic
from hil.errors import InputError
from hil.model.expression import parse_plant
from hil.model.family import Member
from hil.model.pid import Structure

FIRST, SECOND = "5*exp(-0.6*s)/(10*s+1)", "7*exp(-0.5*s)/(5*s^2+10*s+1)"
BOTH_WEIGHTS = Structure(c=None)


def proposed(*plants, ty=None, structure=BOTH_WEIGHTS, **goal):
    goal = Goal(method="two-dof", set={} if ty is None else {"ty": ty}, **goal)
    proposal = choose([Member(parse_plant(p)) for p in plants], structure, goal).proposal
    assert json.loads(json.dumps(proposal.details, allow_nan=False)) == proposal.details
    return proposal


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("plant", "ty", "controller", "expected"),
    [
        (FIRST, 0.15, "pi", (1.530612, 3.183962, 0, 0.4711111, 0)),
        (FIRST, 0.15, "pid", (1.530612, 3.183962, 0, 0.4711111, 0)),
        (SECOND, 0.12, "pid", (1.469285, 3.189854, 0.4305725, 0.5642892, 0.5242222)),
    ],
)
def test_a_set_ty_gives_the_papers_gains(plant, ty, controller, expected, sign):
    proposal = proposed(f"{sign}*{plant}", ty=ty, controller=controller)
    pid = proposal.verdict.pid
    assert (sign * pid.kc, pid.ti, pid.td, pid.b, pid.c) == pytest.approx(expected, rel=1e-6)
    assert proposal.verdict.overshoot == 0
    assert not proposal.notes


def test_weights_that_the_device_lacks_are_left_out_and_named():
    proposal = proposed(SECOND, ty=0.12, structure=Structure(b=1.0, c=0.0))
    assert (proposal.verdict.pid.b, proposal.verdict.pid.c) == (1, 0)
    assert proposal.verdict.overshoot > 20
    assert (proposal.details["b"], proposal.details["c"]) == pytest.approx((0.5643, 0.5242), abs=1e-4)
    assert ["weight b" in proposal.notes[0], "weight c" in proposal.notes[1]] == [True, True]


@pytest.mark.parametrize(
    ("plant", "options", "reason"),
    [
        (FIRST, {"ty": 0.01}, r"unstable.* between 0\.0192\d and 2\.03"),
        (FIRST, {"ty": 2.1}, r"negative.* between 0\.0192\d and 2\.03"),
        (SECOND, {"ty": 0.3}, r"negative.* between 0\.0315\d and 0\.24"),
        (FIRST, {"controller": "pd"}, "PI and PID only"),
        ("exp(-s)/s", {}, "self-regulating"),
        ("exp(-s)/(5*s-1)", {}, "unstable"),
        ("exp(-s)", {}, "lag"),
    ],
)
def test_refusals_give_the_range(plant, options, reason):
    with pytest.raises(NotApplicableError, match=reason):
        proposed(plant, **options)


@pytest.mark.parametrize("ty", [0, -1, "nan", "slow"])
def test_ty_is_a_positive_number(ty):
    with pytest.raises(InputError, match="must be a number"):
        proposed(FIRST, ty=ty)


def test_the_search_stops_at_the_sensitivity_goal():
    details = proposed(FIRST).details
    assert details["ty"] == pytest.approx(0.1581, rel=0.01)
    assert details["range"]["ty_at_max_sensitivity"] == pytest.approx(0.1581, rel=0.001)


@pytest.mark.parametrize(
    ("plants", "goal"),
    [
        ([FIRST], {"max_sensitivity": None}),
        ([FIRST], {"overshoot": 8, "structure": Structure(b=1.0)}),
        ([SECOND], {}),
        ([FIRST, "8*exp(-0.4*s)/(12*s+1)"], {"overshoot": 2}),
    ],
)
def test_no_ty_does_better_than_the_search(plants, goal):
    found = proposed(*plants, **goal)
    assert found.verdict.passed
    for ty in found.details["ty"] * np.array([0.7, 0.95, 1.05, 1.4]):
        other = proposed(*plants, ty=float(ty), **goal).verdict
        assert not other.passed or other.load_iae > 0.995 * found.verdict.load_iae


@pytest.mark.parametrize(
    "plant", ["(1-s)*exp(-s)/((9*s+1)*(2*s+1)*(s+1))", "(2*s+1)*exp(-s)/((9*s+1)*(s+1))", "1/(s+1)^2"]
)
def test_other_plants_are_reduced_and_tuned(plant):
    assert proposed(plant).verdict.passed
    assert proposed(plant, controller="pi").verdict.pid.td == 0


def test_a_plant_that_rings_keeps_its_resonance():
    model = quadratic(parse_plant("2*exp(-s)/((4*s^2+s+1)*(0.2*s+1))"), 2)
    assert (model.gain, model.delay, model.t1, model.t2) == pytest.approx((2, 1.2, 1, 4), rel=0.03)
