"""The lasting flaws of actuator, sensor and load, each against its closed form."""

import cmath
import math
from itertools import pairwise

import numpy as np
import pytest

from firmware_sim.faults import Fault
from firmware_sim.transfer import delayed_ratio
from hil.errors import InputError
from hil.workflows.live.emulation import build_emulator, true_family
from tests.firmware_sim.bench import LAG, UNITY, exact, readings, run, shipped
from tests.support.plants import expression_loop, rig_loop

INTEGRATOR = delayed_ratio(0.0, (1.0,), (1.0, 0.0))
HEAT_AND_COOL = [[0, 25], [50, 50], [100, 150]]
TITRATION = [[0, 2], [45, 4], [55, 10], [100, 12]]
EVERY_FLAW = {
    "noise": 0.1,
    "actuator": {
        "backlash": 0.4,
        "stiction": 0.5,
        "slew_rate": 2,
        "cycle_time": 0.73,
        "curve": HEAT_AND_COOL,
    },
    "sensor": {
        "damping": 0.5,
        "coloured_noise": 0.2,
        "correlation_time": 3,
        "update_time": 0.35,
        "deadband": 0.05,
        "ripple": [{"amplitude": 0.3, "period": 1.7}],
        "curve": [[0, 10], [50, 50], [100, 100]],
    },
    "load": {"wander": 1, "wander_time": 5, "cycles": [{"amplitude": 2, "period": 11}]},
}


def reached(emulator, outputs):
    found = []
    for output in outputs:
        emulator.write({"out": output})
        found.append(run(emulator, 1))
    return found


def correlation(series, lag):
    return np.corrcoef(series[:-lag], series[lag:])[0, 1]


@pytest.mark.parametrize(
    ("sizes", "positions"),
    [
        ({"stiction": 2}, [50, 55, 55, 50]),
        ({"backlash": 3}, [50, 53.5, 53.5, 51.5]),
        ({"stiction": 3.8, "backlash": 3}, [50, 53.5, 53.5, 53.5]),
        ({"stiction": 2, "backlash": 1}, [50, 54.5, 54.5, 50.5]),
    ],
)
def test_friction_is_the_same_as_a_key_and_as_a_fault(sizes, positions):
    faults = [{"kind": kind, "value": size} for kind, size in sizes.items()]
    for emulator in (exact(UNITY, actuator=sizes), exact(UNITY, faults=faults)):
        assert reached(emulator, (51, 55, 54, 50)) == pytest.approx(positions)


def test_a_fault_adds_to_the_backlash_while_it_lasts():
    fault = {"kind": "backlash", "value": 4, "duration": 1}
    emulator = exact(UNITY, actuator={"backlash": 2}, faults=[fault])
    assert reached(emulator, (60, 60)) == pytest.approx([57, 59])


def test_a_slew_limit_gives_the_area_of_its_ramp():
    emulator = exact(INTEGRATOR, actuator={"slew_rate": 3})
    emulator.write({"out": 60})
    assert run(emulator, 2) == pytest.approx(50 + 3 * 2**2 / 2)
    assert run(emulator, 3) == pytest.approx(50 + 10 * 5 - 10**2 / (2 * 3))  # it arrives between two scans


def test_a_slewing_actuator_turns_round_where_it_is():
    emulator = exact(INTEGRATOR, actuator={"slew_rate": 3})
    assert reached(emulator, (90, 50, 50)) == pytest.approx([51.5, 53, 53])


def test_an_actuator_that_dies_on_its_way_stays_there():
    emulator = exact(UNITY, actuator={"slew_rate": 3}, faults=[{"kind": "actuator_dead", "at": 2}])
    emulator.write({"out": 90})
    assert run(emulator, 10) == pytest.approx(56)


def test_time_proportioning_has_exact_edges_between_scans():
    emulator = exact(INTEGRATOR, scan=1, output=30, actuator={"cycle_time": 2.5})
    run(emulator, 25)
    assert emulator.true_pv == pytest.approx(50)
    assert emulator.pv_extremes == pytest.approx((50, 50 + 70 * 0.3 * 2.5))


def test_the_duty_is_latched_at_the_start_of_each_cycle():
    emulator = exact(UNITY, output=10, out_range=[-20, 100], actuator={"cycle_time": 4})
    assert run(emulator, 0.5) == pytest.approx(140)
    emulator.write({"out": 70})
    seen = [run(emulator, seconds) for seconds in (0.49, 0.02, 2.98, 0.02, 2.98, 0.02)]
    assert seen == pytest.approx([140, 20, 20, 140, 140, 20])


