"""Public recordings that live beside the checkout, and are no part of it."""

import json

import pytest

from tests.support.places import ROOT

RECORDINGS = ROOT.parent / "shared" / "data"
needs_recordings = pytest.mark.skipif(
    not RECORDINGS.is_dir(), reason="the public recordings in ../shared/data are absent"
)


def recordings():
    """The entries of their index, as pytest parameters."""
    if not RECORDINGS.is_dir():
        return [pytest.param(None, marks=needs_recordings)]
    index = json.loads((RECORDINGS / "index.json").read_bytes())
    return [pytest.param(case, id=case["file"]) for case in index]
