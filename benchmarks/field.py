"""Whole runs of `tune --apply` on healthy loops with the flaws of real ones, judged on the true plant.

    python -m benchmarks.field --rigs tank boiler --flaws stiction wander --seeds 1 2 3

The seed draws the size of each flaw from a range. Sizes are relative to the rig's `Scale`.
"""

import argparse
import math
import random
import statistics
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from firmware_sim.field.linearisation import with_instruments
from firmware_sim.rigs import new_rig
from hil.config.gains import NO_GAINS
from hil.config.loop_file import Loop
from hil.config.toml_file import validated
from hil.errors import EXIT_CODES
from hil.model.family import Member
from hil.model.pid import Pid
from hil.model.plant import Plant
from hil.model.quasi import Quasi
from hil.workflows.design import design_for_device
from hil.workflows.inputs import with_goal
from hil.workflows.live.emulation import emulator_config
from tests.support.plants import merged, on_truth, plant_of, rig_tables, tuned

RIGS = ("tank", "level", "conveyor", "boiler")
SETPOINT = 50.0
SAMPLES_A_PERIOD = (40, 60)
DURATION = 100  # ultimate periods that a run may take

TRUE_MS_LIMIT = 1.8
IAE_LIMIT = 2.0  # times that of the optimal design for the true plant
SLEWING_IAE_LIMIT = 4.0  # a slow actuator calls for softer gains than the linear optimum
LEAST_SHARE_GOOD = 0.95
MOST_MEDIAN_PERIODS = 14.0
VERDICTS = ("good", "fragile", "sluggish", "parked", "reverted", "gave up")
VERDICT_OF_EXIT_CODE = {6: "reverted", 7: "parked"}


class Scale(NamedTuple):
    """Of the rig without flaws, at the set-point."""

    plant: Plant
    period: float  # the ultimate one, seconds
    sample_time: float
    step: float  # limits.step
    swing: float  # the amplitude of the PV under a sine of `step` with that period
    output: float  # at rest
    noise: float


class Outcome(NamedTuple):
    rig: str
    flaw: str
    seed: int
    verdict: str
    periods: float  # the whole plant time, in ultimate periods
    max_sensitivity: float | None  # true, of gains that were applied
    iae_ratio: float | None
    words: str


# Each flaw takes the scale and `draw(low, high)`, and gives its changes to the loop file.


def emulator(**keys):
    return {"emulator": keys}


def backlash(scale, draw):
    return emulator(actuator={"backlash": draw(0.1, 0.3) * scale.step})


def stiction(scale, draw):
    gap = draw(0.06, 0.18) * scale.step
    return emulator(actuator={"stiction": gap, "backlash": draw(0.0, 1.2) * gap})


def slew_rate(scale, draw):
    return emulator(actuator={"slew_rate": scale.step / (draw(0.12, 0.3) * scale.period)})


def cycle_time(scale, draw):
    return emulator(actuator={"cycle_time": draw(0.04, 0.09) * scale.period})


def actuator_curve(scale, draw):
    """Heating against cooling: below a corner near the resting point, the output does less."""
    corner = scale.output + draw(-0.3, 0.3) * scale.step
    points = [[corner - 1, corner - draw(0.4, 0.7)], [corner, corner], [corner + 1, corner + 1]]
    return emulator(actuator={"curve": points})


def damping(scale, draw):
    """The raw noise is as much larger as the filter takes away, which is why it was turned on."""
    lag = draw(0.04, 0.12) * scale.period
    return emulator(sensor={"damping": lag}, noise=scale.noise * math.sqrt(2 * lag / scale.sample_time))


def coloured_noise(scale, draw):
    size, time = draw(0.03, 0.08) * scale.swing, draw(0.1, 0.6) * scale.period
    return emulator(sensor={"coloured_noise": size, "correlation_time": time})


def update_time(scale, draw):
    return emulator(sensor={"update_time": draw(0.07, 0.16) * scale.period})


def deadband(scale, draw):
    return emulator(sensor={"deadband": draw(0.06, 0.16) * scale.swing})


def ripple(scale, draw):
    sine = {"amplitude": draw(0.08, 0.22) * scale.swing, "period": draw(0.12, 0.35) * scale.period}
    return emulator(sensor={"ripple": [sine]})


