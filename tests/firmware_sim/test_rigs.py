"""The shipped rigs and their loop files."""

import math

import pytest

from drivers.device import AUTO
from firmware_sim.config import EmulatorConfig
from firmware_sim.rigs import RIGS
from tests.firmware_sim.bench import exact, loop_file, run, shipped

RIGS_WITH_A_PID = [rig for rig in RIGS if rig != "heater"]
POINTS = [
    *((rig, pv, "nominal") for rig in ("tank", "level", "conveyor") for pv in (30, 70)),
    ("conveyor", 50, "belt empty"),
    ("conveyor", 50, "belt loaded"),
    ("boiler", 50, "nominal"),
    ("boiler", 55, "pmp"),
    ("reactor", 80, "nominal"),
    ("reactor", 77, "nominal"),
    ("dryer", 135, "nominal"),
]


@pytest.mark.parametrize(("rig", "pv", "condition"), POINTS)
def test_linearised_predicts_a_small_step(rig, pv, condition):
    real = exact(None, rig=rig, mode="manual", setpoint=pv, condition=condition)
    model = exact(real.rig.linearised(pv, condition), setpoint=pv)
    for emulator in (real, model):
        emulator.write({"out": emulator.output + 0.001})
    pairs = [(run(real, 1) - pv, run(model, 1) - pv) for _ in range(100)]
    size = max(abs(predicted) for _, predicted in pairs)
    assert size > 1e-4
    assert max(abs(seen - predicted) for seen, predicted in pairs) < 2e-4 * size


@pytest.mark.parametrize("rig", RIGS_WITH_A_PID)
def test_a_rig_starts_at_rest_in_automatic(rig):
    emulator = shipped(rig)
    run(emulator, 500)
    assert emulator.read()["mode"] == AUTO
    assert emulator.pv_extremes == pytest.approx((emulator.setpoint,) * 2, abs=0.02)


@pytest.mark.parametrize("rig", RIGS_WITH_A_PID)
def test_the_found_gains_reach_every_operating_point_within_the_limits(rig):
    emulator, loop = shipped(rig, noise=None), loop_file(rig)
    for condition in loop["experiment"].get("conditions", ["nominal"]):
        emulator.set_condition(condition)
        for setpoint in loop["experiment"].get("setpoints", [emulator.setpoint + 1]):
            emulator.write({"sp": setpoint})
            assert run(emulator, 1200) == pytest.approx(setpoint, abs=0.1)
    lowest, highest = loop["limits"]["pv"]
    assert lowest < emulator.pv_extremes[0] < emulator.pv_extremes[1] < highest


def test_the_tank_drains_as_torricelli_says():
    emulator = exact(None, rig="tank", mode="manual")
    emulator.write({"out": 0})
    root = math.sqrt(run(emulator, 40))
    assert math.sqrt(run(emulator, 10)) == pytest.approx(root - 10 * 7 / (2 * 22), abs=1e-3)
    assert 0 <= run(emulator, 100) < 1e-3


def test_a_vessel_overflows():
    emulator = shipped("level", mode="manual", output=100)
    assert run(emulator, 200) == 100


@pytest.mark.parametrize(
    ("rig", "output", "delay"),
    [("tank", 20, 10.0), ("tank", 60, 5.0), ("conveyor", 20, 8 / 0.9), ("conveyor", 80, 8 / 0.6)],
)
def test_the_dead_time_follows_the_flow(rig, output, delay):
    emulator = exact(None, rig=rig, mode="manual")
    emulator.write({"out": output})
    assert run(emulator, delay - 0.01) == pytest.approx(50, abs=1e-9)
    assert abs(run(emulator, 0.05) - 50) > 1e-4


def test_a_starting_output_sets_where_the_tank_rests():
    emulator = shipped("tank", mode="manual", output=42)
    assert run(emulator, 100) == pytest.approx(36)


def test_the_boiler_is_the_published_family():
    emulator = shipped("boiler")
    assert len(emulator.conditions) == 9
    assert emulator.rig.linearised(50).at(0.048787j) == pytest.approx(-1 / 5.5, abs=1e-4)
    s = 0.03j
    corner = 0.92 * (1 - 6.375 * s) / (1 + 31.625 * s) ** 3
    assert emulator.rig.linearised(50, "pmp").at(s) == pytest.approx(corner)


def test_the_reactor_runs_away_in_manual():
    emulator = shipped("reactor", mode="manual")
    emulator.write({"out": 49.9})
    assert 120 < run(emulator, 2000) < 150


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "either rig or plant"),
        ({"rig": "tank", "plant": "1/s"}, "either rig or plant"),
        ({"rig": "tnak"}, "the rigs are tank"),
        ({"rig": "tank", "condition": "ppp"}, "no condition 'ppp'"),
        ({"rig": "tank", "noise": math.nan}, "noise"),
        ({"rig": "tank", "noise": True}, "noise"),
        ({"rig": "tank", "nosie": 1}, "nosie"),
        ({"rig": "tank", "out_range": [5, 5]}, "low below high"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        EmulatorConfig(**settings)


@pytest.mark.parametrize(
    ("rig", "settings", "cause"),
    [
        ("tank", {"setpoint": -5}, "cannot rest at -5"),
        ("conveyor", {"setpoint": 200}, "needs an output of 181"),
        ("level", {"gains": {"kc": 0.001}}, "starting p.*does not fit"),
        ("level", {"gains": {"kc": 1, "ti": 10, "td": 5}}, "at least 4 td"),
    ],
)
def test_an_impossible_start_is_refused(rig, settings, cause):
    with pytest.raises(ValueError, match=cause):
        shipped(rig, **settings)
