import json
import math

import numpy as np
import pytest

from hil.design.choice import choose
from hil.design.gate import Gate
from hil.design.goal import Goal
from hil.design.method import NotApplicableError
from hil.design.methods.lambert_w import METHOD
from hil.design.methods.lambert_w.placement import Placement, dominant_imaginary_part
from hil.design.reduction import UnstableLag, unstable_lag
from hil.errors import InputError
from hil.model.expression import parse_plant
from hil.model.family import Member, Perturbation
from hil.model.pid import Structure

UNSTABLE = "exp(-s)/(5*s-1)"


def proposed(*plants, pole=None, structure=None, **goal):
    goal = Goal(method="lambert-w", set={} if pole is None else {"pole": pole}, **goal)
    proposal = choose([Member(parse_plant(p)) for p in plants], structure or Structure(), goal).proposal
    assert json.loads(json.dumps(proposal.details, allow_nan=False)) == proposal.details
    return proposal


@pytest.mark.parametrize(
    ("plant", "pole", "kp", "ki"),
    [
        (UNSTABLE, "-0.35+0.5j", 2.97716, 0.45965),
        ("-" + UNSTABLE, "-0.35+0.5j", -2.97716, -0.45965),
        (UNSTABLE, "-0.4+0.35j", 2.76258, 0.3328551),
        (UNSTABLE, "-0.39,-0.41", 2.547035, 0.2143898),
        ("exp(-0.4*s)/(s-1)", "-0.75+1.393j", 1.748502, 0.341925),
        ("0.05*exp(-5*s)/s", "-0.1+0.05j", 1.900526, 0.07188973),
        ("exp(-s)/s", -0.5, 0.75 * math.exp(-0.5), 0.125 * math.exp(-0.5)),
    ],
)
def test_a_set_pole_gives_the_papers_gains(plant, pole, kp, ki):
    proposal = proposed(plant, pole=pole)
    pid = proposal.verdict.pid
    assert (pid.kc, pid.kc / pid.ti, pid.td) == pytest.approx((kp, ki, 0), rel=2e-6)
    assert proposal.details["placed_are_rightmost"]
    assert proposal.details["rightmost_poles"][0][0] == pytest.approx(proposal.details["placed_poles"][0])


@pytest.mark.parametrize(
    "text", ["-0.4+0.3j", " -0.4 + 0.3 i", "-0.4-0.3J", "(-0.4+0.3j)", "-0.4±0.3j", "-0.4-0.3j, -0.4+0.3j"]
)
def test_ways_to_write_a_pair(text):
    assert METHOD.parse("lambert-w", {"pole": text}) == {"pole": (-0.4 + 0.3j, -0.4 - 0.3j)}


@pytest.mark.parametrize("text", ["", "fast", "nan", "-inf", "-1e999", "-1,-2,-3", "-1+1j,-2", "-1,"])
def test_what_is_no_pole(text):
    with pytest.raises(InputError, match=r"such as -0\.4\+0\.3j"):
        METHOD.parse("lambert-w", {"pole": text})


@pytest.mark.parametrize(
    ("plant", "options", "reason"),
    [
        (UNSTABLE, {"pole": "-0.5+0.1j"}, r"from -0\.4 to below 0"),
        (UNSTABLE, {"pole": "0+0.3j"}, r"from -0\.4 to below 0"),
        (UNSTABLE, {"pole": "-1e-300"}, "too slow"),
        (UNSTABLE, {"pole": "-0.3+1.22384j"}, r"from 0 to 1\.16556 .* below 0\.891931"),
        (UNSTABLE, {"pole": "-0.3,-0.6"}, r"sum from -0\.8 to 0"),
        (UNSTABLE, {"pole": "0.1,-0.6"}, "each must be below 0"),
        (UNSTABLE, {"controller": "pd"}, "pi or pid"),
        ("exp(-2*s)/(s-1)", {}, "below its unstable time constant, 1 s"),
        ("exp(-s)/(500*s+1)", {}, "has neither"),
        ("exp(-s)/s^2", {}, "has more"),
        ("exp(-s)/(s*(9*s-1))", {}, "has more"),
        ("1/s", {}, "dead time"),
    ],
)
def test_refusals_give_the_range(plant, options, reason):
    with pytest.raises(NotApplicableError, match=reason):
        proposed(plant, **options)


