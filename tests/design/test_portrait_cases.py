"""The paper's numbers, corrected."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from hil.design.portraits import placement, poles
from hil.design.portraits.placement import Box, Demands
from hil.design.portraits.shapes import Shape, classes, setpoint_flaws
from hil.design.portraits.traces import Traces
from hil.model.expression import parse_plant
from hil.model.pid import Pid
from tests.support.cases import assert_case, reference_cases


def ise(curves):
    squared = replace(curves, values=curves.values**2, slopes=2 * curves.values * curves.slopes)
    return -squared.integral().values[0, 0]


def sampled(curves, times):
    knots, first = np.unique(curves.times, return_index=True)
    return CubicHermiteSpline(knots, curves.values[0, first], curves.slopes[0, first])(times)


def shape_figures(traces, weights):
    flaws = setpoint_flaws(traces, weights)
    named = dict(zip(("overshoot", "output_fallback", "control_reversal"), flaws.max(axis=1), strict=True))
    return named | {
        "class_eps_1e-5": classes(flaws, 1e-5).min(),
        "class_eps_0.01": classes(flaws, 0.01).min(),
    }


def of_one_loop(plant, inputs):
    if "K_R" in inputs:
        omega_c, omega_f = inputs["K_R"] * plant.gain * plant.delay, plant.delay / inputs["T_i"]
    else:
        omega_c, omega_f = inputs["Omega_c"], inputs["Omega_f"]
    loop, root = (np.array([omega_c]), np.array([omega_f])), inputs.get("root_index_from_left", 1) - 1
    b = inputs.get("b", poles.root_weights(*loop)[root, 0])
    traces, weight = Traces.of(*loop), np.array([b])
    error, output = traces.setpoint(weight), traces.setpoint(weight, to_output=True)
    setpoint = {
        "IAE": traces.setpoint_iae(weight)[0] * plant.delay,
        "ISE": 1 + ise(error),
        "TV": output.values[0, 0] + output.variation()[0],
    }
    # What the paper's Table 1 measured: the set-point behind its prefilter, and a run cut short.
    times = np.linspace(0, 56, 5601)
    filtered = -(1 - b) * np.exp(-omega_f * times) - np.where(times < 1, -1, sampled(error, times))
    return {
        "Omega_c": omega_c,
        "Omega_f": omega_f,
        "b": b,
        "b_leftmost": poles.root_weights(*loop)[0, 0],
        "root": poles.real_roots(*loop)[root, 0],
        **setpoint,
        **{f"{name}_w": value for name, value in setpoint.items()},
        "IAE_v": traces.load().integral().variation()[0],
        "ISE_v": ise(traces.load()),
        "TV_v": traces.load(to_output=True).variation()[0],
        "IAE_prefiltered_to_t56": np.trapezoid(np.abs(filtered), times),
        "ISE_prefiltered_to_t56": np.trapezoid(filtered**2, times),
        "TV_to_t56": np.abs(np.diff(sampled(output, times + 1), prepend=0)).sum(),
        **shape_figures(traces, weight),
    }


def over_the_box(box, tuning):
    points = box.points(21)
    traces, weights = placement.traces_over(points, tuning), np.full(len(points), tuning.b)
    figures = shape_figures(traces, weights)
    return figures | {
        "b_min": poles.root_weights(traces.omega_c, traces.omega_f)[0].min(),
        "worst_IAE": (traces.setpoint_iae(weights) * points[:, 1]).max(),
        "worst_overshoot": figures["overshoot"],
        "worst_Ms": poles.peak_sensitivity(traces.omega_c, traces.omega_f).max(),
    }


def of_a_placement(box, inputs):
    demands = Demands(
        Shape[inputs["required_class"]],
        inputs["eps"],
        max_sensitivity=inputs.get("Ms_max", math.inf),
        max_load_iae=inputs.get("load_IAE_max", math.inf),
    )
    tuning = (placement.joint if "joint" in inputs["procedure"] else placement.first_pass)(box, demands)
    if inputs["procedure"] == "pass2":
        tuning = placement.with_weight(box, demands, tuning.b)
    found = over_the_box(box, tuning)
    assert found["class_eps_1e-5" if demands.eps == 1e-5 else "class_eps_0.01"] >= demands.shape
    assert found["worst_Ms"] <= demands.max_sensitivity
    assert tuning.ti / tuning.kc <= demands.max_load_iae * (1 + 1e-12)
    kc, ti, b = inputs["best_found"].values()
    reference = over_the_box(box, Pid(kc, ti, b=b))
    return {"worst_IAE": found["worst_IAE"], "worst_Ms_at_best_found": reference["worst_Ms"]}


def results_of(case):
    inputs = case["inputs"]
    if not inputs:
        return {
            "s0": poles.TRIPLE_POLE,
            "K_R": poles.TRIPLE_OMEGA_C,
            "T_i": 1 / poles.TRIPLE_OMEGA_F,
            "b": poles.TRIPLE_WEIGHT,
            "Omega_f": poles.TRIPLE_OMEGA_F,
        }
    if list(inputs) == ["Omega_c"]:
        return {"Omega_f_max": poles.stability_limit(np.array([inputs["Omega_c"]]))[0]}
    if "family" not in inputs:
        return of_one_loop(parse_plant(case["plant"]), inputs)
    box = Box(tuple(inputs["Ks"]), tuple(inputs["Td"]))
    if "procedure" in inputs:
        return of_a_placement(box, inputs)
    return over_the_box(box, Pid(inputs["K_R"], inputs["T_i"], b=inputs["b"]))


@pytest.mark.parametrize("case", reference_cases("portrait"))
def test_reference_case(case):
    assert_case(case, results_of(case))
