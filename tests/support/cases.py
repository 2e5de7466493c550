"""The papers' worked cases, and the batch of standard plants."""

import json

import pytest

from tests.support.places import ROOT

_ROOT = ROOT


def reference_cases(method):
    """As pytest parameters. Each value is computed from the paper's equations, and may not be as printed."""
    cases = json.loads((_ROOT / "tests" / "design" / "cases" / f"{method}.json").read_bytes())["cases"]
    return [pytest.param(case, id=case["id"]) for case in cases]


def assert_case(case, results):
    """Every expected value must be among `results`."""
    for name, expected in case["expect"].items():
        wanted = pytest.approx(expected["computed"], rel=expected["rel_tol"])
        assert results[name] == wanted, f"{name}, of {case['source']}"


def batch_plants():
    """Each with the `load_iae` of the best PID known. docs/benchmarks.md says under what conditions."""
    return json.loads((_ROOT / "benchmarks" / "batch.json").read_bytes())["plants"]
