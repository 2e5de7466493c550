"""Readings of the emulator's PID at work, as a run would take them, with no experiment before them."""

import math
import random

import numpy as np

from drivers.device import AUTO, MANUAL, Reading, gains_in
from hil.experiment.law import LawQuestion, record_of
from hil.guard.trace import Trace
from hil.model.expression import parse_plant
from hil.workflows.live.emulation import build_emulator, true_family
from tests.support.plants import expression_loop, merged

PLANTS = (
    "1.5*exp(-8*s)/(60*s+1)",
    "exp(-12*s)/((240*s+1)*(25*s+1))",
    "0.9*exp(-20*s)/(4*s+1)",
    "0.02*exp(-5*s)/s",
    "-2*exp(-s)/((8*s+1)*(2*s+1))",
)


def drawn_loop(seed, **changes):
    """A healthy loop: any plant, pace, noise and resolution, with a PI or a PID."""
    chance = random.Random(seed)
    plant = parse_plant(text := chance.choice(PLANTS))
    period, ultimate = 2 * math.pi / plant.phase_crossover, 1 / abs(plant.at(plant.phase_crossover))
    sample = period / chance.choice((15, 30, 60, 150))
    scan, noise = (
        sample / chance.choice((0.5, 1, 2, 5, 20)),
        chance.choice((0, 0.003, 0.02, 0.06)) * 10 / ultimate,
    )
    ti = period * (0.3 if text == PLANTS[2] else chance.uniform(1, 3))
    td = chance.choice((0, period / 10)) * (text != PLANTS[2])
    controller = {"gateway_poll": 3 * sample} if chance.random() < 0.15 and sample < period / 20 else {}
    pid = {"action": "reverse" if plant.sign > 0 else "direct", "scan_time": scan}
    if scan < sample and chance.random() < 0.3:
        controller["pid"] = {"scan_time": pid.pop("scan_time")}
    counts = {"type": "int16", "scale": chance.choice((0.01, 0.1))}
    tables = {
        "device": {
            "pid": pid,
            "registers": dict.fromkeys(("pv", "sp", "out"), counts) if chance.random() < 0.3 else {},
        },
        "emulator": {
            "mode": "auto",
            "noise": noise,
            "seed": chance.randrange(2**31),
            "gains": {"kc": ultimate * chance.uniform(0.1, 0.35), "ti": ti, "td": td},
            "controller": controller,
        },
    }
    return expression_loop(text, sample, **merged(tables, changes))


def question_after(loop, scene, *, skew=0.0):
    """`scene` is "calm", with no model yet, "resting", "hand-back", "trial" or "waves" of the set-point.

    The output is read `skew` samples after the measurement.
    """
    emulator, trace, sample = build_emulator(loop), Trace(), loop.sample_time
    family = true_family(loop, emulator)
    period, kc = 2 * math.pi / family[0].plant.phase_crossover, abs(emulator.gains.kc)

    def watch(seconds):
        for moment in emulator.time + sample * np.arange(1, round(seconds / sample) + 1):
            emulator.advance_to(moment - skew * sample)
            pv = emulator.read()["pv"]
            emulator.advance_to(moment)
            trace.add(Reading(moment, emulator.read() | {"pv": pv}))

    emulator.advance_to(period)
    watch(20 * sample)
    if scene == "resting":
        watch(period)
    elif scene == "hand-back":
        for values, seconds in (
            ({"mode": MANUAL}, 0.1),
            ({"out": 58}, 0.5),
            ({"out": 50}, 0.1),
            ({"mode": AUTO}, 2),
        ):
            emulator.write(values)
            watch(max(seconds * period, 2 * sample))
    elif scene == "trial":
        for setpoint in (50 + min(5 / kc, 4), 50):
            emulator.write({"sp": setpoint})
            watch(3 * period)
    elif scene == "waves":
        for count, periods in enumerate((2, 3, 2.3, 3.4, 3.7, 3.6, 3.9, 4.4, 3.5, 4)):
            emulator.write({"sp": 50 + (-1) ** count * min(2 ** (count // 2), 4)})
            watch(periods * period)
    gains = gains_in(emulator.registers())
    return LawQuestion(record_of(trace, loop), loop, gains, () if scene == "calm" else family)
