import pytest

from tests.service.conftest import broker, no_broker_of_the_user  # noqa: F401
from tests.ui.workbench import chromiums


@pytest.fixture
def chromium():
    """Starts one, with the settings of a Playwright context."""
    with chromiums() as start:
        yield start
