"""CPU time of fit and design for one point, and how the fit grows with the record.

python -m benchmarks.fit
"""

import math
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from hil.experiment import analysis
from hil.identify.record import Record
from hil.model.expression import parse_plant
from hil.workflows.design import design_for_device
from hil.workflows.live.emulation import build_emulator
from tests.support.plants import expression_loop

PLANTS = (
    "exp(-s)/(10*s+1)",
    "exp(-3*s)/(s+1)^2",
    "1/(s+1)^6",
    "exp(-s)/(s*(2*s+1))",
    "(1-s)/(s+1)^3",
    "exp(-0.3*s)/((s+1)*(s^2+1.2*s+1))",
)
PERIODS = 6
FOUND = {"p": 0.0, "i": 0.0, "d": 0.0}


def recorded(text, samples):
    """Six ultimate periods of a square wave with 5 % noise."""
    plant = parse_plant(text)
    period, swing = 2 * math.pi / plant.phase_crossover, 10 * abs(plant.at(plant.phase_crossover))
    loop = expression_loop(
        text, PERIODS * period / samples, goal={"output_noise": 1e9}, emulator={"noise": 0.05 * swing}
    )
    emulator, rows = build_emulator(loop), []
    for moment in np.arange(samples) * loop.sample_time:
        emulator.advance_to(moment)
        cycles = moment / period
        out = 50 + 10 * np.sign(math.sin(cycles * (7 if cycles < 3 else 3.5))) * (cycles > 0.3)
        rows.append((moment, emulator.read()["pv"], out))
        emulator.write({"out": out})
    times, pv, out = np.array(rows).T
    return Record(times, pv, times, out), loop


def fit_and_design(record, loop):
    fit = analysis.study(record, "point", loop)
    design, _ = design_for_device([fit.member], loop, FOUND)
    assert not design.new.misses


def seconds(record, loop):
    began = time.process_time()
    fit_and_design(record, loop)
    return time.process_time() - began


def megabytes(record, loop):
    tracemalloc.start()
    fit_and_design(record, loop)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    threadpool_limits(1)
    usual = [seconds(*recorded(text, 50 * PERIODS)) for text in PLANTS]
    print(f"fit and design, 300 samples: median {np.median(usual):.2f} s of CPU, worst {max(usual):.2f} s")
    costs = []
    for samples in (300, 3_000, 30_000, 300_000):
        record, loop = recorded(PLANTS[0], samples)
        costs.append((seconds(record, loop), megabytes(record, loop)))
        print(f"{samples:7} samples: {costs[-1][0]:.2f} s, {costs[-1][1]:.1f} MB")
    slower, larger = (np.array(costs[1:]) / np.array(costs[:-1])).max(axis=0)
    print(f"ten times the samples: at most {slower:.1f} times the time, {larger:.1f} times the memory")
    raise SystemExit(0 if max(usual) <= 3 and max(slower, larger) <= 12 else 1)


if __name__ == "__main__":
    main()
