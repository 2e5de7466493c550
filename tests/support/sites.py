"""Plain plants behind a PLC that is found in automatic, with a record of each of its scans."""

from itertools import pairwise

import pytest

from hil.model.expression import parse_plant
from hil.model.pid import Pid
from tests.support.plants import expression_loop, merged, on_truth
from tests.support.stage import Stage

STEP, REST = 8.0, 50.0
_PLANTS = {  # the plant, its sample and scan times, its noise, and its gains as found
    "dryer": ("2.2*exp(-6*s)/((45*s+1)*(4*s+1))", 1.0, 0.25, 0.08, {"kc": 0.6, "ti": 50}),
    "fan": ("0.8*exp(-1.2*s)/(5*s+1)", 0.2, 0.1, 0.03, {"kc": 0.7, "ti": 6}),
    "flow": ("exp(-2.05*s)/(6*s+1)", 2.0, 2.0, 0.35, {"kc": 0.2, "ti": 8}),
    "kiln": ("1.4*exp(-18*s)/((300*s+1)*(30*s+1))", 3.0, 1.0, 0.015, {"kc": 1.5, "ti": 260}),
}


def site_loop(name, **changes):
    plant, sample, scan, noise, gains = _PLANTS[name]
    tables = {
        "device": {"pid": {"action": "reverse", "scan_time": scan}},
        "limits": {"pv": [10, 90], "step": STEP},
        "goal": {"method": "optimal"},
        "emulator": {"mode": "auto", "noise": noise, "seed": 11, "gains": gains},
    }
    if "plants" in changes.get("emulator", {}):
        tables["emulator"]["plant"] = None
    sample = changes.pop("sample_time", sample)
    return expression_loop(plant, sample, **merged(tables, changes))


def quirk(**keys):
    return {"controller": keys}


class Site(Stage):
    def __init__(self, loop, folder, url="direct"):
        super().__init__(loop, folder, url)
        self.scans, advance = [], self.emulator.advance_to

        def scan_by_scan(moment):
            emulator = self.emulator
            while emulator.time < moment - 1e-6:
                advance(min(emulator.time + emulator.scan_time, moment))
                self.scans.append((emulator.manual, emulator.output))

        self.emulator.advance_to = scan_by_scan

    @property
    def bumps(self):
        """How far the output moved in the two scans after each return to automatic."""
        return [
            max(abs(out - before[1]) for _, out in self.scans[k + 1 : k + 3])
            for k, (before, after) in enumerate(pairwise(self.scans))
            if before[0] and not after[0]
        ]

    @property
    def widest_move(self):
        return max(abs(out - REST) for out in self.emulator.output_extremes)

    def true_peak(self, lag=0.0, pid=None):
        """Of the gains that the block runs, unless others are given. `lag` filters the measurement."""
        emulator = self.emulator
        plant = parse_plant(f"{self.loop.emulator['plant']}/({lag}*s+1)")
        return on_truth(pid or Pid(*emulator.gains), plant, emulator.scan_time).max_sensitivity

    def assert_tuned(self, run):
        assert run.status == "applied", run.reason
        assert self.state == pytest.approx(self.found | run.design.registers, rel=1e-5)
        assert self.true_peak() < 1.68
