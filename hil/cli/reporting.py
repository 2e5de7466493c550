"""The command that draws a stored run."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from hil.cli import options as o
from hil.errors import InputError


def _require_target(flag: str, path: Path, taken: list[Path]) -> None:
    if path.is_dir():
        raise InputError(f"{flag} {path}: it is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"{flag} {path}: there is no folder {path.parent}")
    if path.exists() and not path.is_file():
        raise InputError(f"{flag} {path}: it is not a regular file")
    if path.resolve() in (each.resolve() for each in taken):
        raise InputError(f"{flag} {path}: that file holds the run or its report; choose another name")


def report(
    context: Context,
    run: Annotated[str, Argument(metavar="RUN", help="A run's id or folder.", show_default=False)],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Default: report.html in the run's folder."),
    ] = None,
    csv: Annotated[
        Path | None, Option("--csv", metavar="FILE", help="Also export the samples and the fit.")
    ] = None,
    json: o.Json = False,
) -> None:
    """Draw a stored or fetched run as one HTML page."""
    from hil.report.export import write_csv
    from hil.report.keeping import REPORT_NAME
    from hil.report.page import draw_page
    from hil.report.painter import Painter
    from hil.report.subject import Subject
    from hil.store.home import Home, write_whole, writing_whole
    from hil.store.runs import load_run, run_folder

    folder = run_folder(Home.default(), run)
    path, stored = output or folder / REPORT_NAME, [folder / "run.json", folder / "samples.csv"]
    _require_target("--output", path, stored)
    if csv:
        _require_target("--csv", csv, [*stored, path])
    subject = Subject(load_run(folder), folder)
    try:
        page = draw_page(subject, Painter())
    except (KeyError, TypeError):
        raise InputError(f"{stored[0]} is damaged and cannot be drawn") from None
    write_whole(path.resolve(), page.html)
    result = {"status": "ok", "run": subject.run.id, "report": str(path.absolute()), "warnings": page.gaps}
    lines = [*(f"Warning: {gap}" for gap in page.gaps), f"Report: {result['report']}"]
    if csv:
        with writing_whole(csv.resolve(), "utf-8-sig") as file:  # the mark tells Excel that it is UTF-8
            write_csv(subject, file)
        result["csv"] = str(csv.absolute())
        lines.append(f"Samples: {result['csv']}")
    context.obj.finish(result, lambda: "\n".join(lines))


COMMANDS = (report,)
