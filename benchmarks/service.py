"""One agent, many loops, real time: memory, punctual samples, and results through broker restarts.

    python -m benchmarks.service [--loops 50] [--jobs 1000]

Needs Linux, for /proc. It exits 1 if a target is missed.
"""

import argparse
import asyncio
import multiprocessing
import os
import tempfile
import threading
import time
from collections import Counter
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np

from drivers.event_loop import run_to_end
from firmware_sim.serve import serve
from hil.config.loop_file import Loop
from hil.config.toml_file import validated
from hil.store.runs import load_samples
from hil.workflows.live.emulation import build_emulator
from tests.service.agents import Console, agent, service_file, until
from tests.support.broker import Broker
from tests.support.plants import expression_tables, merged

SAMPLE_TIME, RESTARTS, OUTAGE = 0.2, 5, 3.0
MOST_MEMORY, LEAST_PUNCTUAL, MOST_GROWTH = 600, 0.99, 0.05


def loop_tables(number):
    plant = f"{1 + number % 5 * 0.25}*exp(-{0.8 + number % 3 * 0.1:.1f}*s)/({2 + number % 7 * 0.2:.1f}*s+1)"
    return expression_tables(plant, SAMPLE_TIME, name=f"loop-{number}")


def emulate(count, pipe):
    async def run():
        async with AsyncExitStack() as stack:
            plants = [build_emulator(validated(Loop, loop_tables(number))) for number in range(count)]
            url = "modbus-tcp://127.0.0.1:0"
            pipe.send([await stack.enter_async_context(serve(p, url, real_time=True)) for p in plants])
            await asyncio.Event().wait()

    run_to_end(run())


def resident(pid):
    """In MB, for the process and then each child. Shared libraries count in every one of them."""
    children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")).split()
    statuses = [Path(f"/proc/{each}/status").read_text() for each in (pid, *children)]
    return [int(text.split("VmRSS:")[1].split()[0]) * 1024 / 1e6 for text in statuses if "VmRSS" in text]


class Peak(threading.Thread):
    def __init__(self, pid):
        super().__init__(daemon=True)
        self.pid, self.megabytes = pid, 0.0
        self.start()

    def run(self):
        while Path(f"/proc/{self.pid}").exists():
            try:
                self.megabytes = max(self.megabytes, sum(resident(self.pid)))
            except OSError:  # a thread or a worker ended while it was being read
                continue
            time.sleep(0.5)


def lateness(folder, period=SAMPLE_TIME):
    """Of each sample that was due, against the run's own grid. One that was skipped is a period late."""
    times = np.array([row[0] for row in load_samples(folder)])
    phase = np.angle(np.exp(2j * np.pi * times / period).mean()) / (2 * np.pi)
    places = times / period - phase + 0.25
    ticks, first = np.unique(np.floor(places), return_index=True)
    late = (places[first] - ticks) * period
    skipped = int(ticks[-1] - ticks[0]) + 1 - ticks.size
    return np.append(np.abs(late - np.quantile(late, 0.02)), [period] * skipped)


def tune_all(console, broker, names, home):
    began = time.monotonic()
    for name in names:
        console.send(name, "whole", "tune")
    until(lambda: all(console.replies[name, "whole"] for name in names))

    def results():
        return [result for name in names if (result := console.final(name, "whole"))]

    # One restart while all are experimenting, and the others while results are coming out.
    for restart in range(RESTARTS):
        time.sleep(0 if restart else 10)
        due = restart * len(names) / (RESTARTS + 1)
        until(lambda due=due: len(results()) >= due, 600)
        broker.stop()
        time.sleep(OUTAGE)
        broker.start()
        console.wait_online()
    until(lambda: not any(console.states[name]["busy"] for name in names), 600)
    time.sleep(4)
    late = np.concatenate([lateness(home / "runs" / result["run"]) for result in results()])
    statuses, punctual = Counter(r["status"] for r in results()), np.mean(late <= SAMPLE_TIME / 4)
    print(f"{len(results())} of {len(names)} results through {RESTARTS} broker restarts: {dict(statuses)}")
    print(f"{time.monotonic() - began:.0f} s; {late.size} samples, {100 * punctual:.2f} % within a quarter")
    print(f"lateness: 99 % within {1e3 * np.quantile(late, 0.99):.1f} ms", flush=True)
    return statuses["proposed"] == len(names) and punctual >= LEAST_PUNCTUAL


def many_jobs(console, names, jobs, pid):
    """Each job is a tune that is aborted once it has moved the output, and so restores and stores a run."""
    sizes, rounds = [], max(jobs // len(names), 4)
    for number in range(rounds):
        console.samples.clear()
        for name in names:
            console.send(name, f"job-{number}", "tune")
        until(lambda: all(len({sample["out"] for sample in console.samples[name][:]}) > 1 for name in names))
        for name in names:
            console.send(name, f"stop-{number}", "abort")
        assert {console.result(name, f"job-{number}")["status"] for name in names} == {"aborted"}
        sizes.append(resident(pid)[0])
    growth = sizes[-1] / sizes[rounds // 5] - 1
    print(f"the agent over {rounds * len(names)} jobs, MB: {' '.join(f'{size:.1f}' for size in sizes)}")
    print(f"growth after the first fifth: {100 * growth:.1f} %")
    return growth <= MOST_GROWTH


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=1000)
    options = parser.parse_args()
    # As `hil emulate` does. Otherwise the plants' idle threads spin, on the cores that the agent needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    context = multiprocessing.get_context("spawn")
    near, far = context.Pipe()
    context.Process(target=emulate, args=(options.loops, far), daemon=True).start()
    loops = [merged(loop_tables(k), {"device": {"url": url}}) for k, url in enumerate(near.recv())]
    names = [tables["name"] for tables in loops]
    with tempfile.TemporaryDirectory() as place, Broker(Path(place) / "broker") as broker:
        service = service_file(Path(place), broker.url, [(tables, ["tune"]) for tables in loops])
        with Console(broker.port) as console, agent(service) as process:
            console.wait_online()
            peak = Peak(process.pid)
            print(f"the agent when idle: {resident(process.pid)[0]:.0f} MB", flush=True)
            met = tune_all(console, broker, names, Path(place) / "home")
            print(f"the agent, then each child, MB: {[round(size) for size in resident(process.pid)]}")
            if options.jobs:
                met &= many_jobs(console, names, options.jobs, process.pid)
            print(f"peak memory of the agent with its workers: {peak.megabytes:.0f} MB")
    raise SystemExit(not (met and peak.megabytes < MOST_MEMORY))


if __name__ == "__main__":
    main()
