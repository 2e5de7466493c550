"""The method `compensator` on given plants, its difference equations, and the discrete controllers."""

import math
from collections import defaultdict

import numpy as np
import pytest

import hil as api
from firmware_sim.rigs import new_rig
from firmware_sim.rigs.linear import LinearPlant
from firmware_sim.transfer import Transfer
from hil.design.compensators.controller import Compensator
from hil.design.compensators.model import exact_form
from hil.design.gate import Gate
from hil.design.goal import Goal
from hil.model.discrete import DifferenceEquations, Equation, EquationController, PidController
from hil.model.expression import parse_plant
from hil.model.family import Member
from hil.model.law import ClosedLoop
from hil.model.pid import Pid, Structure
from hil.model.steps import Steps
from tests.support.command import hil
from tests.support.plants import plant_of

FIRST = "0.6*exp(-4*s)/(s+0.2*exp(-0.8*s))"
SECOND = "-0.6*exp(-4.03*s)/((s+0.2*exp(-0.83*s))*(s+0.5))"
UNSTABLE = "0.6*exp(-4*s)/(s-0.2*exp(-0.8*s))"


def designed(plant, *flags, method="compensator"):
    return hil("design", f"--plant={plant}", "--method", method, "--json", *flags).json


def closed_loop(plant, step, h, duration, low=-math.inf, high=math.inf):
    """The measurement and the output after a unit step of the set-point, on the emulator's plant."""
    rig = LinearPlant(Transfer(plant.numerator.terms, plant.denominator.terms), pv=0, drive=0, scan_time=h)
    rows = []
    for _ in range(round(duration / h)):
        rows.append((rig.pv, step(1.0, rig.pv, low, high)))
        rig.advance(rows[-1][1], h)
    return np.array(rows).T


def as_documented(exported):
    """The few lines of docs/methods/compensator.md, which share nothing with the product."""
    past, clock = defaultdict(float), iter(range(10**9))

    def step(r, y, low, high):
        k, extra = next(clock), 0.0
        past["r", k], past["y", k] = r, y
        for _ in range(2):
            for line in exported["equations"]:
                total = sum(c * past[name, k - ago] for c, name, ago in line["terms"])
                past[line["signal"], k] = total + extra * (line["signal"] == "w")
            out = min(max(past["u", k], low), high)
            extra = exported["anti_windup"] * (out - past["u", k])
        return out

    return step


@pytest.mark.parametrize(
    ("text", "flags", "limit"),
    [(FIRST, ["lam=0.3"], 0.4), (SECOND, ["lam=0.4"], 0.2), (UNSTABLE, ["lam=0.4", "--overshoot", 50], 0.36)],
)
def test_the_exported_equations_are_the_controller_that_was_judged(text, flags, limit):
    plant, h = parse_plant(text), 0.1
    result = designed(text, "--scan-time", h, "--set", *flags)["compensator"]
    exported, given = result["difference_equations"], result["parameters"]
    model = exact_form(plant)
    if model.stable:
        compensator = Compensator(model, (given["lam"],) * model.order)
    else:
        compensator = Compensator(model, (given["lam0"],), given["lam"], given["setpoint_lag"])
    steps = Steps(100)
    exact = ClosedLoop(plant.delayed(h / 2), compensator.law(h)).step(steps)
    pv, out = closed_loop(plant, as_documented(exported), h, 100)
    assert pv == pytest.approx(np.interp(np.arange(1000) * h + h / 2, steps.times, exact), abs=0.01)

    assert np.abs(out).max() > limit
    ours = EquationController(compensator.difference_equations(h), 0.0, 0.0)
    theirs = closed_loop(plant, as_documented(exported), h, 100, -limit, limit)
    assert closed_loop(plant, ours.step, h, 100, -limit, limit) == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("kind", ["first", "second", "integrating", "pid"])
def test_an_output_at_its_limit_does_not_wind_up(kind):
    text = {"second": SECOND, "integrating": "0.1*exp(-2*s)/s"}.get(kind, "exp(-2*s)/(20*s+1)")
    plant, h = parse_plant(text), 0.2
    model, limit = exact_form(plant), 0.1 if kind == "integrating" else 1.1 / abs(plant.gain)

    def controller():
        if kind == "pid":
            return PidController(Pid(5, 15, 0.5), Structure(scan_time=h), 0.0, 0.0)
        compensator = Compensator(model, (0.9,) * model.order, 0.0 if model.stable else 1.2)
        shaped = compensator if model.stable else compensator.with_setpoint_lag()
        return EquationController(shaped.difference_equations(h), 0.0, 0.0)

    unaware = controller()
    wound, _ = closed_loop(
        plant, lambda r, y, *ends: np.clip(unaware.step(r, y, -99, 99), *ends), h, 300, -limit, limit
    )
    pv, out = closed_loop(plant, controller().step, h, 300, -limit, limit)
    assert np.abs(out).max() == limit
    assert pv.max() - 1 < min(0.03, (wound.max() - 1) / 4)
    assert pv[-1] == pytest.approx(1, abs=1e-4)


