"""The predictor, set against an emulated plant that is like its model, or is not."""

import numpy as np
import pytest

from firmware_sim.faults import Fault
from hil.guard import Trace
from hil.model.actuator import Actuator
from hil.model.disturbance import Disturbance
from hil.model.expression import parse_plant
from hil.model.prediction import Model, Predictor, trend
from hil.model.process import Process
from hil.workflows.live.emulation import build_emulator
from tests.support.plants import expression_loop

LAGS, NOISE = "1.4*exp(-4*s)/((12*s+1)*(2*s+1))", 0.05
STEPS = [0, 6, -8, 5, -6, 8, -4, 7, -8, 6]  # each is held for 0.45 periods


class Follower:
    def __init__(self, text=LAGS, actuator=None, **emulator):
        plant = parse_plant(text)
        self.period = plant.ultimate_period
        self.sample = self.period / 40
        settings = {"noise": NOISE, "actuator": actuator or {}, **emulator}
        self.emulator, self.trace = (
            build_emulator(expression_loop(text, self.sample, emulator=settings)),
            Trace(),
        )
        self.trace.add_move(0.0, 50.0)
        process = Process(plant, Disturbance(NOISE), Actuator(**actuator or {}))
        self.predictor = Predictor([Model(process, 8.0, self.period, 0.01)], self.trace.moves_since)

    def play(self, steps):
        for step in steps:
            self.emulator.write({"out": 50 + step})
            self.trace.add_move(self.emulator.time, 50 + step)
            for _ in range(18):
                self.emulator.advance_to(self.emulator.time + self.sample)
                self.predictor.observe(self.emulator.time, self.emulator.read()["pv"])


@pytest.mark.parametrize(
    "follower",
    [
        {},
        {"text": "0.1*exp(-3*s)/(s*(2*s+1))"},
        {"text": "0.9*exp(-20*s)/(2*s+1)"},
        {"text": "(1-3*s)/((4*s+1)^2)"},
        {"actuator": {"backlash": 3.0, "slew_rate": 2.0}},
        {"initial_offset": 10, "initial_offset_time": 10},
        {"faults": [{"kind": "load", "value": 3}]},
    ],
    ids=["lags", "integrator", "dead time", "inverse", "actuator", "not at rest", "load"],
)
def test_the_course_is_foreseen(follower):
    run = Follower(**follower)
    run.play(STEPS)
    now = run.emulator.time
    times = now + run.sample * np.arange(1, 31)
    foreseen = run.predictor.course(times, (np.array([now]), np.array([42.0])))
    run.emulator.write({"out": 42})
    truth = [run.emulator.advance_to(time) or run.emulator.true_pv for time in times]
    assert np.abs(foreseen - truth).max() < 0.06 * np.ptp(truth) + 3 * NOISE
    assert run.predictor.surprised_at < now - 2 * run.period


@pytest.mark.parametrize(
    ("fault", "share"),
    [
        (None, 1),
        ({"kind": "actuator_dead"}, 0),
        ({"kind": "reversed"}, -1),
        ({"kind": "gain_change", "value": 2}, 2),
    ],
)
def test_the_answer_tells_a_dead_plant_from_one_that_has_changed(fault, share):
    run = Follower()
    run.play(STEPS[:5])
    began = run.emulator.time
    if fault:
        run.emulator.inject(Fault(at=began, **fault))
    run.play(STEPS[5:])
    answer = run.predictor.answer(began + run.period / 2, afresh=True)
    assert answer.share == pytest.approx(share, abs=0.1)
    assert (run.predictor.surprised_at > began) == bool(fault)


def test_the_reach_takes_in_what_is_in_the_pipe_and_a_load_that_no_model_has():
    run = Follower("0.9*exp(-20*s)/(2*s+1)")
    run.play([0, 0, 0, 8])
    assert (
        run.emulator.true_pv < 51 < 50 + 0.9 * 8 < run.predictor.reach(run.emulator.time, 22, NOISE)[1] < 59.5
    )
    run = Follower()
    run.play([0, 0, 0])
    run.emulator.inject(Fault(kind="load", value=20, at=run.emulator.time))
    run.play([0])
    highest = run.predictor.reach(run.emulator.time, 6, NOISE)[1]
    run.emulator.advance_to(run.emulator.time + 4)
    assert highest > run.emulator.true_pv > 55


def test_a_trend_ends_where_the_measurement_levels_off():
    assert trend(10, 8, 4, 0.01) == pytest.approx(9)
    assert trend(10, 10, 4, 0.01) < 0.2
    assert trend(10, 9.99, 9.98, 0.01) == 0


@pytest.mark.parametrize("is_dead", [False, True])
def test_noise_in_the_outputs_that_are_read_does_not_make_a_plant_seem_weak(is_dead):
    """A block that scans between readings shows one of its noisy outputs, and the plant gets their mean."""
    run, chance = Follower(), np.random.default_rng(5)
    if is_dead:
        run.emulator.inject(Fault(kind="actuator_dead"))
    for k in range(4000):
        out = 50 + (1.5 if is_dead else 0.15) * (-1) ** (k // 40)
        run.emulator.write({"out": out})
        run.trace.add_move(run.emulator.time, out + 3 * chance.standard_normal())
        run.emulator.advance_to(run.emulator.time + run.sample)
        run.predictor.observe(run.emulator.time, run.emulator.read()["pv"], 3.0)
    assert (run.predictor.strength(0.0).over_the_weakest(3) < 0.5) == is_dead
