"""Reference files that live beside the checkout, and are no part of it."""

import json

import pytest

from tests.support.plants import SHARED

_ABSENT = "the reference folder ../shared is absent"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason=_ABSENT)


def reference_cases(name, key="id"):
    """As pytest parameters."""
    if not (SHARED / name).is_file():
        return [pytest.param(None, marks=pytest.mark.skip(reason=_ABSENT))]
    return [pytest.param(case, id=case[key]) for case in json.loads((SHARED / name).read_text("utf-8"))]


def assert_case(case, results):
    """Every expected value must be among `results`."""
    for name, expected in case["expect"].items():
        assert results[name] == pytest.approx(expected["computed"], rel=expected["rel_tol"]), name
