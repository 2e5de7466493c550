from pathlib import Path

from typer import Context

from hil.cli import options as o
from hil.results.words import warning_lines


def report(
    context: Context,
    run: str = o.argument("A run's id, a unique part of it, its folder, or latest.", "RUN"),
    output: Path | None = o.flag("Default: report.html in the run's folder.", "FILE", "--output", "-o"),
    csv: Path | None = o.flag("Also export the samples and the fit.", "FILE"),
    name: str | None = o.flag("A person's name for the foot of the page, up to 100 characters.", "TEXT"),
    note: str | None = o.flag("A note to go with it, up to 1,000 characters in 20 lines.", "TEXT"),
) -> None:
    """Draw a stored or fetched run as one HTML page.

    hil report latest -o report.html
    """
    from hil.workflows.inputs import Home
    from hil.workflows.report import Report

    result = Report(run, output, csv, name or "", note or "").run(Home.default())
    files = [f"Report: {result.report}", *[f"Samples: {result.csv}"] * bool(csv)]
    context.obj.show(result, lambda _: "\n".join(warning_lines(result.warnings) + files))