def test_equations_that_look_ahead_are_refused():
    with pytest.raises(ValueError, match="equation of w"):
        DifferenceEquations(1.0, (Equation("w", ((1.0, "u", 0),)), Equation("u", ((1.0, "w", 0),))), 1.0)


def test_the_gate_judges_a_pid_and_its_law_alike():
    gate, pid = Gate([Member(parse_plant(FIRST))], Structure(), Goal()), Pid(0.2, 5, 1, 0.7)
    as_law = gate.judge_law(Structure().law(pid))
    assert as_law.predicted == pytest.approx(gate.judge_as_is(pid).predicted)


def test_the_report_is_of_the_compensator_and_the_gains_are_its_approximation(tmp_path):
    result = designed(FIRST, "--set", "lam=0.1257", "--plot", tmp_path / "loop.png")
    settles = 4 + math.log(20) / 0.1257
    assert (result["pid"]["kc"], result["pid"]["ti"]) == pytest.approx((0.2095, 5))
    assert result["setpoint"]["settling_time"] == pytest.approx(settles, rel=1e-3)
    assert result["compensator"]["predicted"]["settling_time"] == pytest.approx(settles, rel=1e-2)
    assert result["predicted"]["settling_time"] < 15
    assert result["poles"][0] == pytest.approx([-0.1257, 0])
    assert (tmp_path / "loop.png").stat().st_size > 10_000


def test_where_only_the_compensator_passes_there_is_no_pid():
    result = designed(UNSTABLE, "--set", "lam=shifting", "--set", "lam0=1")
    assert (result["status"], "pid" in result) == ("ok", False)
    assert result["predicted"] == result["compensator"]["predicted"]
    assert result["predicted"]["overshoot"] == pytest.approx(239.46, rel=0.01)
    with pytest.raises(api.InfeasibleError, match="compensator itself meets it"):
        api.design_pid(UNSTABLE, method="compensator", settings={"lam": 0.4})


@pytest.mark.parametrize(
    "plant", [FIRST, SECOND, "-exp(-s)/s", "exp(-3*s)/(s^2+0.5*s+1)", "(1-2*s)/(3*s+1)^3"]
)
def test_the_search_uses_up_the_goal_and_beats_the_pid(plant):
    result = designed(plant)
    peak = max(result["margins"][f"peak_{name}sensitivity"] for name in ("", "complementary_"))
    assert 1.57 < peak < 1.602
    assert result["load"]["iae"] == pytest.approx(result["compensator"]["predicted"]["load_iae"], rel=0.01)
    assert result["load"]["iae"] < result["predicted"]["load_iae"]


def test_intervals_are_designed_for_at_their_centre_and_judged_throughout():
    flags = ("--vary", "K=0.54:0.66", "--vary", "L=3.2:4.8", "--overshoot", 1)
    result = designed("K*exp(-L*s)/(s+0.2*exp(-0.8*s))", *flags)
    assert parse_plant(result["compensator"]["model"]) == parse_plant(FIRST)
    assert 0.5 < result["setpoint"]["overshoot"] <= 1.01


def test_a_fast_compensator_is_called_fragile():
    assert "fragile" in designed(SECOND, "--set", "lam=7.3324")["warnings"][0]


@pytest.mark.parametrize(
    ("method", "plant", "flags", "cause"),
    [
        ("compensator", UNSTABLE, ["--set", "lam=0.6"], "between 0.3333 and 0.5644"),
        ("compensator", UNSTABLE, ["--set", "lam=chr"], "these do: shifting"),
        ("compensator", FIRST, ["--set", "lam=3", "--scan-time", 1], "at most 1"),
        ("compensator", FIRST, ["--set", "lam=0.1+0.1j"], "must be real"),
        ("compensator", FIRST, ["--set", "lam0=1"], "is stable"),
        ("compensator", FIRST, ["--set", "lam=-1"], "a number from"),
        ("compensator", "exp(-3*s)/(s-1)", [], "dead time is too long"),
        ("compensator", "exp(-s)/s^2", [], "one integrator or one unstable pole"),
        ("compensator", "1/(s+1)", [], "some dead time"),
        ("chr", "1/(s+1)", [], "some dead time"),
        ("chr", "exp(-s)/s", [], "self-regulating"),
        ("equalization", UNSTABLE, [], "not for unstable"),
        ("equalization", "(9*s+1)*exp(-s)/(s+1)^2", [], "residence time"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_reason(method, plant, flags, cause):
    result = designed(plant, *flags, method=method)
    assert result["status"] in ("infeasible", "refused")
    assert cause in result["reason"]


def test_the_recycle_rig_follows_its_equation():
    rig, pv = new_rig("recycle"), [50.0] * 1501
    for _ in range(5000):  # by Euler's rule, from when the step arrives
        pv.append(pv[-1] + 0.01 * (0.8 * 60 - (pv[-501] - 10)) / 10)
    for second in range(1, 61):
        rig.advance(60, 1)
        assert rig.pv == pytest.approx(pv[500 + 100 * second], abs=0.01)
    assert exact_form(plant_of(rig.linearised(50))).state_delay == 5
