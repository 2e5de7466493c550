"""A stored run as a screen shows it, and its files. Only a run's full id names one, so no path does."""

import io
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hil.errors import InputError
from hil.report import recorded, tables
from hil.report.export import write_csv
from hil.report.page import draw_page
from hil.report.plain import plain_chart, plain_table
from hil.report.signals import Signals
from hil.report.subject import Subject
from hil.report.summary import summary
from hil.results.base import Result
from hil.store.home import Home
from hil.store.runs import RUN_ID, load_outline, load_run, load_samples, loop_key_in
from hil.workflows.live.workers import InlineWorker
from hil.workflows.twin import twin_of

FileKind = Literal["report", "twin", "samples"]


class Stretch(Result):
    """Part of a trend. `span` is the whole trend's, and `seconds` are in one unit of the chart's time."""

    chart: dict[str, Any]
    span: float
    seconds: float

    @staticmethod
    def of(signals: Signals, start: float, end: float) -> "Stretch":
        chart = plain_chart(signals.chart(start, end))
        return Stretch(chart=chart, span=signals.span, seconds=signals.seconds)


class ShownRun(Result):
    run: str
    title: str
    tone: str  # good, poor or bad
    answers: dict[str, str]
    warnings: list[str]
    tables: list[dict[str, Any]]
    trial: dict[str, Any] | None
    has_samples: bool
    has_plant: bool


@dataclass(frozen=True)
class StoredRun:
    home: Home
    id: str

    @property
    def folder(self) -> Path:
        """Raises InputError."""
        if not self.exists:
            raise InputError(f"there is no run {self.id!r:.60}")
        return self.home.runs / self.id

    @property
    def exists(self) -> bool:
        return bool(RUN_ID.fullmatch(self.id)) and (self.home.runs / self.id / "run.json").is_file()

    def require_of(self, loop_key: str) -> None:
        if loop_key_in(self.folder) != loop_key:
            raise InputError(f"run {self.id} belongs to another loop")

    @property
    def subject(self) -> Subject:
        return Subject(load_run(self.folder), self.folder)

    def shown(self) -> ShownRun:
        subject = self.subject
        run = subject.run
        with np.errstate(all="ignore"):
            opening = summary(subject)
            shown = [tables.gains(subject), tables.figures(subject) if run.design else None]
            shown += [tables.plant(subject)] if run.points else []
        return ShownRun(
            run=run.id,
            title=opening.title,
            tone=opening.tone,
            # What is left to do is told as a command, where a screen has a button.
            answers={
                question: answer
                for question, answer in opening.answers.items()
                if answer and not (opening.command and question == "Left to do")
            },
            warnings=run.warnings,
            tables=[plain_table(table) for table in shown if table],
            trial=plain_chart(recorded.trial(subject, run.trial)) if run.trial and run.trial.times else None,
            has_samples=(self.folder / "samples.csv").is_file(),
            has_plant=bool(run.points),
        )

    def stretch(self, start: float, end: float) -> Stretch:
        return Stretch.of(_signals(self), start, end)

    def file(self, kind: FileKind) -> str:
        if kind == "twin":
            return twin_of(self.home, self.folder)[1]
        if kind == "report":
            return draw_page(self.subject, InlineWorker()).html
        write_csv(self.subject, text := io.StringIO(newline=""))
        return f"\ufeff{text.getvalue()}"  # Excel needs the mark


@lru_cache(maxsize=1)
def _signals(run: StoredRun) -> Signals:
    samples, subject = load_samples(run.folder), Subject(load_outline(run.folder), run.folder)
    if len(samples) < 2:
        raise InputError(f"run {run.id} has no samples")
    times, pv, sp, out, _ = samples.T.copy()
    times -= times[0]
    return Signals((times, pv), (times, sp), (times, out), subject.pv_label, subject.out_label)
