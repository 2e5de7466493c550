import pytest

from tests.safety.stage import Stage, quick_loop


@pytest.fixture
def staged(tmp_path):
    """Makes a stage from a rig's name and changes to its loop file."""
    return lambda rig="tank", url="direct", **changes: Stage(quick_loop(rig, **changes), tmp_path, url)