@pytest.mark.parametrize(("output", "area"), [(0, -500), (100, 500)])
def test_an_output_at_its_limit_is_not_switched(output, area):
    emulator = exact(INTEGRATOR, actuator={"cycle_time": 0.37})
    emulator.write({"out": output})
    assert run(emulator, 10) == pytest.approx(50 + area)


@pytest.mark.parametrize("rig", ["tank", "conveyor"])
def test_pulses_pass_a_pipe_or_a_belt_with_their_mean(rig):
    emulator = exact(None, rig=rig, mode="manual", actuator={"cycle_time": 2})
    emulator.write({"out": 40})
    run(emulator, 600)
    assert np.mean(readings(emulator, 20)) == pytest.approx(emulator.resting_pv(40), abs=0.01)


def test_the_curve_sets_the_duty():
    emulator = exact(INTEGRATOR, actuator={"cycle_time": 2, "curve": HEAT_AND_COOL})
    emulator.write({"out": 60})
    assert run(emulator, 4) == pytest.approx(50 + 20 * 4)


def test_the_actuators_curve_goes_on_beyond_its_ends_and_a_load_comes_after_it():
    emulator = exact(UNITY, actuator={"curve": [[40, 45], [50, 50], [60, 70]]})
    assert reached(emulator, (20, 44, 55, 70)) == pytest.approx([35, 47, 60, 90])
    emulator.inject(Fault(kind="load", value=1))
    assert run(emulator, 1) == pytest.approx(91)


def test_the_true_pv_and_its_extremes_go_through_the_sensors_curve():
    emulator = exact(UNITY, pv=7, sensor={"curve": TITRATION})
    assert (emulator.rig.pv, emulator.setpoint, emulator.read()["pv"]) == pytest.approx((50, 7, 7))
    assert reached(emulator, (52, 100, 0, 45)) == pytest.approx([8.2, 12, 2, 4])
    assert (*emulator.pv_extremes, emulator.read()["pv"]) == pytest.approx((2, 12, 4))


@pytest.mark.parametrize("start", [{}, {"pv": 6}, {"output": 52}], ids=str)
@pytest.mark.parametrize("rig", [None, "tank", "conveyor", "boiler", "recycle"])
@pytest.mark.parametrize(
    "curve", [HEAT_AND_COOL, [[0, 0], [40, 50], [60, 50], [100, 100]], [[0, 0], [70, 90], [80, 90]]]
)
def test_the_plant_starts_at_rest_with_any_curves(curve, rig, start):
    keys = {"actuator": {"curve": curve}, "sensor": {"curve": TITRATION}, **start}
    emulator = exact(None, rig=rig, **keys) if rig else exact(LAG, **keys)
    run(emulator, 60)
    assert emulator.pv_extremes == pytest.approx((start.get("pv", emulator.setpoint),) * 2, abs=1e-6)


def test_damping_lags_a_ramp_exactly():
    emulator = exact(INTEGRATOR, sensor={"damping": 2})
    emulator.write({"out": 51})
    assert run(emulator, 3) == pytest.approx(53)
    assert emulator.read()["pv"] == pytest.approx(53 - 2 * (1 - math.exp(-3 / 2)))


def test_damping_filters_the_noise():
    taken = readings(exact(noise=1, sensor={"damping": 1}), 20_000)
    assert np.std(taken) == pytest.approx(math.sqrt(0.1 / (2 * 1)), rel=0.07)
    assert correlation(taken, 10) == pytest.approx(math.exp(-1), abs=0.06)


def test_coloured_noise_has_its_deviation_and_correlation_time_and_leaves_the_plant_alone():
    emulator = exact(sensor={"coloured_noise": 0.4, "correlation_time": 0.5})
    taken = readings(emulator, 20_000)
    assert np.std(taken) == pytest.approx(0.4, rel=0.04)
    assert correlation(taken, 5) == pytest.approx(math.exp(-1), abs=0.04)
    assert emulator.pv_extremes == (50, 50)


