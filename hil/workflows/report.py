"""A run as one HTML page. Importing this loads nothing that draws."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from hil.errors import InputError
from hil.report.export import write_csv
from hil.report.subject import Subject
from hil.results.base import Result
from hil.results.run import RunResult
from hil.store.home import Home, write_whole, writing_whole
from hil.store.runs import load_run, run_folder
from hil.workflows import is_switched_on
from hil.workflows.live.workers import InlineWorker, worker_pool

_NAME = "report.html"
MAX_NAME_LENGTH, MAX_NOTE_LENGTH, MAX_NOTE_LINES = 100, 1000, 20


class Drawn(Result):
    run: str
    warnings: list[str] = []
    report: str | None = None
    csv: str | None = None


@dataclass(frozen=True)
class Report:
    source: str
    output: Path | None = None  # by default in the run's folder
    csv: Path | None = None
    name: str = ""  # of the person who answers for the run
    note: str = ""

    def run(self, home: Home, plotter: Executor | None = None) -> Drawn:
        from hil.report.page import draw_page

        _require_text("--name", self.name, MAX_NAME_LENGTH, 1)
        _require_text("--note", self.note, MAX_NOTE_LENGTH, MAX_NOTE_LINES)
        folder = run_folder(home, self.source)
        path, stored = self.output or folder / _NAME, [folder / "run.json", folder / "samples.csv"]
        _require_target("--output", path, stored)
        if self.csv:
            _require_target("--csv", self.csv, [*stored, path])
        subject = Subject(load_run(folder), folder)
        try:
            page = draw_page(subject, plotter or InlineWorker(), self.name, self.note)
        except (KeyError, TypeError):
            raise InputError(f"{stored[0]} is damaged and cannot be drawn") from None
        write_whole(path.resolve(), page.html)
        result = Drawn(run=subject.run.id, report=str(path.absolute()), warnings=page.gaps)
        if self.csv:
            with writing_whole(self.csv.resolve(), "utf-8-sig") as file:  # Excel needs the mark
                write_csv(subject, file)
            result.csv = str(self.csv.absolute())
        return result


def _require_text(flag: str, text: str, most_characters: int, most_lines: int) -> None:
    if len(text) > most_characters:
        raise InputError(f"{flag}: it has {len(text)} characters, and the limit is {most_characters}")
    if (lines := len(text.splitlines())) > most_lines:
        raise InputError(f"{flag}: it has {lines} lines, and the limit is {most_lines}")


def _require_target(flag: str, path: Path, taken: list[Path]) -> None:
    if path.is_dir():
        raise InputError(f"{flag} {path}: it is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"{flag} {path}: there is no folder {path.parent}")
    if path.exists() and not path.is_file():
        raise InputError(f"{flag} {path}: it is not a regular file")
    if path.resolve() in (each.resolve() for each in taken):
        raise InputError(f"{flag} {path}: that file holds the run or its report; choose another name")


def reports_are_wanted() -> bool:
    return is_switched_on("HIL_REPORT")


def leave_report(home: Home, run_id: str, plotter: Executor | None = None) -> Drawn:
    """After a run. It never raises: the run's status matters more."""
    try:
        is_due = reports_are_wanted() and (home.runs / run_id / "run.json").is_file()
        return Report(run_id).run(home, plotter) if is_due else Drawn(run=run_id)
    except (Exception, KeyboardInterrupt) as error:
        warning = f"No report was drawn: {error!r:.200}. `hil report {run_id}` tries again."
        return Drawn(run=run_id, warnings=[warning])


@contextmanager
def reporting(home: Home, *, load_early: bool = False) -> Iterator[Callable[[RunResult], None]]:
    """Gives what leaves a run's report and adds it to the result. `load_early` uses a second process."""
    is_helped = load_early and reports_are_wanted() and (os.cpu_count() or 1) > 1
    with worker_pool("hil.report.svg") if is_helped else nullcontext() as plotter:

        def add_report(result: RunResult) -> None:
            drawn = leave_report(home, result.run, plotter)
            if plotter and drawn.warnings:  # a signal to the whole group may have ended that process
                drawn = leave_report(home, result.run)
            result.warnings = result.warnings + drawn.warnings
            if drawn.report:
                result.report = drawn.report

        yield add_report
