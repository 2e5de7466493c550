import json
from dataclasses import replace

import numpy as np
import pytest

from hil.design.choice import choose
from hil.design.goal import Goal
from hil.design.method import NotApplicableError
from hil.design.portraits import placement, poles
from hil.design.portraits.chart import portrait, portrait_around
from hil.design.portraits.placement import Box, Demands
from hil.design.portraits.shapes import Shape, fallback, flaws, load_flaws, reversal
from hil.design.portraits.traces import Traces
from hil.errors import InputError
from hil.model.expression import parse_plant
from hil.model.family import Member, Perturbation
from hil.model.law import ClosedLoop
from hil.model.pid import Pid, Structure
from hil.model.steps import Steps

FREE = Structure()
PAPER = [f"{gain}*exp(-{delay}*s)/s" for gain in (1.33, 2) for delay in (1, 2)]


def proposed(plants, structure=FREE, method="portrait", realise=None, goal=(), **keys):
    family = [plant if isinstance(plant, Member) else Member(parse_plant(plant)) for plant in plants]
    entries = {"method": method, "max_sensitivity": None, "set": keys, **dict(goal)}
    return choose(family, structure, Goal(**entries), realise).proposal


def response(plant, pid, **kind):
    steps = Steps(40 * pid.ti, 2**16)
    return steps.times, ClosedLoop(parse_plant(plant), FREE.law(pid)).step(steps, **kind)


def test_the_portrait_and_the_load_traces_agree_with_the_fourier_inversion():
    omega_c, omega_f = np.array([0.1, 0.45, 0.8, 1.1, 1.6]), np.array([0.05, 0.12, 0.25])
    chart = portrait(omega_c, omega_f, 0.2)
    assert np.isinf(chart.iae[:, -1]).all()
    assert not chart.classes(0.1)[:, -1].any()
    assert {0, 1, 3} <= set(chart.classes(0.01).ravel())
    for row, column in np.ndindex(3, 4):
        steps = Steps(600, 2**16)
        loop = ClosedLoop(parse_plant("exp(-s)/s"), FREE.law(Pid(omega_c[column], 1 / omega_f[row], b=0.2)))
        traces = Traces.of(omega_c[[column]], omega_f[[row]])
        for load, found, iae in (
            (False, chart.flaws[:, row, column], chart.iae[row, column]),
            (True, load_flaws(traces)[:, 0], traces.load().integral().variation()[0]),
        ):
            error, out = loop.step(steps, load=load) - (not load), loop.step(steps, load=load, to_output=True)
            expected = flaws(error[None], lambda out=out: out[None], Shape.ONE_PULSE, load=load)[:, 0]
            assert found == pytest.approx(expected, rel=2e-3, abs=2e-4)
            assert iae == pytest.approx(np.trapezoid(np.abs(error), steps.times), rel=2e-3)


def test_a_slow_fall_counts_though_no_one_step_of_it_would():
    assert fallback(np.array([[0, 1, 0.9, 0.8, 0.7, 2]])) == pytest.approx([0.3])
    assert reversal(np.array([[0, 1, 3, 2, 0], [0, 2, 1, 3, 0], [0, 3, 0, 2, 0.0]])) == pytest.approx(
        [0, 1, 2]
    )


def test_a_portrait_needs_positive_axes():
    with pytest.raises(ValueError, match="positive"):
        portrait(np.array([0.0, 0.5]), np.array([0.1]))


def test_the_stability_limit_parts_stable_from_unstable():
    omega_c = np.linspace(0.01, 1.56, 50)
    limit = poles.stability_limit(omega_c)
    assert poles.stable(omega_c, 0.999 * limit).all()
    assert not poles.stable(omega_c, 1.001 * limit).any()


def test_a_failure_inside_the_box_is_found_though_its_vertices_hold(monkeypatch):
    honest = placement.setpoint_flaws

    def with_a_hole(traces, weights, shape):
        return honest(traces, weights, shape) + (np.abs(traces.omega_c - 0.3) < 0.02)

    box, demands = Box((1.0, 2.0), (1.0, 1.0)), Demands(Shape.MO)
    before = placement.first_pass(box, demands, placement.QUICK)
    monkeypatch.setattr(placement, "setpoint_flaws", with_a_hole)
    assert placement.worst_point(box, demands, Pid(0.2, 30, b=0))[0] == pytest.approx(1.5, abs=0.11)
    assert placement.first_pass(box, demands, placement.QUICK) != before


@pytest.mark.parametrize(
    ("keys", "iae"),
    [
        ({"shape": "no"}, 6.0),
        ({"shape": "mo"}, 8.17),
        ({"shape": "mo", "eps": 0.01}, 7.38),
        ({"shape": "mo", "search": "pass1"}, 25.02),
        ({"shape": "mo", "search": "pass2"}, 9.68),
    ],
)
def test_the_papers_intervals(keys, iae):
    proposal = proposed(PAPER, **keys)
    details, pid = json.loads(json.dumps(proposal.details, allow_nan=False)), proposal.verdict.pid
    assert details["worst_iae"] == pytest.approx(iae, rel=0.03)
    assert details["gain"] + details["delay"] == pytest.approx([1.33, 2, 1, 2])
    assert details["trapezoid"][2] == pytest.approx([4 * pid.kc, 2 / pid.ti])
    assert bool(proposal.notes) == (proposal.verdict.max_sensitivity > 2)
    for plant in (*PAPER, "1.6*exp(-1.4*s)/s"):
        assert response(plant, pid)[1].max() - 1 <= details["eps"] + 1e-6


