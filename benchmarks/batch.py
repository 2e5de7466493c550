"""The product's real run on the 133 standard plants, blind, judged on the true plant.

    python -m benchmarks.batch --seeds 101 102 103

The plants are in batch.json. See docs/benchmarks.md for the method.
"""

import argparse
import math
import random
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.hard_plants import report_hard_plants
from hil.design.methods.classical import ziegler_nichols_from
from hil.model.expression import parse_plant
from hil.model.plant import UltimatePoint
from hil.workflows.live.emulation import build_emulator
from tests.support.cases import batch_plants
from tests.support.plants import expression_loop, on_truth, tuned
from tests.support.stage import RememberingWorker

STEP = 10.0
SAMPLES_A_PERIOD = 50
TRUE_MS_LIMIT = 1.68
RIVALS = ("ziegler-nichols", "amigo", "simc", "harmonic")
# Noise, disturbances, and the targets: most declined, IAE median and 90th, periods median and worst.
CONDITIONS = {
    "quiet": (0.02, False, (0, 1.03, 1.10, 4, 8)),
    "noisy": (0.10, False, (0, 1.10, 1.30, 7, 15)),
    "rough": (0.10, True, (5, 1.20, 1.60, 10, 25)),
}


def loop_for(case, condition, seed):
    share, disturbed, _ = CONDITIONS[condition]
    period = case["ultimate_period"]
    swing = STEP * abs(parse_plant(case["plant"]).at(2 * math.pi / period))
    chance = random.Random(f"{case['id']} {seed}")
    emulator = {"noise": share * swing, "seed": chance.randrange(2**31)}
    if disturbed:
        load = {
            "kind": "load",
            "at": chance.uniform(1.5, 3.5) * period,
            "value": chance.choice((-1, 1)) * STEP / 4,
        }
        emulator |= {
            "quantum": share * swing,
            "initial_offset": chance.choice((-1, 1)) * STEP / 2,
            "initial_offset_time": period / 2,
            "faults": [load],
        }
    return expression_loop(
        case["plant"],
        period / SAMPLES_A_PERIOD,
        limits={"pv": [-200 * swing, 200 * swing], "duration": 100 * period},
        goal={"output_noise": 1e9},
        emulator=emulator,
    )


def classic_relay(loop):
    """Five cycles of a plain relay, read by the describing function. Gives the gains and the time taken."""
    emulator, sample = build_emulator(loop), loop.sample_time
    hysteresis, home, rest = 2 * loop.emulator["noise"], emulator.read()["pv"], emulator.output
    push, rises, readings = 1, [], []
    while len(rises) < 6 and emulator.time < 5 * loop.limits.duration:
        emulator.write({"out": rest + push * STEP})
        emulator.advance_to(emulator.time + sample)
        readings.append(emulator.read()["pv"] - home)
        if push * np.median(readings[-3:]) > hysteresis:
            push = -push
            rises += [len(readings)] * (push < 0)
    if len(rises) < 6:
        return None, emulator.time
    amplitude = np.ptp(readings[rises[2] :]) / 2
    frequency = 2 * math.pi * 3 / ((rises[5] - rises[2]) * sample)
    return ziegler_nichols_from(
        UltimatePoint(frequency, 4 * STEP / (math.pi * amplitude)), "pid"
    ), emulator.time


