import math
import subprocess
import sys

import control
import numpy as np
import pytest

import hil


def test_importing_hil_loads_no_numerics_and_every_public_name_exists():
    code = "import sys, hil; print('numpy' in sys.modules, all(getattr(hil, n) for n in hil.__all__))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "True"]


def test_a_design_holds_its_goal_inside_the_intervals():
    vary = {"K": (1, 1.5), "L": (1, 2)}
    design = hil.design_pid("K*exp(-L*s)/(10*s+1)^2", vary=vary, method="optimal", overshoot=5)
    for gain, delay in ((1, 2), (1.5, 2), (1.13, 1.37)):
        result = hil.simulate(f"{gain}/(10*s+1)^2", design.pid, delay=delay)
        assert result.margins.peak_sensitivity <= 1.601
        assert result.setpoint.overshoot <= 5.01
        assert result.load.iae <= 1.001 * design.predicted["load_iae"]


def test_a_worst_case_inside_an_interval_is_found():
    """The gain peaks in the middle, where no corner sees it."""
    design = hil.design_pid("(1+4*x*(1-x))*exp(-s)/(5*s+1)", vary={"x": (0, 1)}, method="optimal")
    assert hil.simulate("2*exp(-s)/(5*s+1)", design.pid).margins.peak_sensitivity <= 1.601


@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_python_control_goes_in_and_comes_out(form):
    plant = control.tf([2], [30, 31, 10, 1])
    design = hil.design_pid(form(plant), delay=0.5, method="amigo")
    assert design.pid == hil.design_pid(form(plant), delay=0.5, method="amigo", max_sensitivity=3).pid
    delayed = hil.to_control("2*exp(-0.5*s)/(30*s^3+31*s^2+10*s+1)", pade_order=6)
    loop = control.feedback(delayed, hil.to_control(design.pid)) * hil.to_control(design.pid, path="setpoint")
    ours = hil.simulate(form(plant), design.pid, delay=0.5, duration=80).setpoint
    theirs = np.array(control.step_response(loop, ours.times[::256]).outputs)
    assert ours.pv[::256] == pytest.approx(theirs, abs=1e-4)


def test_a_state_delay_survives_the_way_to_python_control():
    system = hil.to_control("0.6*exp(-4*s)/(s+0.2*exp(-0.8*s))", pade_order=8)
    assert system(0.5j) == pytest.approx(0.6 * np.exp(-2j) / (0.5j + 0.2 * np.exp(-0.4j)), rel=1e-8)


def test_the_measures_are_those_of_a_loop_that_is_known_in_closed_form():
    """The PI cancels the lag, so y = 1 - exp(-t / 2), and u jumps to 5 and falls to 1."""
    result = hil.simulate("1/(10*s+1)", hil.Pid(5, 10))
    step = result.setpoint
    found = (step.iae, step.ise, step.itae, step.settling_time, step.total_variation, step.overshoot)
    assert found == pytest.approx((2, 1, 4, 2 * math.log(20), 9, 0), rel=2e-3, abs=1e-3)
    assert result.load.iae == pytest.approx(2, rel=1e-4)
    assert result.poles == pytest.approx((-0.1, -0.5))
    assert (result.margins.gain, result.margins.phase) == (math.inf, pytest.approx(90))


def test_an_unstable_loop_is_shown_growing_and_has_no_finite_measures():
    result = hil.simulate("exp(-s)/s", hil.Pid(2.0))
    assert not result.stable
    assert result.poles[0].real > 0
    assert result.setpoint.iae == math.inf
    assert 20 < np.abs(result.setpoint.pv).max() < 1e4


def test_a_lasting_offset_has_no_finite_area():
    assert hil.simulate("exp(-s)/(s+1)", hil.Pid(0.5)).setpoint.iae == math.inf
    assert hil.simulate("exp(-s)/s", hil.Pid(0.3)).setpoint.iae == pytest.approx(1 / 0.3, rel=1e-4)


def test_an_impossible_goal_raises_with_the_nearest_one():
    with pytest.raises(hil.InfeasibleError, match="nearest goal"):
        hil.design_pid("exp(-5*s)/(5*s+1)", controller="pi", method="optimal", settling_time=3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: hil.design_pid(3), "not int"),
        (lambda: hil.design_pid("1/(s+1)", delay=-1), "delay"),
        (lambda: hil.design_pid(control.tf([1], [1, 2], dt=0.1)), "continuous"),
        (lambda: hil.design_pid("1/(s+1)", vary={"K": (1, 2)}), "no such parameter"),
        (lambda: hil.design_pid("K/(s+1)", vary={"K": (2, 1)}), "lower first"),
        (lambda: hil.design_pid("1/(s+1)", overshoot=-1), "overshoot"),
        (lambda: hil.simulate("1/(s+1)", hil.Pid(math.nan)), "kc"),
        (lambda: hil.simulate("1/(s+1)", hil.Pid(1, 0)), "ti"),
        (lambda: hil.simulate("1/(s+1)", hil.Pid(1), duration=0), "duration"),
        (lambda: hil.to_control("exp(-s)"), "pade_order"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(hil.InputError, match=cause):
        call()


def test_it_works_in_a_project_that_has_its_own_firmware_sim(tmp_path):
    (tmp_path / "firmware_sim.py").touch()
    code = "import hil; print(hil.design_pid('exp(-s)/(5*s+1)', method='simc').pid.ti)"
    assert float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)) == pytest.approx(5)


def test_it_does_not_wait_for_the_libraries_that_only_a_run_needs():
    code = "import sys, hil; hil.simulate('1/(s+1)', hil.Pid(1)); print('scipy.signal' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
