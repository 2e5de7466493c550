import pytest

from tests.examples.arduino.toolchain import build_firmware, build_harness, require_tools
from tests.examples.arduino.uno import powered_uno


@pytest.fixture(scope="session")
def uno_programs(tmp_path_factory):
    require_tools()
    folder = tmp_path_factory.mktemp("uno")
    return build_harness(folder), build_firmware(folder)


@pytest.fixture
def uno(uno_programs):
    with powered_uno(*uno_programs) as board:
        yield board
