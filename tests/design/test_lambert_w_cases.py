"""The figures of Gerov and Jovanovic's paper."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from hil.design.methods.lambert_w import placement, setpoint_filters
from hil.design.reduction import unstable_lag
from hil.model.expression import parse_plant
from hil.model.law import ClosedLoop
from hil.model.measures import settling_time, step_measures
from hil.model.pid import Pid
from hil.model.spectrum import rightmost_roots
from hil.model.steps import Steps
from tests.support.cases import assert_case, reference_cases


def ranges(model, given):
    leftmost = placement.leftmost_real_part(model)
    found = {"re_min": leftmost, "sum_min": 2 * leftmost, "triple_pole": placement.triple_pole(model)}
    if "pole_re" in given:
        found["im_max"] = placement.largest_imaginary_part(model, given["pole_re"])
        found["im_dominant"] = placement.dominant_imaginary_part(model, given["pole_re"])
    return found


def design(model, poles):
    placed = placement.Placement(model, poles)
    (kp, ki), (q21, q22) = placed.gains, placed.start_matrix[1]
    found = {"Kp": kp, "Ki": ki, "Ti": placed.pid.ti, "q21": q21, "q22": q22}
    for k in (1, 2):
        found[f"branch{k}_re"], found[f"branch{k}_im"] = (
            placed.branch_pole(k).real,
            placed.branch_pole(k).imag,
        )
    return found | {"next_pole_re": placed.next_pole.real, "Kf": setpoint_filters.offset_free_gain(model, kp)}


def scenario(loop, given):
    """A set-point step at 0, and a load step at t_d."""
    steps = Steps(given["t_end"], 30_000)
    times, split = steps.times, round(steps.count * given.get("t_d", given["t_end"]) / given["t_end"])
    y, u = loop.step(steps), loop.step(steps, to_output=True)
    for signal, to_output in ((y, False), (u, True)):
        signal[split:] += (
            given.get("d", 0) * loop.step(steps, load=True, to_output=to_output)[: y.size - split]
        )
    found = {}
    for name, part in (("r", slice(0, split + 1)), ("d", slice(split, None))):
        measures = SimpleNamespace(**step_measures(times[part], 1 - y[part], u[part] - u[part][0]))
        found |= {f"iae_{name}": measures.iae, f"ise_{name}": measures.ise}
        found |= {f"tv_{name}": measures.total_variation, f"peak_{name}": y[part].max()}
    found["settle2_r"] = settling_time(times[:split], np.abs(1 - y[:split]), 0.02)
    return found | {"rise_r": times[np.argmax(y >= 0.9)] - times[np.argmax(y >= 0.1)]}


@pytest.mark.parametrize("case", reference_cases("lambert-w"))
def test_reference_case(case):
    plant, given = parse_plant(case["plant"]), case["inputs"]
    model = unstable_lag(plant)
    found = ranges(model, given)
    if "pole_im" in given:
        pole = complex(given["pole_re"], given["pole_im"])
        found |= design(model, (pole, pole.conjugate()))
    elif "pole1" in given:
        found |= design(model, (complex(given["pole1"]), complex(given["pole2"])))
    gains = found | given
    if "Kp" in gains:
        pid = Pid(gains["Kp"], gains.get("Ti") or (gains["Kp"] / gains["Ki"] if gains["Ki"] else math.inf))
        if "n" not in given:
            law = setpoint_filters.weight_filter(pid, given.get("b", 1.0))
        elif gains["Ki"]:
            law = setpoint_filters.lag_filter(pid, given["n"])
        else:
            law = setpoint_filters.proportional_filter(model, pid.kc, given["n"])
        loop = ClosedLoop(plant, law)
        first = rightmost_roots(loop.characteristic)[0]
        found |= {"abscissa": first.real, "pole_re": first.real, "pole_im": first.imag}
        if "t_end" in given:
            found |= scenario(loop, given)
    assert_case(case, found)
