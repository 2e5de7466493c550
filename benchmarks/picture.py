"""Draws the manual's pictures of the tank again: its report, and the workbench. It needs chromium.

python -m benchmarks.picture [FILE]    # of the report; the workbench's goes beside it
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image  # which matplotlib brings

from tests.service.agents import until
from tests.ui.workbench import Workbench, chromiums, curves, see

PICTURE = Path(__file__).parents[1] / "docs" / "report.png"
_WIDTH, _MOST_HEIGHT, _MARGIN = 1120, 2000, 16  # pixels
_COLOURS = 128
_AFTER_THE_TRIAL = (
    "<style>main > .part:nth-of-type(2), main > .part:nth-of-type(2) ~ * { display: none }</style>"
)


def find_chromium() -> str | None:
    return shutil.which("chromium") or shutil.which("chromium-browser")


def browse(page: Path, *flags: str) -> str:
    """What headless chromium prints. It keeps its profile beside the page, and looks up no host."""
    unused = ("gpu", "quic", "background-networking", "component-update", "sync")
    command = [
        find_chromium() or sys.exit("chromium is not installed"),
        *("--headless", "--no-first-run", "--hide-scrollbars", f"--user-data-dir={page.parent}/profile"),
        *(f"--disable-{what}" for what in unused),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
        *("--host-resolver-rules=MAP * ~NOTFOUND", *flags, page.as_uri()),
    ]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout


def photograph(report: Path, picture: Path) -> None:
    """Down to the end of its first plots."""
    with tempfile.TemporaryDirectory() as folder:
        page, shot = Path(folder, "page.html"), Path(folder, "page.png")
        page.write_text(report.read_text("utf-8") + _AFTER_THE_TRIAL, "utf-8")
        browse(page, f"--window-size={_WIDTH},{_MOST_HEIGHT}", f"--screenshot={shot}")
        with Image.open(shot) as whole:
            ink = whole.convert("L").point(lambda shade: shade < 255).getbbox() or sys.exit(
                "the page is blank"
            )
            top = whole.convert("RGB").crop((0, 0, _WIDTH, ink[3] + _MARGIN))
    top.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(picture, optimize=True)


def photograph_the_workbench(picture: Path) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        chromiums() as chromium,
        Workbench(Path(folder)) as workbench,
    ):
        run = workbench.carry_out("tank", "tune")["id"]
        tab = chromium(viewport={"width": 1280, "height": 790}).open(
            workbench.at("choose", loop="tank", run=run)
        )
        see(tab, "Showing: balanced")
        until(lambda: all(curves(tab)))
        tab.screenshot(path=picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=PICTURE)
    picture = parser.parse_args().file
    if find_chromium() is None:
        sys.exit("chromium is not installed")
    with tempfile.TemporaryDirectory() as home:
        environment = os.environ | {"HIL_HOME": home, "HIL_REPORT": "on"}
        command = [sys.executable, "-m", "hil", "demo", "tank", "--json"]
        printed = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
        photograph(Path(json.loads(printed)["report"]), picture)
    photograph_the_workbench(picture.with_name("workbench.png"))
    print(f"{picture}: {picture.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