@pytest.mark.parametrize(
    ("holds", "sampled_at"),
    [
        ({"sensor": {"update_time": 2.5}}, [0, 0, 3, 3, 5, 5, 5, 8]),
        ({"controller": {"refresh": 2.5}}, [0, 0, 3, 3, 5, 5, 5, 8]),
        ({"sensor": {"update_time": 3}, "controller": {"refresh": 2}}, [0, 0, 0, 3, 3, 6, 6, 6]),
        ({"sensor": {"deadband": 2.5}}, [0, 0, 3, 3, 3, 6, 6, 6]),
    ],
)
def test_a_ramp_is_sampled_and_held(holds, sampled_at):
    emulator = exact(INTEGRATOR, scan=1, **holds)
    emulator.write({"out": 51})
    assert readings(emulator, 8) == pytest.approx([50 + time for time in sampled_at])


def test_a_deadband_hides_smaller_noise():
    assert set(readings(exact(noise=0.1, sensor={"deadband": 0.6}), 1000)) == {50}


def test_ripple_is_in_the_reading_alone():
    emulator = exact(sensor={"ripple": [{"amplitude": 2, "period": 1.3}, {"amplitude": 0.5, "period": 7}]})
    angles = math.tau * 0.1 * np.arange(1, 101)
    assert readings(emulator, 100) == pytest.approx(50 + 2 * np.sin(angles / 1.3) + 0.5 * np.sin(angles / 7))
    assert emulator.pv_extremes == (50, 50)


def test_a_wandering_load_has_its_deviation_and_correlation_time():
    taken = readings(exact(UNITY, load={"wander": 3, "wander_time": 0.5}), 20_000)
    assert np.std(taken) == pytest.approx(3, rel=0.04)
    assert correlation(taken, 5) == pytest.approx(math.exp(-1), abs=0.04)


def test_a_cycling_load_passes_through_the_plant():
    emulator = exact(INTEGRATOR, load={"cycles": [{"amplitude": 3, "period": 0.7}]})
    frequency, times = math.tau / 0.7, 0.1 * np.arange(1, 31)
    assert readings(emulator, 30) == pytest.approx(50 + 3 / frequency * (1 - np.cos(frequency * times)))


def test_a_run_depends_on_its_seed_and_not_on_how_time_is_sliced():
    def ending(slices, seed):
        emulator = exact(mode="auto", gains={"kc": 1, "ti": 8}, seed=seed, warm_up=3, **EVERY_FLAW)
        emulator.write({"sp": 56})
        for time in np.linspace(0, 30, slices + 1):
            emulator.advance_to(time)
        return emulator.true_pv, emulator.output, emulator.read()["pv"]

    assert ending(1, seed=4) == pytest.approx(ending(977, seed=4), abs=1e-6)
    assert ending(1, seed=4) != pytest.approx(ending(1, seed=5), abs=1e-3)


def test_each_random_flaw_has_a_stream_of_its_own():
    flaws = {
        "noise": 1,
        "sensor": {"coloured_noise": 1, "correlation_time": 0.01},
        "load": {"wander": 1, "wander_time": 0.01},
    }
    alone = [np.array(readings(exact(UNITY, **{key: flaws[key]}), 500)) - 50 for key in flaws]
    assert readings(exact(UNITY, **flaws), 500) == pytest.approx(50 + sum(alone))
    assert np.abs(np.corrcoef(alone) - np.eye(3)).max() < 0.2


@pytest.mark.parametrize(("pv", "slopes"), [(7, 2 * 0.6), (6.4, 0.5 * 0.6), (11, 2 * 2 / 45)])
def test_linearised_has_the_slopes_the_damping_and_half_of_each_hold(pv, slopes):
    emulator = exact(
        pv=7,
        actuator={"curve": HEAT_AND_COOL, "cycle_time": 1},
        sensor={"curve": TITRATION, "damping": 3, "update_time": 4},
    )
    s = 0.2j
    assert emulator.linearised(pv).at(s) == pytest.approx(
        slopes * LAG.at(s) * cmath.exp(-2.5 * s) / (3 * s + 1)
    )


def test_the_true_family_is_seen_through_the_instruments():
    flaws = {"actuator": {"curve": [[0, 0], [100, 50]]}, "sensor": {"curve": [[0, 0], [10, 30]]}}
    plants = {"plant": None, "plants": {"low": "2/(s+1)", "high": "4/(s+1)"}}
    loops = [
        rig_loop("conveyor", experiment={"setpoints": None, "outputs": [40]}, emulator=flaws),
        expression_loop("", 1, emulator=flaws | plants),
        expression_loop("", 1, emulator=flaws | plants | {"plant_pvs": {"low": 30, "high": 60}}),
    ]
    members = [member for loop in loops for member in true_family(loop, build_emulator(loop))]
    assert [member.plant.gain for member in members] == pytest.approx([1.65, 3, 6, 3, 6])
    assert members[0].plant.delay == pytest.approx(8 / (1 - 0.005 * 20))


