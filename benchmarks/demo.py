"""Times `hil demo` as a whole process, imports included, and measures its peak memory. Linux and macOS.

Exits with 1 if a demo is less than 200 times faster than its plant time, or takes 300 MB or more.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

LEAST_SPEED = 200  # plant time over wall time
MOST_MEGABYTES = 300
BYTES_A_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Cost:
    plant_time: float
    wall_time: float
    cpu_time: float
    megabytes: float


def run_demo(rig: str) -> Cost:
    command = [sys.executable, "-m", "hil", "demo", rig, "--json"]
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryFile() as printed:
        start = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=printed, stderr=subprocess.DEVNULL, env=os.environ | {"HIL_HOME": home}
        )
        _, status, usage = os.wait4(process.pid, 0)  # unlike Popen.wait, it gives this child's own usage
        wall_time = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        printed.seek(0)
        result = json.load(printed)
    if result["status"] != "applied":
        sys.exit(f"{rig}: {result['status']}: {result.get('reason')}")
    cpu_time = usage.ru_utime + usage.ru_stime
    return Cost(result["plant_time"], wall_time, cpu_time, usage.ru_maxrss * BYTES_A_RSS_UNIT / 1e6)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=["tank", "conveyor"])
    parser.add_argument("--repeats", type=int, default=3, help="the run of median wall time is shown")
    arguments = parser.parse_args()
    missed = False
    print("rig       plant s  wall s  CPU s  plant/wall  plant/CPU  peak MB")
    for rig in arguments.rigs:
        costs = sorted((run_demo(rig) for _ in range(arguments.repeats)), key=lambda cost: cost.wall_time)
        cost, megabytes = costs[len(costs) // 2], max(cost.megabytes for cost in costs)
        speed = cost.plant_time / cost.wall_time
        print(
            f"{rig:9} {cost.plant_time:7.0f} {cost.wall_time:7.2f} {cost.cpu_time:6.2f} "
            f"{speed:11.0f} {cost.plant_time / cost.cpu_time:10.0f} {megabytes:8.0f}"
        )
        missed |= speed < LEAST_SPEED or megabytes >= MOST_MEGABYTES
    verdict = "missed" if missed else "met"
    print(f"target: plant/wall at least {LEAST_SPEED}, under {MOST_MEGABYTES} MB: {verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
