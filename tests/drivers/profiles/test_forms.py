"""One design is the same controller in every form and unit."""

from itertools import product

import pytest

from hil.config.gains import Rounding, structure_of
from hil.design.choice import choose
from hil.design.goal import Goal
from hil.model.expression import parse_plant
from hil.model.family import Member
from hil.model.pid import Pid
from hil.workflows.live.emulation import build_emulator
from tests.drivers.profiles.devices import profile_loop
from tests.support.plants import expression_loop


def step_response(**form):
    loop = expression_loop("exp(-2*s)/(10*s+1)^2", 0.5, device={"pid": form}, emulator={"noise": 0})
    emulator = build_emulator(loop)
    emulator.operate(Rounding(loop.device).registers(Pid(2.5, 18, 3)) | {"mode": 0})
    emulator.write({"sp": 55})
    return [emulator.advance_to(time) or emulator.true_pv for time in range(4, 60, 4)]


def test_one_design_gives_one_closed_loop():
    expected = step_response()
    assert max(expected) > 54.9
    for form, p, i, d in product(
        ("ideal", "series", "parallel"),
        ("gain", "gain_percent", "band_units", "band_percent"),
        ("seconds", "minutes", "per_second", "per_minute"),
        ("seconds", "minutes"),
    ):
        assert step_response(form=form, p=p, i=i, d=d, span=250) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("method", "text"), [("optimal", "exp(-s)/(5*s+1)^3"), ("amigo", "exp(-5*s)/(5*s+1)")]
)
def test_a_design_with_no_series_equivalent_is_made_again_in_that_form(method, text):
    goal = Goal(method=method, max_sensitivity=1.8)

    def designed(form):
        loop = expression_loop(text, 0.25, device={"pid": {"form": form}})
        structure, rounding = structure_of(loop, {"p": 1, "i": 1}), Rounding(loop.device)
        verdict = choose([Member(parse_plant(text))], structure, goal, rounding).verdict
        emulator = build_emulator(loop)
        emulator.write(rounding.registers(verdict.pid))
        assert verdict.passed, verdict.misses
        assert emulator.gains[:3] == pytest.approx((verdict.pid.kc, verdict.pid.ti, verdict.pid.td), 1e-3)
        return verdict.pid

    ideal, series = designed("ideal"), designed("series")
    assert ideal.ti < 3.9 * ideal.td
    assert series.ti >= 3.999 * series.td > 0


def test_gains_are_held_to_the_devices_range_and_resolution():
    assert Rounding(profile_loop("delta-dtb").device).registers(Pid(0.01, 2e4)) == pytest.approx(
        {"p": 999.9, "i": 9999, "d": 0}
    )
    assert Rounding(profile_loop("eurotherm-2400").device).registers(Pid(3, 20.4)) == pytest.approx(
        {"p": 33.3, "i": 20, "d": 0}
    )