@pytest.mark.parametrize(
    ("rig", "keys", "pv"),
    [("tank", {}, 0), ("conveyor", {}, 0), ("boiler", {}, 10), ("recycle", {}, 10), ("level", {"pv": 0}, 0)],
)
def test_a_cold_start(rig, keys, pv):
    emulator = shipped(rig, mode="manual", output=0, gains={"kc": 0}, setpoint=50, **keys)
    run(emulator, 200)
    assert emulator.pv_extremes == pytest.approx((pv, pv))
    assert emulator.manual
    assert [emulator.read()[signal] for signal in ("out", "p", "i", "d", "sp")] == [0, 0, 0, 0, 50]


def test_a_loop_is_found_swinging_at_its_ultimate_period():
    # With the half scan, exp(-2 s) / s has an ultimate gain of pi / 4 and a period of 8 s.
    plant = delayed_ratio(1.95, (1.0,), (1.0, 0.0))
    keys = {"mode": "auto", "gains": {"kc": math.pi / 4}, "initial_offset": 2, "initial_offset_time": 1}
    emulator, longer = exact(plant, warm_up=40, **keys), exact(plant, **keys)
    assert (emulator.time, emulator.read()["uptime"]) == (0, 0)
    assert emulator.pv_extremes == (run(longer, 40),) * 2
    taken = np.array(readings(emulator, 160))
    assert np.ptp(taken) > 2
    assert taken[80:] == pytest.approx(taken[:80], abs=0.02)
    assert sum((a - taken.mean()) * (b - taken.mean()) < 0 for a, b in pairwise(taken)) == 4


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"actuator": {"backlash": -1}}, "actuator.backlash: it must be greater"),
        ({"actuator": {"slew_rate": 0}}, "actuator.slew_rate: it must be greater than 0"),
        ({"actuator": {"sticktion": 1}}, "actuator.sticktion: unknown key; did you mean stiction"),
        ({"actuator": {"cycle_time": 1e-4}}, "actuator.cycle_time: it must be at least 0.0025 s"),
        (
            {"output": 90, "actuator": {"cycle_time": 1, "curve": HEAT_AND_COOL}},
            "actuator.cycle_time: switching between 0 and 100 cannot give the drive of 130",
        ),
        ({"actuator": {"curve": [[0, 0]]}}, "actuator.curve: it needs 2 to 64 points"),
        ({"actuator": {"curve": [[k, k] for k in range(65)]}}, "actuator.curve: it needs 2 to 64 points"),
        ({"actuator": {"curve": [[0, 5], [1, 4]]}}, "actuator.curve: it must never fall"),
        ({"actuator": {"curve": [[0, 0], [9, 9], [10, 9]]}}, "actuator.curve: .* 49.4975, which the curve"),
        ({"sensor": {"curve": [[1, 0], [1, 4]]}}, "sensor.curve: the first number must rise"),
        ({"sensor": {"curve": [[0, 4], [1, 4]]}}, "sensor.curve: it must rise somewhere"),
        ({"sensor": {"curve": [[0, 0], [1e-300, 1]]}}, "sensor.curve: its slope must be at most"),
        ({"sensor": {"curve": [[0, 0], [1]]}}, r"sensor.curve\[1\]\[1\]: a value is missing"),
        ({"pv": 1, "sensor": {"curve": [[0, 2], [1, 2], [9, 9]]}}, "sensor.curve: .* at 1, which the curve"),
        ({"sensor": {"coloured_noise": 1}}, "sensor: coloured_noise needs a correlation_time"),
        ({"sensor": {"damping": "3"}}, "sensor.damping: it must be a valid number"),
        ({"sensor": {"ripple": [{"amplitude": 1, "period": 1e-300}]}}, r"sensor.ripple\[0\].period: "),
        ({"load": {"wander": 1}}, "load: wander needs a wander_time"),
        ({"load": {"cycles": [{"amplitude": 1, "period": 1}] * 17}}, "load.cycles: it must have at most 16"),
        ({"warm_up": 1e9}, "warm_up: must be at most 1000000 scans"),
    ],
)
def test_a_bad_value_is_refused_by_its_key(keys, cause):
    with pytest.raises(InputError, match=f"emulator.{cause}"):
        build_emulator(rig_loop("tank", emulator=keys))
