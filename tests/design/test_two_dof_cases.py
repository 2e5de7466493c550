"""The figures of Jasim's paper, and the range of its rules."""

from dataclasses import replace

import numpy as np
import pytest

from hil.design.methods.two_dof.rules import ideal_law, least_stable_ty, rule, ty_at_sensitivity
from hil.design.reduction import quadratic
from hil.model.expression import parse_plant
from hil.model.law import ClosedLoop
from hil.model.margins import margins
from hil.model.measures import settling_time, step_measures
from hil.model.pid import Pid
from hil.model.spectrum import rightmost_roots
from hil.model.steps import Steps
from tests.support.cases import assert_case, reference_cases


def responses(loop, duration):
    steps = Steps(duration)
    follow, load = loop.step(steps), loop.step(steps, load=True)
    return {
        "peak_r": follow.max(),
        "iae_r": step_measures(steps.times, 1 - follow, follow)["iae"],
        "settle2_r": settling_time(steps.times, np.abs(1 - follow), 0.02),
        "peak_d": load.max(),
        "iae_d": step_measures(steps.times, load, load)["iae"],
        "Ms": margins(loop).peak_sensitivity,
        "abscissa": rightmost_roots(loop.characteristic)[0].real,
    }


@pytest.mark.parametrize("case", reference_cases("two-dof"))
def test_reference_case(case):
    plant, given = parse_plant(case["plant"]), case["inputs"]
    model = quadratic(plant, 2)
    if "ty" in given:
        design = rule(model, given["ty"], single_root=given.get("root") == "single")
        back, ahead, law = design.feedback, design.setpoint, ideal_law(design.pid)
        found = {"Kcy": back.kc, "Tiy": back.ti, "Tdy": back.td, "Ky": back.ti / back.kc}
        found |= {"Kcr": ahead.kc, "Tir": ahead.ti, "Tdr": ahead.td, "b": design.pid.b, "c": design.pid.c}
        found["beta"] = given.get("tr", 0) * model.t1 * model.t2 / design.response_time
    elif "Kcy" in given:
        back, ahead = (Pid(given[f"Kc{k}"], given[f"Ti{k}"], given.get(f"Td{k}", 0.0)) for k in "yr")
        found, law = {}, replace(ideal_law(back), ahead=ideal_law(ahead).back)
    else:
        found = {"ty_min_stable": least_stable_ty(model)}
        peaks = [peak for peak in (2, 1.6) if f"ty_Ms_{peak}" in case["expect"]]
        found |= {f"ty_Ms_{peak}": ty_at_sensitivity(model, peak) for peak in peaks}
        assert (found["ty_min_stable"] > 0) == ("ty_min_stable" in case["expect"])
    if "t_end" in given:
        found |= responses(ClosedLoop(plant, law), given["t_end"])
    assert_case(case, found)
