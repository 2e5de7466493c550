"""How reading and fitting a trend file grow with its length. Each file gets a fresh process.

python -m benchmarks.trend
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from hil.identify.recording import fit_recording
from hil.trends.hints import Hints
from hil.trends.reading import read_trend

SIZES = 60_000, 600_000
GAIN, LAG, DELAY = 1.5, 300.0, 40


def write(path, rows, dated):
    """One sample a second, and a new output every half hour."""
    random = np.random.default_rng(1)
    out = np.repeat(random.uniform(30, 70, rows // 1800 + 1).round(1), 1800)[:rows]
    pole = np.exp(-1 / LAG)
    pv = 60 + lfilter([0] * (DELAY + 1) + [GAIN * (1 - pole)], [1, -pole], out - out[0])
    pv += random.normal(0, 0.1, rows)
    times = np.datetime64("2024-05-06T00:00:00") + np.arange(rows) if dated else np.arange(rows)
    with path.open("w") as file:
        file.write("Time,SP,OP,PV\n")
        file.writelines(f"{t},60.0,{u},{y:.4f}\n" for t, u, y in zip(times, out, pv, strict=True))


def measure(path):
    """Seconds of CPU to read and to fit, and the process's peak in MB."""
    threadpool_limits(1)
    began = time.process_time()
    trend = read_trend(path, Hints())
    read = time.process_time()
    fit = fit_recording(trend.record, set_point=trend.set_point)
    assert abs(fit.plant.gain / GAIN - 1) < 0.01
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return read - began, time.process_time() - read, peak


def main():
    met = True
    with tempfile.TemporaryDirectory() as folder:
        for name, dated in (("numeric times", False), ("date stamps", True)):
            totals = []
            for rows in SIZES:
                write(path := Path(folder, "trend.csv"), rows, dated)
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    reading, fitting, peak = pool.submit(measure, path).result()
                print(f"{name}, {rows:7,} rows: read {reading:.2f} s, fit {fitting:.2f} s, {peak:.0f} MB")
                totals.append(reading + fitting)
            print(f"{name}: ten times the rows take {totals[1] / totals[0]:.1f} times the time")
            met &= totals[1] <= 12 * totals[0] and peak < 1000
    raise SystemExit(0 if met else 1)


if __name__ == "__main__":
    main()
