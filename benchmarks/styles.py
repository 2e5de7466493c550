"""Whether the styles keep their word, tuned blind on a PID with no set-point weight, and judged on the truth.

    python -m benchmarks.styles rigs
    python -m benchmarks.styles batch --seeds 111 112 113

See docs/benchmarks.md for the method.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.batch import CONDITIONS, loop_for
from hil.config.gains import structure_of
from hil.design.choice import choose
from hil.design.goal import Goal
from hil.design.styles import STYLES, wishes_of
from hil.model.performance import nominal_loops, performance
from hil.workflows import shipped_loop_files
from hil.workflows.design import compared
from hil.workflows.design_task import DesignTask
from hil.workflows.live.emulation import true_family
from tests.support.cases import batch_plants
from tests.support.plants import rig_loop, tuned
from tests.support.truth import beyond_its_entries, true_travel, without_weight

TRAVEL_ERROR, MOST_LOAD_ERROR = 0.25, 1.10
TIE = 1.01  # two styles that give the same gains differ by their rounding


def on_a_rig(task):
    rig, style, seed = task
    loop = without_weight(rig_loop(rig, emulator={"seed": seed}), style)
    with tempfile.TemporaryDirectory() as folder:
        run, emulator = tuned(loop, folder)
    if run.status != "proposed":
        return False, f"{rig:13}{style:9} {run.status}: {run.reason}"
    new, family = run.design.new, true_family(loop, emulator)
    if not loop.device.has_pid:  # this computer's own PID always has a weight
        task = DesignTask.for_loop(loop, run.found)
        design, run.warnings = replace(task, structure=replace(task.structure, b=1.0)).solve(run.family())
        new = design.new
    truth, beyond = beyond_its_entries(loop, family, new.gains)
    travel = true_travel(loop, new.gains)
    is_warned = all(any(entry in each for each in run.warnings) for entry in beyond)
    met = is_warned and abs(new.nominal["travel"] / travel - 1) <= TRAVEL_ERROR
    return met, (
        f"{rig:13}{style:9}{'PID' if new.gains.td else 'PI':4} Ms {truth.max_sensitivity:.2f}  "
        f"overshoot {truth.overshoot:4.1f}  noise {truth.output_noise:.3f}  "
        f"travel {new.nominal['travel']:.3g} predicted, {travel:.3g} measured  "
        f"{'warns of ' * is_warned * bool(beyond)}{', '.join(beyond)}"
    )


def in_the_batch(task):
    case, condition, seed = task
    loop = loop_for(case, condition, seed).model_copy(update={"goal": Goal(style="balanced")})
    with tempfile.TemporaryDirectory() as folder:
        run, emulator = tuned(loop, folder)
    if run.status != "proposed":
        return {"id": case["id"], "reason": run.reason}
    styles = compared(run.design, run.family(), loop, run.found).styles
    family, structure = true_family(loop, emulator), structure_of(loop, run.found)
    with np.errstate(all="ignore"):
        truths = [performance(nominal_loops(family, structure), styles[name].gains) for name in STYLES]
    best = choose(family, structure, Goal(style="balanced", method="optimal")).verdict
    return {
        "id": case["id"],
        "travel": all(a.travel <= TIE * b.travel for a, b in pairwise(truths)),
        "load": all(TIE * a.load_iae >= b.load_iae for a, b in pairwise(truths)),
        "ratio": truths[1].load_iae / best.load_iae,
        "beyond": beyond_its_entries(loop, family, styles["balanced"].gains)[1],
        "periods": run.manual_time / case["ultimate_period"],
        "told": f"{run.points[0].model.expression}; wishes {wishes_of(loop.goal, family, structure)}, "
        f"designed for {run.design.wishes['overshoot']:g} % and true {truths[1].overshoot:.1f} %; "
        f"td {styles['balanced'].gains.td:g} and best {best.pid.td:.3g}; travel "
        + ", ".join(f"{each.travel:.3g}" for each in truths),
    }


def report_batch(condition, trials, verbose):
    done = [each for each in trials if "ratio" in each]
    ratios, periods = ([each[key] for each in done] for key in ("ratio", "periods"))
    median, ninetieth = np.quantile(ratios, [0.5, 0.9], method="higher")
    ordered = {key: sum(each[key] for each in done) for key in ("travel", "load")}
    print(
        f"{condition}: {len(done)} of {len(trials)} tuned, in a median of {np.median(periods):.1f} periods. "
        f"Ordered in travel {ordered['travel']}, and in load error {ordered['load']}. Balanced keeps its "
        f"entries to within a tenth in {sum(not each['beyond'] for each in done)}. Its load error over the "
        f"best: median {median:.3f}, 90th {ninetieth:.3f}, worst {max(ratios):.2f}; within a tenth in "
        f"{sum(ratio <= MOST_LOAD_ERROR for ratio in ratios)}"
    )
    for each in trials:
        if "ratio" not in each:
            print(f"  {each['id']}: {each['reason']}")
        elif flaws := [
            *(f"{key} out of order" for key in ordered if not each[key]),
            *each["beyond"],
            *[f"load error {each['ratio']:.2f}"] * (verbose and each["ratio"] > MOST_LOAD_ERROR),
        ]:
            print(f"  {each['id']}: {', '.join(flaws)}; {each['told']}")
    return median <= MOST_LOAD_ERROR and min(ordered.values()) == len(trials)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["rigs", "batch"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[111])
    parser.add_argument("--conditions", nargs="+", default=["quiet"], choices=[*CONDITIONS])
    parser.add_argument("--rigs", nargs="+", default=[*shipped_loop_files()])
    parser.add_argument("--every", type=int, default=1, help="take only every Nth plant")
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--jobs", type=int, default=2)
    options, met = parser.parse_args(), []
    with ProcessPoolExecutor(options.jobs) as pool:
        if options.part == "rigs":
            styles = ("gentle", "balanced")
            tasks = [(rig, style, seed) for seed in options.seeds for rig in options.rigs for style in styles]
            for is_met, words in pool.map(on_a_rig, tasks):
                print(words, "" if is_met else "MISSED", flush=True)
                met.append(is_met)
        for condition in options.conditions if options.part == "batch" else ():
            tasks = [(c, condition, seed) for seed in options.seeds for c in batch_plants()[:: options.every]]
            met.append(report_batch(condition, list(pool.map(in_the_batch, tasks)), options.verbose))
    raise SystemExit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