def sensor_curve(scale, draw):
    """As for pH: steepest about the set-point."""
    low, high = (SETPOINT + side * draw(0.4, 1.2) * scale.swing for side in (-1, 1))
    points = [[low - 1, low - draw(0.35, 0.7)], [low, low], [high, high], [high + 1, high + draw(0.35, 0.7)]]
    return emulator(sensor={"curve": points})


def wander(scale, draw):
    return emulator(
        load={"wander": draw(0.05, 0.14) * scale.step, "wander_time": draw(1.5, 6) * scale.period}
    )


def cycles(scale, draw):
    sine = {"amplitude": draw(0.1, 0.25) * scale.step, "period": draw(1.8, 5) * scale.period}
    return emulator(load={"cycles": [sine]})


def quantum(scale, draw):
    """The noise is too small to dither it."""
    size = draw(0.08, 0.2) * scale.swing
    return emulator(quantum=size, noise=draw(0.0, 0.1) * size)


def cold_start(scale, draw):
    """The limits are widened to take in the resting point."""
    start = emulator(mode="manual", output=0, gains={"kc": 0}, setpoint=SETPOINT)
    return start | {"limits": {"pv": [-draw(5, 15), 85]}, "experiment": {"setpoints": [SETPOINT]}}


def swinging(scale, draw):
    """A PI just short of the stability limit, some periods after an upset."""
    ti, plant = draw(1.2, 2.5) * scale.period, scale.plant.delayed(scale.sample_time / 2)
    with_pi = Plant(
        plant.numerator * Quasi.polynomial([ti, 1]), plant.denominator * Quasi.polynomial([ti, 0])
    )
    return emulator(
        gains={"kc": draw(0.82, 0.96) * with_pi.ultimate.gain, "ti": ti},
        initial_offset=math.copysign(draw(0.4, 0.8) * scale.step, draw(-1, 1)),
        initial_offset_time=scale.period / 2,
        warm_up=draw(0.5, 1.5) * scale.period,
    )


def mild_mix(scale, draw):
    gap = draw(0.02, 0.06) * scale.step
    return emulator(
        quantum=draw(0.01, 0.03) * scale.swing,
        actuator={"stiction": gap, "backlash": draw(0.5, 1.5) * gap},
        sensor={
            "damping": draw(0.01, 0.04) * scale.period,
            "coloured_noise": draw(0.01, 0.03) * scale.swing,
            "correlation_time": draw(0.1, 0.6) * scale.period,
            "ripple": [
                {"amplitude": draw(0.02, 0.05) * scale.swing, "period": draw(0.12, 0.35) * scale.period}
            ],
        },
        load={"wander": draw(0.02, 0.06) * scale.step, "wander_time": draw(1.5, 6) * scale.period},
    )


FLAWS = {"none": lambda scale, draw: {}} | {
    flaw.__name__: flaw
    for flaw in (
        backlash,
        stiction,
        slew_rate,
        cycle_time,
        actuator_curve,
        damping,
        coloured_noise,
        update_time,
        deadband,
        ripple,
        sensor_curve,
        wander,
        cycles,
        quantum,
        cold_start,
        swinging,
        mild_mix,
    )
}
# With its pump off, `level` is dry, and shows no response until the output is several steps higher.
LEFT_OUT = {("level", "cold_start")}


def scale_of(rig, samples_a_period):
    physics, step = new_rig(rig), rig_tables(rig)["limits"]["step"]
    plant = plant_of(physics.linearised(SETPOINT))
    period, swing = plant.ultimate_period, step / plant.ultimate.gain
    sample_time = float(f"{period / samples_a_period:.3g}")
    return Scale(plant, period, sample_time, step, swing, physics.resting_drive(SETPOINT), physics.noise)


def loop_for(rig, flaw, seed):
    """The loop, and its scale."""
    chance = random.Random(f"{rig} {flaw} {seed}")
    scale = scale_of(rig, chance.uniform(*SAMPLES_A_PERIOD))
    tables = {
        "sample_time": scale.sample_time,
        "device": {"pid": {"scan_time": scale.sample_time}},
        "limits": {"duration": DURATION * scale.period},
        "experiment": {"setpoints": None, "conditions": None},
        "goal": {"style": None, "overshoot": None, "settling_time": None},
        "emulator": {"seed": chance.randrange(2**31)},
    }
    changes = FLAWS[flaw](scale, chance.uniform)
    return validated(Loop, merged(rig_tables(rig, **tables), changes)), scale


