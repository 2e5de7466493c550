"""Emulated plants on stepped time. They load numpy, which must come after the settings in conftest.py."""

import pytest

from tests.support.sites import Site, site_loop
from tests.support.stage import Stage, quick_loop


@pytest.fixture
def staged(tmp_path):
    """Makes a stage from a rig's name and changes to its loop file."""
    return lambda rig="tank", url="direct", **changes: Stage(quick_loop(rig, **changes), tmp_path, url)


@pytest.fixture
def site(tmp_path):
    """Makes a site from a plant's name and changes to its loop file."""
    return lambda name="dryer", url="direct", **changes: Site(site_loop(name, **changes), tmp_path, url)