def trial(task):
    case, condition, seed, url, with_trial = task
    loop, period = loop_for(case, condition, seed), case["ultimate_period"]
    with tempfile.TemporaryDirectory() as folder:
        worker = RememberingWorker()  # both runs are the same until the last wave is over
        run, _ = tuned(loop, folder, url=url, worker=worker)
        whole = tuned(loop, folder, url=url, worker=worker, apply=True)[0] if with_trial else None
    gains = {"hil": run.design.new.gains if run.status == "proposed" else None}
    gains |= {
        name: run.design.compared[name].gains for name in RIVALS if run.design and name in run.design.compared
    }
    if "harmonic" in gains and run.design.compared["harmonic"].misses:
        del gains["harmonic"]  # alone, it would have declined
    gains["ziegler-nichols"], relay_time = classic_relay(loop)
    results = {}
    for name, pid in gains.items():
        if pid is not None:
            truth = on_truth(pid, parse_plant(case["plant"]), loop.sample_time)
            time = relay_time if name == "ziegler-nichols" else run.manual_time
            results[name] = (truth.max_sensitivity, truth.load_iae / case["load_iae"], time / period)
    model = run.points[0].model.expression if run.points else ""
    outcome = {"id": case["id"], "seed": seed, "reason": run.reason, "model": model, "results": results}
    return outcome | {"whole": whole and (whole.status, whole.plant_time / period, whole.reason)}


def report(condition, trials, seeds, verbose):
    """Prints the table, and says whether every target is met."""
    print(f"\n{condition}: {len(trials)} runs")
    print(f"{'method':16} tuned  Ms<=1.68  worst Ms  unstable  IAE 50% 90%  periods 50% max")
    for name in ("hil", *RIVALS):
        ms, iae, periods = np.array([each["results"][name] for each in trials if name in each["results"]]).T
        figures = (*np.quantile(iae, [0.5, 0.9], method="higher"), np.median(periods), periods.max())
        print(
            f"{name:16} {ms.size:5} {np.sum(ms <= TRUE_MS_LIMIT):9} {ms.max():9.3g} {np.isinf(ms).sum():9}"
            f"  {figures[0]:7.3f} {figures[1]:.3f}  {figures[2]:7.1f} {figures[3]:6.1f}"
        )
        if name == "hil":
            declined = max(
                sum("hil" not in t["results"] for t in trials if t["seed"] == seed) for seed in seeds
            )
            targets = CONDITIONS[condition][2]
            met = ms.max() <= TRUE_MS_LIMIT and all(np.array([declined, *figures]) <= targets)
    for each in trials:
        ms, iae, periods = each["results"].get("hil", (math.inf, 0, 0))
        if ms > TRUE_MS_LIMIT or periods > targets[4] or (verbose and iae > targets[2]):
            told = each["reason"] or f"Ms {ms:.3f}, IAE {iae:.2f}, {periods:.1f} periods, {each['model']}"
            print(f"  {each['id']}, seed {each['seed']}: {told}")
    wholes = [(each["id"], *each["whole"]) for each in trials if each["whole"]]
    periods = [time for _, status, time, _ in wholes if status == "applied"] or [math.inf]
    print(
        f"With the trial, seed {seeds[0]}: {sum(whole[1] == 'applied' for whole in wholes)} of {len(wholes)} "
        f"applied, in a median of {np.median(periods):.1f} periods in all, and at most {max(periods):.1f}"
    )
    for name, status, _, reason in wholes:
        if status != "applied":
            print(f"  {name}: {reason or status}")
    print("targets met" if met else "TARGET MISSED")
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument(
        "--conditions", nargs="+", default=[*CONDITIONS, "hard"], choices=[*CONDITIONS, "hard"]
    )
    parser.add_argument("--every", type=int, default=1, help="take only every Nth plant")
    parser.add_argument("--direct", action="store_true", help="skip Modbus, which changes only the speed")
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    cases = batch_plants()
    url, met = "direct" if options.direct else None, []
    with ProcessPoolExecutor(options.jobs) as pool:
        for condition in options.conditions:
            if condition == "hard":
                met.append(report_hard_plants(pool, options.seeds, url))
                continue
            tasks = [
                (c, condition, seed, url, seed == options.seeds[0])
                for seed in options.seeds
                for c in cases[seed % options.every :: options.every]
            ]
            met.append(report(condition, list(pool.map(trial, tasks)), options.seeds, options.verbose))
    raise SystemExit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
