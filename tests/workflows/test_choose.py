"""The scale from gentle to fast, typed gains, and two runs compared. The true plant is the judge."""

import math
import shutil

import numpy as np
import pytest

from drivers.event_loop import run_to_end
from hil.errors import InfeasibleError, InputError
from hil.model.expression import parse_plant
from hil.store.home import Home
from hil.store.runs import load_run
from hil.workflows.choose import Basis
from hil.workflows.compare import Compare
from hil.workflows.design import DesignFromRun
from hil.workflows.inputs import Caller
from hil.workflows.live.installation import Installation
from hil.workflows.propose import Propose
from hil.workflows.stored_runs import StoredRun
from tests.support.places import SAMPLES
from tests.support.plants import expression_loop, on_truth, tuned
from tests.support.stage import quick_loop

PLANT, SAMPLE_TIME = "1.5*exp(-2*s)/((6*s+1)*(1.5*s+1))", 0.25
FOUND = {"mode": "auto", "gains": {"kc": 0.2, "ti": 10}}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return Home(tmp_path_factory.mktemp("choose"))


def measured(home, plant=PLANT, seed=1, **changes):
    changes = {"goal": {"style": "balanced"}, "emulator": FOUND | {"seed": seed}} | changes
    return tuned(expression_loop(plant, SAMPLE_TIME, **changes), home.root)[0].id


@pytest.fixture(scope="module")
def run(home):
    return measured(home)


@pytest.mark.parametrize("controller", [None, "pi", "pid"])
def test_each_place_is_faster_than_the_last_and_keeps_its_peak_on_the_true_plant(home, run, controller):
    basis = Basis.of_run(home, run)
    gentle, balanced, fast = (basis.at_style(style, controller) for style in ("gentle", "balanced", "fast"))
    scale = [gentle, basis.between(gentle, balanced, 0.4), balanced, basis.between(balanced, fast, 0.6), fast]
    truths = [on_truth(each.pid, parse_plant(PLANT), SAMPLE_TIME) for each in scale]
    assert np.all(np.diff([truth.load_iae for truth in truths]) < 0)
    for each, truth in zip(scale, truths, strict=True):
        assert truth.max_sensitivity <= 1.03 * each.limits["max_sensitivity"] <= 1.03 * 1.6
    assert any(each.pid.td for each in scale) == (controller != "pi")
    for each in (gentle, scale[3]):  # what is shown is what is then proposed
        assert DesignFromRun(run, each.goal).run(home).registers == {s.key: s.value for s in each.settings}


@pytest.mark.parametrize("rig", ["level", "reactor", "conveyor"])
def test_the_styles_equal_those_of_a_what_if_in_other_forms_and_on_hard_plants(tmp_path, rig):
    run, home = tuned(quick_loop(rig), tmp_path)[0].id, Home(tmp_path)
    basis = Basis.of_run(home, run)
    gentle, balanced = (basis.at_style(style, None) for style in ("gentle", "balanced"))
    assert basis.between(gentle, balanced, 0.4).status == "ok"
    if "b" in basis.found:
        with pytest.raises(InputError, match="without an integral, b must be 1"):
            basis.typed({"p": basis.found["p"], "i": 0.0, "b": 0.0})
    assert DesignFromRun(run, {"style": "gentle"}).run(home).registers == {
        s.key: s.value for s in gentle.settings
    }


def test_a_place_between_two_styles_keeps_the_loop_files_ban_on_overshoot(home):
    basis = Basis.of_run(home, measured(home, goal={"style": "balanced", "overshoot": 0}))
    place = basis.between(basis.at_style("gentle", None), basis.at_style("balanced", None), 0.6)
    assert (place.status, place.limits["overshoot"], place.predicted["overshoot"]) == ("ok", 0, 0)


def test_gains_that_no_style_gives_are_offered_beside_the_scale(home, run):
    assert Basis.of_run(home, run).own is None
    loose = measured(home, goal={"style": "balanced", "max_sensitivity": 2.0, "overshoot": 40})
    own = Basis.of_run(home, loose).own
    assert {each.key: each.value for each in own.settings} == load_run(home.runs / loose).design.registers


