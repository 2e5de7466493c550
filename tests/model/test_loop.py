import math

import numpy as np
import pytest

from hil.model.expression import parse_plant
from hil.model.family import Circle, Member, Perturbation
from hil.model.loop import Loops
from hil.model.pid import Pid, Structure
from hil.model.spectrum import rightmost_roots
from hil.workflows.live.emulation import build_emulator
from tests.support.plants import expression_loop


def loops_of(text, structure=None, noise=0.0):
    return Loops([Member(parse_plant(text), noise=noise)], structure or Structure())


@pytest.mark.parametrize(
    ("text", "sign", "integrators", "unstable", "gain"),
    [
        ("2*exp(-s)/(5*s+1)", 1, 0, 0, 2),
        ("-0.1*(1-s)/(s*(s+1))", -1, 1, 0, -0.1),
        ("3*exp(-s)/(5*s-1)", 1, 0, 1, -3),
        ("0.6*exp(-4*s)/(s+0.2*exp(-0.8*s))", 1, 0, 0, 3),
        ("0.6*exp(-4*s)/(s-0.2*exp(-0.8*s))", 1, 0, 1, -3),
        ("1/(s+2*exp(-s))", 1, 0, 2, 0.5),
    ],
)
def test_what_kind_of_plant(text, sign, integrators, unstable, gain):
    plant = parse_plant(text)
    assert (plant.sign, plant.integrators, plant.unstable_poles) == (sign, integrators, unstable)
    assert plant.gain == pytest.approx(gain)


@pytest.mark.parametrize(
    ("text", "lowest", "highest"),
    [("exp(-s)/s", 0, math.pi / 2), ("1/(s+1)^3", 0, 8), ("exp(-s)/(5*s-1)", 1, 7.229655), ("exp(-s)", 0, 1)],
)
def test_stability_changes_exactly_at_the_known_gains(text, lowest, highest):
    loops = loops_of(text)
    assert loops.stable(Pid(highest * 0.999))
    assert not loops.stable(Pid(highest * 1.001))
    assert loops.stable(Pid(lowest + 0.001))
    assert not (lowest and loops.stable(Pid(lowest - 0.001)))


def test_the_rightmost_pole_of_a_delayed_loop():
    # s + exp(-s) / e has a double root at -1.
    assert rightmost_roots(parse_plant("1/(s+exp(-s-1))").denominator)[0].real == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "pid"),
    [
        ("2*exp(-3.3*s)/(10*s+1)", Pid(0.9, 7, 1.2)),
        ("exp(-2*s)/(s*(3*s+1))", Pid(0.2, 14, 2.5)),
        ("exp(-s)/(8*s-1)", Pid(3.5, 8, 0.4)),
        ("0.6*exp(-4*s)/(s+0.2*exp(-0.8*s))", Pid(0.15, 4.5, 0)),
    ],
)
def test_predicted_responses_are_those_of_the_emulated_firmware(text, pid):
    scan, gains = 0.2, {"kc": pid.kc, "ti": pid.ti, "td": pid.td}
    emulator = build_emulator(
        expression_loop(text, scan, emulator={"noise": 0, "mode": "auto", "gains": gains})
    )
    emulator.write({"sp": 51})
    times, seen = np.arange(1, 400) * scan, []
    for moment in times:
        emulator.advance_to(moment)
        seen.append(emulator.true_pv - 50)
    loops = loops_of(text, Structure(scan_time=scan))
    step = loops.setpoint(pid, loops.window(pid, 4))
    # The first scan after the write sees it, and the trapezoid rule dates it half a scan before that.
    assert np.interp(times - scan / 2, step.times, step.values[0]) == pytest.approx(seen, abs=0.015)


def test_predicted_output_noise_is_that_of_the_emulated_firmware():
    text, settings = (
        "exp(-2*s)/(10*s+1)",
        {"noise": 0.1, "mode": "auto", "gains": {"kc": 2, "ti": 6, "td": 0.8}},
    )
    emulator, outputs = build_emulator(expression_loop(text, 0.1, emulator=settings)), []
    for scan in range(8000):
        emulator.advance_to(0.1 * scan)
        outputs.append(emulator.output)
    predicted = loops_of(text, Structure(scan_time=0.1), 0.1).output_noise(Pid(2, 6, 0.8))
    assert predicted == pytest.approx(np.std(outputs), rel=0.04)


def test_load_iae_without_undershoot_is_ti_over_kc():
    loops, pid = loops_of("exp(-s)/(5*s+1)"), Pid(0.5, 400)
    assert loops.load_iae(pid, loops.window(pid))[0] == pytest.approx(800, rel=1e-3)


def test_the_circle_covers_spread_and_uncertainty_at_any_frequency():
    low, high = parse_plant("exp(-s)/(s+1)"), parse_plant("2*exp(-s)/(s+1)")
    tenth = Perturbation(low, high, 0.1)
    for frequency in (0.01, 1, 30):
        size = abs(low.at(frequency))
        assert Circle.of([Member(low), Member(high)], frequency).radius == pytest.approx(0.5 * size)
        assert Circle.of([Member(low, perturbations=(tenth,))], frequency).radius == pytest.approx(0.2 * size)
