"""Every case of the reference file for Bucz, Kozakova and Vesely's method."""

import cmath
import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq

from hil.design.gate import Gate
from hil.design.goal import Goal
from hil.design.method import NotApplicableError
from hil.design.methods import harmonic
from hil.identify.fourier import relay_cycle
from hil.identify.record import Record
from hil.model.expression import parse_plant
from hil.model.family import Circle, Member
from hil.model.loop import Loops
from hil.model.measures import settling_time
from hil.model.pid import Pid, Structure
from hil.model.spectrum import rightmost_roots
from hil.workflows.live.emulation import build_emulator
from tests.support.cases import assert_case, reference_cases
from tests.support.plants import expression_loop


def corners(inputs):
    names, spread = inputs["nominal"], inputs["spread"]
    for signs in itertools.product((-1, 1), repeat=3):
        values = {name: names[name] * (1 + sign * spread) for name, sign in zip(names, signs, strict=True)}
        yield parse_plant(inputs["family"], values)


def as_in_the_paper(inputs):
    return Structure(derivative_filter=inputs.get("N", math.inf), b=1.0, c=1.0)


def gain_margin_db(loop):
    """The least rise in gain that puts the loop on -1; negative if a crossing lies beyond it."""
    crossing = np.flatnonzero((loop.imag[:-1] < 0) & (loop.imag[1:] >= 0) & (loop.real[:-1] < 0))
    before, after = np.log(-loop[crossing]), np.log(-loop[crossing + 1])
    share = before.imag / (before.imag - after.imag)
    margins = -20 / math.log(10) * (before.real + share * (after.real - before.real))
    return float(margins.min(initial=math.inf))


def nearest_to_critical(circle):
    """The paper's worst point, eqs (5)-(8). It depends on the plant's units, so no design uses it."""
    return circle.centre - circle.radius * (1 + circle.centre) / abs(1 + circle.centre)


def loop_measures(plant, pid, structure):
    pid = Pid(pid.kc, pid.ti, pid.td, 1.0, 1.0)
    loops = Loops([Member(plant)], structure)
    found = {
        "stable": float(loops.stable(pid)),
        "gain_margin_dB": gain_margin_db(loops.loop_gain(pid)[0]),
        "Ms": loops.sensitivities(pid).size[0].max(),
    }
    if found["stable"]:
        s = 1j * loops.omega[loops.sensitivities(pid).size[0, 0].argmax()] * np.linspace(0.95, 1.05, 500)
        found["Ms"] = np.abs(1 / (1 + plant(s) * structure.feedback(pid, s))).max()
        step = loops.setpoint(pid, loops.window(pid, 4))
        y = step.values[0]
        found |= {"y_peak": y.max(), "overshoot_pct": 100 * (y.max() - 1)}
        found |= {f"settling_{n}pct": settling_time(step.times, abs(y - 1), n / 100) for n in (2, 5)}
        found["tau_5pct"] = found["settling_5pct"] * plant.phase_crossover
    return found


def family_measures(plants, pid, structure):
    each = [loop_measures(plant, pid, structure) for plant in plants]
    found = {"stable": min(m["stable"] for m in each), "worst_Ms": max(m["Ms"] for m in each)}
    found["worst_gain_margin_dB"] = min(m["gain_margin_dB"] for m in each)
    poles = [rightmost_roots(structure.characteristic(pid, plant))[0].real for plant in plants]
    found["largest_pole_real_part"] = max(poles)
    if found["stable"]:
        found |= {f"worst_{name}": max(m[name] for m in each) for name in ("overshoot_pct", "settling_5pct")}
        meeting = [m["overshoot_pct"] <= 5 and m["settling_5pct"] <= 245.9 for m in each]
        found["corners_meeting_5pct_and_245p9s"] = sum(meeting)
    return found


def circle_measures(circle, inputs):
    clearance = inputs.get("R_S") or 1 - 10 ** (-inputs.get("G_S_dB", 0) / 20)
    return {
        "F0": abs(circle.centre),
        "phi0_over_pi": cmath.phase(circle.centre) / math.pi,
        "R_G": circle.radius,
        "F_N": abs(nearest_to_critical(circle)),
        "phi_N_over_pi": cmath.phase(nearest_to_critical(circle)) / math.pi,
        "worst_gain_point_magnitude": abs(circle.worst_point),
        "theta0_over_pi": harmonic.controller_phase(circle.centre) / math.pi,
        "theta0_deg": math.degrees(harmonic.controller_phase(circle.centre)),
        "R_S": clearance,
        "rs_bound_dB": harmonic.stability_bound_db(circle),
        "rs_bound_dB_lambdaL_1p2": harmonic.stability_bound_db(circle),
        "rs_bound_dB_lambdaL_1p1": harmonic.stability_bound_db(circle, 1.1),
        "rp_bound_dB": harmonic.performance_bound_db(circle, clearance),
        "rp_bound_dB_lambdas_1": harmonic.performance_bound_db(circle, clearance, 1, 1),
        "rp_bound_dB_lambdaL_1p2_lambdaS_1p1": harmonic.performance_bound_db(circle, clearance),
        "rp_feasible_lambdaL_1p1_lambdaS_1p2": float(
            math.isfinite(harmonic.performance_bound_db(circle, clearance, 1.1, 1.2))
        ),
    }


