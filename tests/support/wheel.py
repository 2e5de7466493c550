"""hil as a user installs it: from its wheel, outside the checkout."""

import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from tests.support.places import ROOT


def install_wheel(folder):
    """Gives the new environment's folders of scripts and of packages."""

    def run(*command):
        ended = subprocess.run(command, cwd=folder, env=without_checkout(), capture_output=True, text=True)
        assert ended.returncode == 0, ended.stderr

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    target = folder / "environment"
    venv.create(target, symlinks=os.name == "posix")
    places = sysconfig.get_paths("venv", vars={"base": target, "platbase": target})
    scripts, packages = Path(places["scripts"]), Path(places["purelib"])
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        target,
        "install",
        "--no-index",
        "--no-deps",
        *folder.glob("*.whl"),
    )
    # Lends our libraries. The .pth files beside them, which lead to the checkout, are not followed.
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return scripts, packages


def without_checkout():
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
