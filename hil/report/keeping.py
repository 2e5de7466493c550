"""Leaves a report in a run's folder. Importing this loads nothing that draws."""

import os
from pathlib import Path
from typing import Any

from hil.report.painter import Painter
from hil.store.home import write_whole
from hil.store.run import Run
from hil.store.runs import load_run

REPORT_NAME = "report.html"


def reports_are_wanted() -> bool:
    return os.environ.get("HIL_REPORT", "").lower() not in ("off", "0", "no", "false")


def leave_report(folder: Path, run: Run | None = None, painter: Painter | None = None) -> dict[str, Any]:
    """Gives `warnings`, and `report` if there is one. It never raises: the run's status matters more."""
    try:
        if not (reports_are_wanted() and (folder / "run.json").is_file()):
            return {"warnings": []}
        from hil.report.page import draw_page
        from hil.report.subject import Subject

        page = draw_page(Subject(run or load_run(folder), folder), painter or Painter())
        write_whole(folder / REPORT_NAME, page.html)
    except (Exception, KeyboardInterrupt) as error:
        return {"warnings": [f"No report was drawn: {error!r:.200}. `hil report {folder.name}` tries again."]}
    return {"report": str(folder / REPORT_NAME), "warnings": page.gaps}


def with_report(
    result: dict[str, Any], folder: Path, run: Run, painter: Painter | None = None
) -> dict[str, Any]:
    """`result` is the run's summary."""
    left = leave_report(folder, run, painter)
    return result | left | {"warnings": result["warnings"] + left["warnings"]}
