"""The report of a run: one HTML page that needs nothing else."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from importlib import resources

import numpy as np
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from hil.report import choices, recorded, responses, tables
from hil.report.chart import Chart
from hil.report.nyquist import nyquist
from hil.report.subject import Subject
from hil.report.summary import summary
from hil.report.tables import Table

_LONGEST_TEXT = 1200  # characters
_MOST_WARNINGS = 60
_SECTIONS = _RUN, _COMPARED, _POINTS, _ROBUST, _MEASURED, _METHODS = (
    "On the plant",
    "The gains side by side",
    "At each operating point",
    "Distance from instability",
    "The plant, as measured",
    "How the gains were found",
)


@dataclass(frozen=True)
class Page:
    html: str
    gaps: list[str]  # what could not be drawn


@dataclass
class _Section:
    tables: list[Table] = field(default_factory=list)
    charts: list[tuple[Chart, Markup]] = field(default_factory=list)


_Maker = Callable[[], Chart | Table | list[Table] | None]


def _parts(subject: Subject) -> Iterator[tuple[str, str, _Maker]]:
    """Section, name and maker. The quickly made charts come first, to keep the plotter busy."""
    design, trial = subject.run.design, subject.run.trial
    for place, point in enumerate(subject.points):
        yield _MEASURED, f"experiment at {point.name}", partial(recorded.experiment, subject, place)
    if trial and trial.times:
        yield _RUN, "trial", partial(recorded.trial, subject, trial)
    yield _RUN, "whole run", partial(recorded.whole_run, subject)
    if design and subject.points:
        for name, load in (("set-point response", False), ("load response", True)):
            yield _COMPARED, name, partial(responses.side_by_side, subject, design, load=load)
            yield (
                _POINTS,
                f"{name} at each point",
                partial(responses.at_each_point, subject, design, load=load),
            )
    if subject.points:
        yield _ROBUST if design else _MEASURED, "Nyquist plot", partial(nyquist, subject)
    if design and subject.points:
        yield _ROBUST, "B-parabolas", partial(choices.b_parabolas, subject, design)
        yield _ROBUST, "portrait", partial(choices.portrait, design)
        yield _COMPARED, "comparison of gains", partial(tables.side_by_side, subject, design)
    if subject.points:
        yield _MEASURED, "description of the plant", partial(tables.plant, subject)
    if design:
        yield _METHODS, "table of methods", partial(tables.methods, subject, design)


def _as_text(value: object) -> object:
    """For all that the template prints, before it is escaped."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    text = "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in value[:_LONGEST_TEXT])
    return text + "…" * (len(value) > _LONGEST_TEXT)


def _sections(subject: Subject, plotter: Executor) -> tuple[dict[str, _Section], list[str]]:
    """A part that fails leaves a gap, and the rest of the page stands."""
    sections, gaps, pending = {title: _Section() for title in _SECTIONS}, [], []
    for k, (title, name, make) in enumerate(_parts(subject)):
        try:
            part = make()
            if isinstance(part, Chart):
                pending.append((title, name, part, plotter.submit(part.as_svg, f"plot{k}")))
            elif part:
                sections[title].tables += part if isinstance(part, list) else [part]
        except Exception as error:
            gaps.append(f"The report lacks the {name}: {error!s:.200}")
    for title, name, chart, drawn in pending:
        try:
            sections[title].charts.append((chart, Markup(drawn.result())))
        except Exception as error:
            gaps.append(f"The report lacks the {name}: {error!s:.200}")
    return {title: each for title, each in sections.items() if each.tables or each.charts}, gaps


def draw_page(subject: Subject, plotter: Executor, signed_by: str = "", note: str = "") -> Page:
    run, loop = subject.run, subject.loop
    with np.errstate(all="ignore"):
        sections, gaps = _sections(subject, plotter)
        first = (tables.gains(subject), tables.figures(subject), tables.control(subject))
        opening = summary(subject)
    warnings = run.warnings[:_MOST_WARNINGS]
    if left_out := len(run.warnings) - len(warnings):
        warnings.append(f"{left_out} more warnings are in run.json.")
    environment = Environment(autoescape=True, finalize=_as_text, undefined=StrictUndefined, trim_blocks=True)
    template = environment.from_string(resources.files("hil.report").joinpath("page.html").read_text("utf-8"))
    html = template.render(
        run=run,
        name=loop.name,
        url=loop.device.url,
        summary=opening,
        first_tables=[table for table in first if table],
        warnings=warnings + gaps,
        sections=sections,
        signed_by=signed_by,
        note=note.splitlines(),
    )
    return Page(html, gaps)