def relay_measures(expression, inputs):
    """A plain relay on the emulator, sampled finely, read by the product's Fourier analysis."""
    sample = 2 * math.pi / parse_plant(expression).phase_crossover / 2500
    emulator = build_emulator(expression_loop(expression, sample, emulator={"noise": 0}))
    amplitude, push, rows, rises = inputs["relay_amplitude"], 1, [], []
    while len(rises) < 12:
        deviation = emulator.true_pv - 50
        if push * deviation > inputs["hysteresis"]:
            push = -push
            rises += [emulator.time] * (push > 0)
        emulator.write({"out": 50 + push * amplitude})
        rows.append((emulator.time, deviation, push * amplitude))
        emulator.advance_to(len(rows) * sample)
    times, pv, out = np.array(rows).T
    cycle = relay_cycle(Record(times, pv, times, out, 0.0), rises[-3], rises[-2])
    peak = pv[times > rises[-3]].max()
    return {
        "omega_osc": cycle.frequency,
        "peak_amplitude": peak,
        "K_u_describing_function": 4 * amplitude / (math.pi * peak),
        "first_harmonic_inverse_gain": 1 / abs(cycle.response),
        "first_harmonic_phase_deg": math.degrees(cmath.phase(-cycle.response)) - 180,
        "omega_u_from_harmonics_1_and_3": cycle.ultimate_frequency,
    }


def results_of(case):
    plant, inputs = parse_plant(case["plant"]), case["inputs"]
    found = {"omega_u": plant.ultimate.frequency, "K_u": plant.ultimate.gain}
    if "relay_amplitude" in inputs:
        return found | relay_measures(case["plant"], inputs)
    frequency = inputs.get("omega_e") or inputs.get("level", harmonic.PAPER_LEVEL) * plant.phase_crossover
    plants = list(corners(inputs)) if "family" in inputs else [plant]
    circle, structure = Circle.of([Member(each) for each in plants], frequency), as_in_the_paper(inputs)
    point = plant.at(frequency)
    found |= {"omega_e": frequency, "magnitude": abs(point), "phase_over_pi": cmath.phase(point) / math.pi}
    found |= circle_measures(circle, inputs)
    if "K" in inputs:
        pid = Pid(inputs["K"], inputs["Ti"], inputs["Td"])
    else:
        pid = harmonic.rule(circle, inputs.get("G_M_dB", 10), inputs.get("controller", "PID").lower())
        reach = abs(structure.feedback(pid, np.array([1j * frequency]))[0])
        found |= {"K": pid.kc, "Ti": pid.ti, "Td": pid.td, "R_L": reach * circle.radius}
        found["circle_worst_margin_dB"] = -20 * math.log10(reach * abs(circle.worst_point))
        found["unfiltered_high_frequency_loop_gain"] = pid.kc * pid.td * 1e6 * abs(plant.at(1e6))
    if "margin_needed_dB" in case["expect"]:
        found["margin_needed_dB"] = brentq(
            lambda m: family_measures(plants, harmonic.rule(circle, m), structure)["largest_pole_real_part"],
            2,
            16,
            xtol=1e-3,
        )
    if set(case["expect"]) - set(found):
        found |= (
            family_measures(plants, pid, structure)
            if len(plants) > 1
            else loop_measures(plant, pid, structure)
        )
    return found


@pytest.mark.parametrize("case", reference_cases("harmonic"))
def test_reference_case(case):
    assert_case(case, results_of(case))


@pytest.mark.parametrize(
    ("plant", "controller", "level"),
    [
        ("1/((s^2+0.2*s+1)*(1+s))", "pid", 0.65),
        ("0.8*(1-7.5*s)/(1+27.5*s)^3", "pi", 1.1),
        ("0.8*(1-7.5*s)/(1+27.5*s)^3", "pd", 0.65),
    ],
)
def test_a_phase_that_the_controller_cannot_give_is_refused(plant, controller, level):
    gate = Gate([Member(parse_plant(plant))], Structure(), Goal(controller=controller))
    with pytest.raises(NotApplicableError, match="degrees"):
        harmonic.propose(gate, {"level": level, "gain_margin_db": 12})


def test_the_gate_catches_what_the_one_frequency_bound_lets_through():
    inputs = {"family": "K*(1-b*s)/(1+T*s)^3", "nominal": {"K": 0.8, "b": 7.5, "T": 27.5}, "spread": 0.15}
    gate = Gate([Member(plant) for plant in corners(inputs)], Structure(), Goal(max_sensitivity=None))
    proposal = harmonic.propose(gate, {"level": 0.65, "gain_margin_db": 4.2})
    assert proposal.details["stability_bound_db"] < 4.2
    assert proposal.verdict.misses == ("the loop is not stable",)


def test_level_and_margin_follow_the_goal():
    family = [Member(parse_plant("0.8*(1-7.5*s)/(1+27.5*s)^3"))]
    brisk, calm = (
        harmonic.propose(Gate(family, Structure(b=1.0), Goal(overshoot=limit)), {}) for limit in (40, 1)
    )
    assert brisk.verdict.passed
    assert calm.verdict.overshoot <= 1 < brisk.verdict.overshoot
    assert calm.verdict.load_iae > brisk.verdict.load_iae


def test_parabolas_fall_with_the_gain_margin():
    gate = Gate([Member(parse_plant("0.8*(1-7.5*s)/(1+27.5*s)^3"))], as_in_the_paper({}), Goal())
    (curve,) = harmonic.parabolas(gate, [0.65]).values()
    overshoots = [verdict.overshoot for verdict in curve.values()]
    assert overshoots == sorted(overshoots, reverse=True)
    assert curve[18].overshoot == pytest.approx(3.9, abs=0.1)
