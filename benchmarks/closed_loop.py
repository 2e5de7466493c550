"""Models from 100 trends of loops in automatic, half of them with no excitation.

python -m benchmarks.closed_loop [--seed N] [--cases N]
"""

import argparse
from collections import Counter

from threadpoolctl import threadpool_limits

from tests.support.closed_loops import closed_loop, verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", type=int, default=100)
    arguments = parser.parse_args()
    threadpool_limits(1)
    excited, unexcited = Counter(), Counter()
    for number in range(arguments.cases):
        case = closed_loop(arguments.seed, number)
        outcome, reason = verdict(case)
        (excited if case.excitation else unexcited)[outcome] += 1
        if outcome != ("right" if case.excitation else "refused"):
            print(f"{number:3} {case.about}\n    {outcome}: {reason.partition(';')[0]}", flush=True)
    for name, counts in (("With excitation", excited), ("With none", unexcited)):
        print(f"{name}: {', '.join(f'{count} {outcome}' for outcome, count in counts.most_common())}")
    is_met = not (excited + unexcited)["confidently wrong"] and excited["right"] > excited.total() / 2
    raise SystemExit(0 if is_met else 1)


if __name__ == "__main__":
    main()
