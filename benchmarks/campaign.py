"""Whole runs, each with a random fault at a random moment, judged on the emulator's own state.

    python -m benchmarks.campaign --seed 1

Each of 200 loops is tuned once healthy, which gives the length of its run, and then five times with a
fault, or on a controller with a flaw. See docs/benchmarks.md for the figures.
"""

import argparse
import math
import random
import statistics
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import campaign_judge as judge
from benchmarks.campaign_faults import FAULTS, SILENT_FAULTS, draw_setting
from benchmarks.campaign_flaws import FLAWS, flaws_for, with_flaw
from hil.errors import EXIT_CODES, HilError
from hil.model.family import mean_crossover
from tests.support.stage import RememberingWorker, Stage

FAULTS_A_LOOP = 5
_PATIENT = 10.0  # real seconds to wait for a reply that is sure to come


class WatchedStage(Stage):
    """Notes what the judge needs to know of the run's course."""

    healthy_length = trial_began = float("inf")

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.resting_output = self.emulator.output
        self._outputs_since_cue = []

    @property
    def output_travel(self):
        return max(self._outputs_since_cue, default=0) - min(self._outputs_since_cue, default=0)

    @property
    def output_left_limits(self):
        (lowest, highest), (low, high) = self.emulator.output_extremes, self.loop.limits.out
        return lowest < low or highest > high

    def phase(self, name, progress):
        super().phase(name, progress)
        if name == "trial":
            self.trial_began = self.emulator.time

    def sample(self, reading, time_left):
        super().sample(reading, time_left)
        if self.cued_at is not None:
            self._outputs_since_cue.append(self.emulator.output)


@dataclass(frozen=True)
class Outcome:
    name: str
    fault: str | None
    ending: str
    reason: str | None
    complaints: list[str]  # the plant is not as the exit code says, or left its limits
    misdiagnoses: list[str]  # the exit code is not the one for this fault
    length: float
    device_left_limits: bool  # its own PID, in automatic, took the output beyond limits.out
    law: str | None  # what the run made of the device's law
    periods: float  # its length in ultimate periods, if it got as far as a model


def one_run(name, setting, worker, timeout, fault=None, healthy_length=None):
    chance, sample = random.Random(name), setting.loop.sample_time
    with tempfile.TemporaryDirectory() as folder:
        timeout = timeout if fault in SILENT_FAULTS else _PATIENT
        loop = with_flaw(setting.loop, fault, chance) if fault in FLAWS else setting.loop
        stage = WatchedStage(loop, Path(folder), setting.url, worker=worker, timeout=timeout)
        if fault in FLAWS:
            stage.cued_at = 0.0
        elif fault:
            stage.healthy_length, moment = healthy_length, chance.uniform(0, healthy_length - 2 * sample)
            stage.when(lambda: stage.emulator.time >= moment, lambda: FAULTS[fault](stage, chance))
        run = stage.tune()
        length, ending = stage.emulator.time, str(EXIT_CODES[run.status])
        fault = None if stage.cued_at is None else fault  # the run ended before its moment
        left = stage.output_left_limits
        if fault == "kill":
            ending, complaints, misdiagnoses = "recovered", list(judge.output_complaints(stage)), []
        else:
            complaints = list(judge.complaints(stage, fault, run))
            misdiagnoses = list(judge.diagnosis_complaints(stage, fault, run))
        if fault == "kill" or (fault == "link gone" and run.status == "needs_attention"):
            complaints += _recover(stage, chance)
    where = (
        f"{name} {setting.rig} {setting.url.split(':')[0]}, {fault} at {stage.cued_at} of {healthy_length} s"
    )
    periods = length * mean_crossover(run.family()) / (2 * math.pi) if run.points else math.nan
    law = run.law and run.law.status
    return Outcome(where, fault, ending, run.reason, complaints, misdiagnoses, length, left, law, periods)


def _recover(stage, chance):
    stage.wait(chance.uniform(0, 20) * stage.loop.sample_time)
    while not stage.emulator.link_up:
        stage.wait(stage.loop.sample_time)
    stage.timeout = _PATIENT
    try:
        stage.recover()
    except HilError as error:
        return [f"the recovery failed: {error}"]
    return list(judge.recovery_complaints(stage))


def campaign(seed, numbers, timeout=0.05, only=None):
    """Yields the outcome of each run. `timeout` is the driver's, in real seconds, while a link is silent."""
    for number in numbers:
        chance, worker = random.Random(f"{seed} {number}"), RememberingWorker()
        setting = draw_setting(number, chance)
        yield (healthy := one_run(f"{seed}.{number}", setting, worker, timeout))
        kinds = [*FAULTS, *flaws_for(setting.loop)]
        chosen = [kind for kind in only if kind in kinds] if only else chance.sample(kinds, FAULTS_A_LOOP)
        for count, fault in enumerate(chosen):
            yield one_run(f"{seed}.{number}.{count}", setting, worker, timeout, fault, healthy.length)


def report(outcomes):
    """Prints the figures, and returns the number of misses."""
    rows = {
        fault or "healthy": [each for each in outcomes if each.fault == fault]
        for fault in (*FAULTS, *FLAWS, None)
    }
    rows["all faults"] = [each for each in outcomes if each.fault]
    print("| Fault | Runs | Exits | Wrong state | Wrong exit |\n|---|---|---|---|---|")
    for name, row in rows.items():
        endings = sorted(Counter(each.ending for each in row).items())
        exits = ", ".join(f"{ending}: {count}" for ending, count in endings)
        wrong_states = sum(bool(each.complaints) for each in row)
        wrong_exits = sum(bool(each.misdiagnoses) for each in row)
        if row:
            print(f"| {name} | {len(row)} | {exits} | {wrong_states} | {wrong_exits} |")
    left = Counter(outcome.fault or "healthy" for outcome in outcomes if outcome.device_left_limits)
    print(f"The device's own PID took the output beyond limits.out in {left.total()} runs: {dict(left)}")
    healthy = [each for each in rows["healthy"] if each.law]
    median = statistics.median(each.periods for each in healthy)
    laws = dict(Counter(each.law for each in healthy))
    print(f"Healthy runs took a median of {median:.1f} periods. Their device's law was {laws}")
    return sum(bool(each.complaints or each.misdiagnoses) for each in outcomes)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--loops", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the number of the first loop")
    parser.add_argument("--only", nargs="+", choices=[*FAULTS, *FLAWS], help="these faults, on every loop")
    options, outcomes = parser.parse_args(), []
    with threadpool_limits(1):
        for outcome in campaign(
            options.seed, range(options.first, options.first + options.loops), only=options.only
        ):
            outcomes.append(outcome)
            if misses := outcome.misdiagnoses + outcome.complaints:
                print(
                    f"MISS {outcome.name}: {'; '.join(misses[:3])}\n  {outcome.reason}",
                    flush=True,
                )
    raise SystemExit(bool(report(outcomes)))


if __name__ == "__main__":
    main()
