"""Exact responses, margins and poles, against closed forms and against python-control."""

import math

import control
import numpy as np
import pytest
from scipy.special import lambertw

from hil.model.expression import parse_plant
from hil.model.law import ClosedLoop
from hil.model.margins import margins
from hil.model.pid import Pid, Structure
from hil.model.quasi import Quasi
from hil.model.roots import count_right_of
from hil.model.spectrum import rightmost_roots
from hil.model.steps import Steps

S = control.tf("s")
DELAY_FREE = [
    ("1/(s+1)^3", Pid(2.5, 2.2, 0.7, b=0.6)),
    ("(1-2*s)/((s+1)*(3*s+1))", Pid(0.6, 3.0, 0.4, c=1.0)),
    ("1/(s*(s+1)^2)", Pid(0.5, 9.0, 1.2, b=0.0)),
    ("1/((5*s-1)*(s+1)*(0.2*s+1))", Pid(5.0, 6.0, 0.8)),
    ("-300/((0.01*s+1)*(0.002*s+1)^2)", Pid(-0.01, 0.01)),
    ("1/((s^2+0.2*s+1)*(s+1))", Pid(0.1, math.inf, 2.0)),
]


def closed(text, pid, **structure):
    return ClosedLoop(parse_plant(text), Structure(**structure).law(pid))


def in_python_control(text, pid):
    plant = parse_plant(text)

    def path(b, c):
        integral = 1 / (pid.ti * S) if math.isfinite(pid.ti) else 0
        return pid.kc * (b + integral + c * pid.td * S / (1 + pid.td / 10 * S))

    return (
        control.tf(plant.numerator.terms[0][1], plant.denominator.terms[0][1]),
        path(1, 1),
        path(pid.b, pid.c),
    )


@pytest.mark.parametrize(("text", "pid"), DELAY_FREE)
def test_delay_free_responses_agree_with_python_control(text, pid):
    plant, back, ahead = in_python_control(text, pid)
    loop, steps = closed(text, pid), Steps(60 / parse_plant(text).phase_crossover, 2**15)
    for load, to_output, system in (
        (False, False, control.feedback(plant, back) * ahead),
        (False, True, control.feedback(1, plant * back) * ahead),
        (True, False, control.feedback(plant, back)),
        (True, True, -control.feedback(plant * back)),
    ):
        theirs = np.array(control.step_response(system, steps.times[::64]).outputs)
        ours = loop.step(steps, load=load, to_output=to_output)[::64]
        assert ours == pytest.approx(theirs, abs=1e-4 * np.abs(theirs).max())


@pytest.mark.parametrize(("text", "pid"), DELAY_FREE)
def test_margins_agree_with_python_control(text, pid):
    plant, back, _ = in_python_control(text, pid)
    gain, phase, distance, *_ = control.stability_margins(plant * back)
    ours = margins(closed(text, pid))
    assert (ours.gain, ours.phase, ours.peak_sensitivity) == pytest.approx(
        (gain, phase, 1 / distance), rel=1e-5
    )


def test_margins_with_dead_time_agree_with_python_control_on_frequency_data():
    plant, back, _ = in_python_control("2/(5*s+1)", pid := Pid(1.0, 4.0, 0.5))
    omega = np.geomspace(0.01, 3, 1500)
    data = control.frd((plant * back)(1j * omega) * np.exp(-1.5j * omega), omega, smooth=True)
    gain, phase, distance, _, crossover, _ = control.stability_margins(data)
    ours = margins(closed("2*exp(-1.5*s)/(5*s+1)", pid))
    assert (ours.gain, ours.phase, ours.peak_sensitivity) == pytest.approx(
        (gain, phase, 1 / distance), rel=1e-4
    )
    assert ours.delay == pytest.approx(math.radians(phase) / crossover, rel=1e-4)
    for share, unstable in ((0.99, False), (1.01, True)):
        slower = closed(f"2*exp(-{1.5 + share * ours.delay}*s)/(5*s+1)", pid)
        assert (count_right_of(slower.characteristic, 1e-9) > 0) == unstable


@pytest.mark.parametrize("gain", [0.5, 2.0], ids=["stable", "unstable"])
def test_a_delayed_integrator_follows_its_series(gain):
    loop = closed("exp(-s)/s", Pid(gain))
    steps = Steps(12.0, growth=max(rightmost_roots(loop.characteristic)[0].real, 0))
    terms = [-((-gain * (steps.times - k).clip(0)) ** k) / math.factorial(k) for k in range(1, 13)]
    assert loop.step(steps) == pytest.approx(sum(terms), abs=2e-4)


def test_jumps_that_echo_round_the_loop_are_exact():
    steps = Steps(8.0, 64)
    expected = (1 - (-0.5) ** np.floor(steps.times / 0.7)) / 3
    assert closed("exp(-0.7*s)", Pid(0.5)).step(steps) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("delay", [1e-3, 1.0, 4000.0])
def test_the_rightmost_roots_are_the_lambert_branches(delay):
    roots = rightmost_roots(Quasi.of([(0, [1, 0]), (delay, [1 / delay])]), 4)
    assert roots == pytest.approx([lambertw(-1, k) / delay for k in range(4)], rel=1e-9)


def test_roots_with_several_delays_agree_with_the_argument_principle():
    loop = closed("0.6*exp(-4*s)/((s+0.2*exp(-0.8*s))*(s+0.5))", Pid(0.1, 7.0, 1.8))
    roots = rightmost_roots(loop.characteristic)
    for k, root in enumerate(roots[:4]):
        expected = sum(2 if each.imag else 1 for each in roots[: k + 1])
        assert count_right_of(loop.characteristic, root.real - 1e-5) == expected
