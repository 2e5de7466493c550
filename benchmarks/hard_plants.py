"""Interval families and unstable plants: the goal must hold on every member, or the run must decline."""

import math
import random
import tempfile

from hil.design.choice import choose
from hil.design.goal import Goal
from hil.model.expression import parse_plant
from hil.model.family import Member
from hil.model.pid import Structure
from tests.support.plants import expression_loop, on_truth, tuned

STEP = 10.0
TOLERANCE = 1.05  # as 1.68 is to 1.6
SHAPES = (
    "K*exp(-L*s)/(4*T*s+1)",
    "K*exp(-3*L*s)/(T*s+1)^2",
    "K*exp(-L*s)/(s*(T*s+1))",
    "K*(1-L*s)/(2*T*s+1)^3",
    "K*exp(-0.5*L*s)/((T*s)^2+1.2*T*s+1)",
)
SPREADS = (0.1, 0.2, 0.3, 0.4)
UNSTABLE = (
    *(f"exp(-{delay}*s)/(10*s-1)" for delay in (0.3, 0.6, 1, 1.5, 2.5, 5)),
    "exp(-0.5*s)/((10*s-1)*(2*s+1))",
    "2*exp(-0.2*s)/((5*s-1)*(0.5*s+1))",
    "exp(-0.5*s)/((5*s-1)*(2*s+1)*(0.5*s+1))",
    "(1-0.5*s)/((20*s-1)*(s+1))",
)
UNSTABLE_GOAL = 2.0  # an unstable plant with dead time cannot have peaks as low as a stable one
# Four of the eight corners, with every pair of signs present.
CORNERS = ((1, 1, -1), (-1, -1, -1), (1, -1, 1), (-1, 1, 1))


def family_loop(shape, spread, seed):
    members = {}
    for signs in CORNERS:
        text = shape
        for name, sign in zip("KLT", signs, strict=True):
            text = text.replace(name, f"{1 + sign * spread:g}")
        members["".join("p" if sign > 0 else "m" for sign in signs)] = text
    nominal = parse_plant(shape, dict.fromkeys("KLT", 1.0)).ultimate
    period, swing = 2 * math.pi / nominal.frequency, STEP / nominal.gain
    return expression_loop(
        None,
        period / 50,
        limits={"pv": [-50 * swing, 50 * swing], "duration": 400 * period},
        experiment={"conditions": list(members)},
        goal={"output_noise": 1e9},
        emulator={"plant": None, "plants": members, "noise": 0.02 * swing, "seed": seed},
    )


def unstable_loop(expression, seed):
    """It is found in automatic, on gains that hold it but are slow."""
    plant = parse_plant(expression)
    period, swing = 2 * math.pi / plant.phase_crossover, STEP * abs(plant.at(plant.phase_crossover))
    structure = Structure(scan_time=period / 50, b=1.0)
    held = choose([Member(plant)], structure, Goal(method="optimal", max_sensitivity=1.5)).verdict.pid
    return expression_loop(
        expression,
        period / 50,
        limits={
            "pv": [-50 * swing, 50 * swing],
            "out": [-100, 200],
            "step": 6 * STEP,
            "duration": 200 * period,
        },
        experiment={"excite": "setpoint"},
        goal={"max_sensitivity": UNSTABLE_GOAL, "output_noise": 1e9},
        emulator={
            "noise": 0.02 * swing,
            "seed": seed,
            "mode": "auto",
            "gains": {"kc": 0.9 * held.kc, "ti": min(1.5 * held.ti, 40 * period), "td": 0.8 * held.td},
        },
    )


def trial(task):
    case, seed, url = task
    seed = random.Random(f"{case} {seed}").randrange(2**31)
    loop = unstable_loop(case, seed) if isinstance(case, str) else family_loop(*case, seed)
    with tempfile.TemporaryDirectory() as folder:
        run, _ = tuned(loop, folder, url=url)
    if run.status != "proposed":
        return case, run.reason, math.nan
    truths = loop.emulator.get("plants", {"": case}).values()
    peaks = [on_truth(run.design.new.gains, parse_plant(t), loop.sample_time).max_sensitivity for t in truths]
    return case, None, max(peaks) / loop.goal.max_sensitivity


def report_hard_plants(pool, seeds, url):
    met = True
    families = [(shape, spread) for shape in SHAPES for spread in SPREADS]
    for title, cases in (("interval families", families), ("unstable plants", UNSTABLE)):
        results = list(pool.map(trial, [(case, seed, url) for seed in seeds for case in cases]))
        ratios = [ratio for _, reason, ratio in results if reason is None]
        held = sum(ratio <= TOLERANCE for ratio in ratios)
        print(f"\n{title}: {len(results)} runs, {len(ratios)} tuned, {held} hold the goal on every member")
        print(f"worst true peak over the goal: {max(ratios, default=math.nan):.3f}")
        for case, reason, ratio in results:
            if reason or ratio > TOLERANCE:
                print(f"  {case}: {reason or f'{ratio:.3f} times the goal'}")
        met &= held == len(ratios)
    print("targets met" if met else "TARGET MISSED")
    return met