def test_the_details_give_a_portrait_with_the_trapezoid_inside_its_class():
    details = proposed(PAPER, shape="1p", steps="both").details
    assert (details["class"], details["load_class"]) == ("1p", "1p")
    chart, (across, up) = portrait_around(details, 30), np.mean(details["trapezoid"], axis=0)
    classes = chart.classes(details["eps"])
    assert classes[chart.omega_f.searchsorted(up), chart.omega_c.searchsorted(across)] == Shape.ONE_PULSE
    assert classes.min() == Shape.NONE


def test_asking_for_the_load_step_too_stops_its_undershoot():
    plant, keys = "exp(-s)/s", {"structure": Structure(b=0.0), "shape": "no"}
    alone, both = (proposed([plant], **keys, steps=steps).verdict.pid for steps in ("setpoint", "both"))
    assert response(plant, alone, load=True)[1].min() < -0.01
    assert response(plant, both, load=True)[1].min() > -2e-5


@pytest.mark.parametrize(
    "plant", ["-3*exp(-s)/(s*(2*s+1))", "exp(-s)/(30*s+1)", "exp(-s)/(100*s-1)", "1/(s*(s+1))"]
)
@pytest.mark.parametrize("weight", [None, 0.5])
def test_the_shape_holds_on_the_plant_itself(plant, weight):
    verdict = proposed([plant], Structure(b=weight), goal={"max_sensitivity": 1.4}, shape="mo").verdict
    assert verdict.passed
    assert weight in (None, verdict.pid.b)
    measured = response(plant, verdict.pid)[1]
    assert fallback(measured[None])[0] < 1.2e-5
    assert measured.max() < 1 + 1.2e-5


def test_the_shape_survives_coarse_registers():
    def coarse(pid):
        return replace(pid, kc=round(pid.kc, 2), ti=round(pid.ti), b=round(pid.b, 1))

    pid = proposed(PAPER, realise=coarse, shape="no").verdict.pid
    assert pid == coarse(pid)
    assert max(response(plant, pid)[1].max() for plant in PAPER) < 1 + 1.2e-5


def test_the_intervals_take_in_the_hold_and_the_uncertainty():
    plant = parse_plant("exp(-s)/s")
    perturbations = (
        Perturbation(plant, plant.delayed(0.001), 100.0),
        Perturbation(plant, parse_plant("1.05*exp(-s)/s"), 1.0),
    )
    details = proposed([Member(plant, perturbations=perturbations)], Structure(scan_time=0.4)).details
    assert details["delay"][0] < 1.05 < 1.4 < details["delay"][1] < 1.5
    assert details["gain"][0] < 0.9 < 1.1 < details["gain"][1] < 1.2


def test_the_noise_limit_lowers_the_gain():
    member = Member(parse_plant("exp(-s)/s"), noise=1.0)
    verdict = proposed([member], Structure(scan_time=0.1), goal={"output_noise": 0.1}).verdict
    assert 0.08 < verdict.output_noise <= 0.1


def test_a_device_without_a_weight_is_told_that_it_overshoots():
    verdict = proposed(["exp(-s)/s"], Structure(b=1.0), shape="no").verdict
    assert "set-point weight of 1" in verdict.misses[0]
    assert (verdict.pid.b, verdict.overshoot > 5, verdict.excess > 0) == (1, True, True)
    tolerant = proposed(["exp(-s)/s"], Structure(b=1.0), shape="no", eps=0.05).verdict
    assert tolerant.passed
    assert tolerant.overshoot == pytest.approx(5, abs=0.05)


def test_triple_pole_scales_with_the_plant_and_is_judged_with_the_devices_weight():
    plants, device = ["-2*exp(-3*s)/s"], Structure(b=1.0)
    free, fixed = proposed(plants, method="triple-pole"), proposed(plants, device, "triple-pole")
    pid = free.verdict.pid
    assert (pid.kc, pid.ti, pid.td, pid.b) == pytest.approx((-0.461159 / 6, 17.48528, 0, 0.292893), rel=1e-5)
    assert (free.verdict.overshoot, free.notes) == (0, ())
    assert fixed.verdict.overshoot > 30
    assert "0.293" in fixed.notes[0]


@pytest.mark.parametrize("method", ["portrait", "triple-pole"])
@pytest.mark.parametrize(
    ("plant", "reason"),
    [
        ("exp(-s)/(4*s+1)", "only 4 times.*at least 10 times"),
        ("exp(-s)/(50*s+1)^2", "no one lag dominates"),
        ("exp(-s)", "no one lag dominates"),
        ("exp(-s)/(5*s-1)", "unstable.*from 25"),
        ("exp(-s)/(s*(50*s-1))", "unstable"),
        ("exp(-s)/s^2", "several integrators"),
        ("1/s", "some dead time"),
    ],
)
def test_unsuitable_plants_are_refused(method, plant, reason):
    with pytest.raises(NotApplicableError, match=reason):
        proposed([plant], method=method)


def test_bad_settings_are_refused_with_the_range():
    with pytest.raises(NotApplicableError, match="pi or pid"):
        proposed(PAPER, goal={"controller": "pd"})
    for keys, reason in (
        ({"shape": "x"}, "no, mo, 1p"),
        ({"eps": 0}, "1e-06 to 0.1"),
        ({"search": 1}, "joint"),
    ):
        with pytest.raises(InputError, match=reason):
            proposed(PAPER, **keys)