def test_a_measured_plant_with_a_very_slow_lag_counts_as_integrating():
    def measured(text):
        plant = parse_plant(text)
        member = Member(plant, perturbations=(Perturbation(plant, plant.delayed(0.01), 1.0),))
        return Gate([member], Structure(), Goal(method="lambert-w"))

    assert METHOD.propose(measured("500*exp(-s)/(500*s+1)"), {}).verdict.passed
    with pytest.raises(NotApplicableError, match="one integrator"):
        METHOD.propose(measured("exp(-s)/(8*s+1)"), {})


@pytest.mark.parametrize("rate", [0.0, 0.2, 0.9])
@pytest.mark.parametrize("share", [0.2, 0.6, 1.0])
def test_the_proof_turns_where_the_third_pole_passes_the_pair(rate, share):
    model, real = UnstableLag(0.7, 1.0, rate), share * (rate - 1) / 2
    for factor in (0.99, 1.01):
        pole = complex(real, factor * dominant_imaginary_part(model, real))
        assert Placement(model, (pole, pole.conjugate())).is_rightmost == (factor < 1)


def test_a_pair_that_is_not_rightmost_is_said_to_be_so():
    proposal = proposed(UNSTABLE, pole="-0.3+1.10728j")
    assert not proposal.details["placed_are_rightmost"]
    assert "not the rightmost: another, with real part -0.06364" in proposal.notes[0]


def test_the_edge_of_the_range_gives_proportional_control_and_its_filter():
    proposal = proposed(UNSTABLE, pole="-0.3+1.16556j")
    pid, designed = proposal.verdict.pid, proposal.details["filters"]["proportional"]
    assert (pid.kc, pid.ti, pid.b) == pytest.approx((4.69782, math.inf, 0.7871353))
    assert designed["overshoot"] == pytest.approx(5, abs=0.2)
    assert "offset" in proposal.notes[0]
    loop = Structure().characteristic(pid, parse_plant(UNSTABLE))
    assert np.abs(loop(np.array([complex(*pole) for pole in proposal.details["branch_poles"]]))).max() < 1e-8


def test_a_device_with_no_weight_is_judged_without_it():
    free, fixed = (proposed(UNSTABLE, pole="-0.35+0.5j", structure=Structure(b=b)) for b in (None, 1.0))
    assert free.verdict.overshoot <= 5
    assert not free.notes
    assert fixed.verdict.overshoot == pytest.approx(98.4, abs=0.5)
    assert "judged without" in fixed.notes[0]
    assert fixed.details["filters"]["lag"]["n"] == pytest.approx(1, abs=0.02)


def test_a_lag_that_no_weight_can_replace_is_named():
    proposal = proposed(UNSTABLE, pole="-0.35+0.5j", overshoot=1)
    assert proposal.details["filters"]["lag"]["overshoot"] <= 1 < proposal.verdict.overshoot
    assert "set-point lag" in proposal.notes[0]


def test_lags_and_a_right_zero_become_dead_time():
    model = unstable_lag(parse_plant("-3*(1-0.2*s)*exp(-2*s)/((20*s-1)*(0.3*s+1))"))
    assert (model.slope, model.delay, model.rate) == pytest.approx((-0.15, 2.5, 0.05), rel=0.005)
    assert "on the whole plant" in proposed("exp(-s)/(s*(5*s+1))", pole="-0.08+0.05j").notes[0]


@pytest.mark.parametrize(
    ("plants", "goal"),
    [
        (["exp(-s)/s"], {}),
        (["-exp(-s)/(10*s-1)", "-1.2*exp(-0.8*s)/(11*s-1)"], {"max_sensitivity": 2.0}),
        (["(1-2*s)/(s*(s+1)^2)"], {"controller": "pi", "overshoot": 0}),
        (["exp(-s)/s"], {"max_sensitivity": None}),
    ],
)
def test_the_search_is_as_good_as_the_optimal_pi(plants, goal):
    proposal = proposed(*plants, **goal)
    assert proposal.verdict.passed
    assert proposal.details["placed_are_rightmost"]
    rival = Goal(**goal | {"method": "optimal", "controller": "pi"})
    optimal = choose([Member(parse_plant(p)) for p in plants], Structure(), rival).verdict
    assert proposal.verdict.load_iae <= 1.05 * optimal.load_iae
    again = proposed(plants[proposal.details["member"]], pole=proposal.details["pole"])
    assert again.verdict.pid.kc == pytest.approx(proposal.verdict.pid.kc)
