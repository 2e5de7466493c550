"""The report of a run: one HTML page that needs nothing else."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from importlib import resources

import numpy as np
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from hil.report import choices, predicted, recorded, tables
from hil.report.chart import Chart
from hil.report.subject import Subject

_LONGEST_TEXT = 1200  # characters
_MOST_WARNINGS = 60
_SECTIONS = _MEASURED, _DESIGN, _RUN = "The experiment", "The design", "On the plant"


@dataclass(frozen=True)
class Page:
    html: str
    gaps: list[str]  # what could not be drawn


def _charts(subject: Subject) -> Iterator[tuple[str, str, Callable[[], Chart | None]]]:
    """Section, name and maker. The quickly made come first, to keep the plotter busy."""
    design, trial = subject.run.design, subject.run.trial
    for point in subject.points:
        yield _MEASURED, f"experiment at {point.name}", partial(recorded.experiment, subject, point)
    if trial and trial.times:
        yield _RUN, "trial", partial(recorded.trial, subject, trial)
    yield _RUN, "whole run", partial(recorded.whole_run, subject)
    if subject.points:
        yield _MEASURED, "Nyquist plot", partial(predicted.nyquist, subject)
    if design and subject.points:
        yield _DESIGN, "set-point response", partial(predicted.responses, subject, design, load=False)
        yield _DESIGN, "load response", partial(predicted.responses, subject, design, load=True)
        yield _DESIGN, "B-parabolas", partial(choices.b_parabolas, subject, design)
        yield _DESIGN, "portrait", partial(choices.portrait, design)


def _as_text(value: object) -> object:
    """For all that the template prints, before it is escaped."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    text = "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in value[:_LONGEST_TEXT])
    return text + "…" * (len(value) > _LONGEST_TEXT)


def draw_page(subject: Subject, plotter: Executor) -> Page:
    """A chart that fails leaves a gap, and the rest of the page stands."""
    run, loop, gaps, pending = subject.run, subject.loop, [], []
    for k, (section, name, make) in enumerate(_charts(subject)):
        try:
            with np.errstate(all="ignore"):
                chart = make()
            if chart:
                pending.append((section, name, chart, plotter.submit(chart.as_svg, f"plot{k}")))
        except Exception as error:
            gaps.append(f"The report lacks the {name}: {error!s:.200}")
    environment = Environment(autoescape=True, finalize=_as_text, undefined=StrictUndefined, trim_blocks=True)
    template = environment.from_string(resources.files("hil.report").joinpath("page.html").read_text("utf-8"))
    sections: dict[str, list[tuple[Chart, Markup]]] = {section: [] for section in _SECTIONS}
    for section, name, chart, drawn in pending:
        try:
            sections[section].append((chart, Markup(drawn.result())))
        except Exception as error:
            gaps.append(f"The report lacks the {name}: {error!s:.200}")
    warnings = run.warnings[:_MOST_WARNINGS]
    if left_out := len(run.warnings) - len(warnings):
        warnings.append(f"{left_out} more warnings are in run.json.")
    first = (tables.gains(subject), tables.control(run), tables.goal(subject))
    html = template.render(
        run=run,
        name=loop.name,
        url=loop.device.url,
        headline=tables.headline(subject),
        first_tables=[table for table in first if table],
        warnings=warnings + gaps,
        sections=sections,
        method_tables=tables.methods(run.design) if run.design else [],
    )
    return Page(html, gaps)
