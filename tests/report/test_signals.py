"""A terminal signals the whole group, and so also the process that draws."""

import json
import os
import signal
import subprocess

import pytest

from tests.support.command import HIL


@pytest.mark.parametrize("number", [signal.SIGTSTP, signal.SIGTERM], ids=["Ctrl-Z", "terminated"])
def test_a_stopped_demo_ends_with_its_whole_report(number):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*HIL, "demo", "--json"], text=True, process_group=0, **pipes) as demo:
        try:
            assert any("relay" in line for line in demo.stderr)
            os.killpg(demo.pid, number)
            result = json.loads(demo.communicate(timeout=120)[0])
        finally:
            demo.kill()
    assert (result["status"], result["warnings"]) == ("aborted", [])
    assert os.path.isfile(result["report"])