def test_a_proposal_is_made_against_the_gains_that_the_device_holds_now(home, run):
    loop = load_run(home.runs / run).read_loop()
    installation = Installation(loop, home, emulated=True)
    installation.emulator.retune({"p": 0.4})
    proposed = run_to_end(installation.carry_out(Propose(run).plan(installation), Caller()))
    assert proposed.old.registers["p"] == pytest.approx(0.4)


def test_the_charts_show_the_responses_that_the_figures_tell_of(home, run):
    shown = Basis.of_run(home, run).at_style("fast", None)
    figures = {name: new for name, _, new in shown.figures}
    *_, old, new = shown.charts["setpoint"]["panels"][0]["marks"]
    assert (old["name"], new["name"]) == ("old gains", "new gains")
    assert 100 * (max(new["y"]) - 1) == pytest.approx(float(figures["overshoot, %"]), abs=0.3)
    load = shown.charts["load"]["panels"][0]["marks"][-1]
    assert np.trapezoid(np.abs(load["y"]), load["x"]) == pytest.approx(
        float(figures["load error (IAE)"]), rel=0.05
    )
    curve = shown.charts["nyquist"]["panels"][0]["marks"][-2]
    nearest = np.abs(1 + np.array(curve["x"]) + 1j * np.array(curve["y"])).min()
    assert 1 / nearest == pytest.approx(float(figures["peak sensitivity"]), rel=0.02)


def test_typed_gains_pass_exactly_where_the_true_loop_is_robust_enough(home, run):
    basis = Basis.of_run(home, run)
    for gain in (0.1, 0.5, 0.7, 1.2, 2.0, 6.0):
        typed = basis.typed({"p": gain, "i": 7.0})
        truth = on_truth(typed.pid, parse_plant(PLANT), SAMPLE_TIME).max_sensitivity
        assert (typed.status == "ok") == (truth < 1.6), gain
    with pytest.raises(InfeasibleError, match="not stable"):
        DesignFromRun(run, gains={"p": 6.0, "i": 7.0}).run(home)


def test_a_typed_proposal_has_a_whole_report_and_is_told_of_as_typed(home, run):
    typed = StoredRun(home, DesignFromRun(run, gains={"p": 0.5, "i": 7.0}).run(home).run)
    assert "The gains were typed" in (page := typed.file("report"))
    assert "The report lacks" not in page


def test_a_run_of_the_first_format_opens_on_every_page(tmp_path):
    run = load_run(SAMPLES / "run-v1")
    shutil.copytree(SAMPLES / "run-v1", tmp_path / "runs" / run.id)
    stored, basis = StoredRun(Home(tmp_path), run.id), Basis.of_run(Home(tmp_path), run.id)
    assert stored.shown().has_plant
    assert basis.at_style("gentle", None).predicted["max_sensitivity"] <= 1.3


def test_an_entry_of_the_loop_file_binds_typed_gains_and_a_styles_wish_only_warns(home, run):
    overshooting = {"p": 0.25, "i": 3.0}
    assert "beyond the style balanced" in Basis.of_run(home, run).typed(overshooting).warnings[0]
    strict = Basis.of_run(home, measured(home, goal={"style": "balanced", "overshoot": 5}))
    assert "overshoot is" in strict.typed(overshooting).reason


@pytest.mark.parametrize(
    ("gains", "cause"),
    [
        ({"p": 0.0, "i": 5.0}, "p: it must be above 0"),
        ({"p": -1.0}, "the device's action gives the sign"),
        ({"p": 1.0, "i": math.nan}, "i: it must be"),
        ({"kc": 1.0}, "'kc' is not one of d, i, p"),
        ({"p": 1.0, "b": 0.5}, "'b' is not one of"),
        ({}, "give the gains"),
    ],
)
def test_what_are_no_gains_for_the_device_is_refused(home, run, gains, cause):
    with pytest.raises(InputError, match=cause):
        Basis.of_run(home, run).typed(gains)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (PLANT, "no change shows"),
        (PLANT.replace("1.5*exp", "3*exp"), "answers 2 times as strongly"),
        (PLANT.replace("-2*s", "-4*s"), "is slower, with 1.5 times the period"),
    ],
)
def test_two_runs_show_whether_the_plant_has_changed(home, run, plant, words):
    later = measured(home, plant, seed=2)
    found = Compare(StoredRun(home, later), StoredRun(home, run)).run()
    assert (found.earlier, found.later, found.has_changed) == (run, later, plant != PLANT)
    assert words in found.findings[0]
