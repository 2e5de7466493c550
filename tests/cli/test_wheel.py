"""The wheel holds everything that a demo needs."""

import json
import subprocess

from hil.model.pid import Pid
from tests.support.plants import rig_loop
from tests.support.truth import assert_goal_holds
from tests.support.wheel import install_wheel, without_checkout


def test_the_installed_wheel_runs_a_demo_outside_the_checkout(tmp_path):
    scripts, packages = install_wheel(tmp_path)
    command = scripts / "hil", "demo", "conveyor", "--json"
    ended = subprocess.run(command, cwd=tmp_path, env=without_checkout(), capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    result, loop = json.loads(ended.stdout), rig_loop("conveyor")
    assert str(packages / "hil" / "configs" / "conveyor.toml") in ended.stderr
    assert (result["status"], len(result["points"])) == ("applied", 3)
    assert_goal_holds(loop, Pid(**result["pid"]), loop.experiment.setpoints)