def steepest_slope(curve):
    return max((y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(curve)) if curve else 1.0


def true_plant(rig, loop):
    config = emulator_config(loop)
    gain = steepest_slope(config.actuator.curve) * steepest_slope(config.sensor.curve)
    return plant_of(with_instruments(new_rig(rig).linearised(SETPOINT), gain, config.actuator, config.sensor))


def judge(pid, plant, loop, noise):
    """The verdict, the true peak sensitivity, and the load IAE over that of the optimal design."""
    optimal, _ = design_for_device(
        [Member(plant, noise=noise)], with_goal(loop, {"method": "optimal"}), NO_GAINS
    )
    truth, best = (
        on_truth(gains, plant, loop.scan_time, loop.device.pid.derivative_filter)
        for gains in (pid, optimal.new.gains)
    )
    ratio = truth.load_iae / best.load_iae
    limit = SLEWING_IAE_LIMIT if emulator_config(loop).actuator.slew_rate else IAE_LIMIT
    verdict = "fragile" if truth.max_sensitivity > TRUE_MS_LIMIT else "sluggish" if ratio > limit else "good"
    return verdict, truth.max_sensitivity, ratio


def trial(rig, flaw, seed):
    """One whole run."""
    loop, scale = loop_for(rig, flaw, seed)
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        run, truth = tuned(loop, folder, apply=True)
        if run.status == "applied":
            verdict, *figures = judge(Pid(*truth.gains), true_plant(rig, loop), loop, scale.noise)
        else:
            verdict, figures = VERDICT_OF_EXIT_CODE.get(EXIT_CODES[run.status], "gave up"), (None, None)
    words = run.reason or " ".join(run.warnings)
    return Outcome(rig, flaw, seed, verdict, truth.time / scale.period, *figures, words)


def row(outcome, verbose):
    rig, flaw, seed, verdict, periods, peak, ratio, words = outcome
    figures = f"{'-':>5} {'-':>5}" if peak is None else f"{peak:5.2f} {ratio:5.2f}"
    line = f"{rig:9}{flaw:15}{seed:4} {verdict:9}{figures} {periods:7.1f}  {words if verbose else words[:80]}"
    if verbose:
        line += f"\n    {loop_for(rig, flaw, seed)[0].emulator}"
    return line.rstrip()


def report(outcomes):
    """Prints the summary, and says whether every target is met."""
    counts = Counter(outcome.verdict for outcome in outcomes)
    # A run that gives up early must not shorten the median.
    times = [outcome.periods for outcome in outcomes if outcome.max_sensitivity is not None]
    median = statistics.median(times or [math.inf])
    print(f"\n{len(outcomes)} runs: " + ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS))
    print(f"Those that applied gains took a median of {median:.1f} ultimate periods.")
    met = (
        counts["good"] >= LEAST_SHARE_GOOD * len(outcomes)
        and not (counts["parked"] or counts["fragile"])
        and median <= MOST_MEDIAN_PERIODS
    )
    print("targets met" if met else "TARGET MISSED")
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rigs", nargs="+", default=RIGS, choices=RIGS)
    parser.add_argument("--flaws", nargs="+", default=[*FLAWS], choices=[*FLAWS])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="show whole reasons and the emulator's keys")
    options, outcomes = parser.parse_args(), []
    cases = [
        (rig, flaw, seed)
        for flaw in options.flaws
        for rig in options.rigs
        for seed in options.seeds
        if (rig, flaw) not in LEFT_OUT
    ]
    if not cases:
        parser.error("these flaws do not apply to these rigs")
    print(f"{'rig':9}{'flaw':15}seed {'verdict':9}{'Ms':>5} {'IAE':>5} periods")
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome in pool.map(trial, *zip(*cases, strict=True)):
            outcomes.append(outcome)
            print(row(outcome, options.verbose), flush=True)
    raise SystemExit(0 if report(outcomes) else 1)


if __name__ == "__main__":
    main()
