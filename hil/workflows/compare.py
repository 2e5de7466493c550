"""How a plant has changed from one run to another."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.config.gains import structure_of
from hil.errors import InputError
from hil.model.description import describe
from hil.model.family import Member
from hil.model.performance import nominal_loops, performance
from hil.model.steps import Steps, step_response
from hil.report.chart import Chart, Mark, Panel, time_axis
from hil.report.plain import plain_chart, plain_table
from hil.report.style import BLUE, GREY
from hil.report.subject import Subject
from hil.report.tables import Table
from hil.results.base import Result
from hil.results.plant import plant_words
from hil.results.words import duration, rounded
from hil.store.run import StoredPoint
from hil.workflows.stored_runs import StoredRun

_SIGMAS = 3.0  # of the two models together, beyond which they differ
_LEAST_CHANGE = 0.1  # of the response; two tests of one plant differ by less, whatever their fits claim
_SAME_PLACE = 0.1  # of limits.pv, within which two tests are at one operating point
_STEP_SAMPLES, _DRAWN_EVERY = 2**11, 8
_SHOWN_PERIODS = 1.5  # of a step response; a short test says little of what comes later


class Compared(Result):
    earlier: str
    later: str
    has_changed: bool
    findings: list[str]
    table: dict[str, Any]
    charts: list[dict[str, Any]]


@dataclass(frozen=True)
class Compare:
    one: StoredRun
    other: StoredRun

    def run(self) -> Compared:
        earlier, later = sorted((self.one.subject, self.other.subject), key=lambda each: each.run.started)
        for each in (earlier, later):
            if not each.points:
                raise InputError(f"run {each.run.id} measured no operating point, so it cannot be compared")
        findings, rows, charts, has_changed = [], [], [], False
        units, (low, high) = (later.loop.pv_unit, later.loop.out_unit), later.loop.limits.pv
        with np.errstate(all="ignore"):
            for point in later.points:
                before = min(
                    earlier.points, key=lambda each: (each.name != point.name, abs(each.pv - point.pv))
                )
                words = _change(before.member(), point.member())
                has_changed |= bool(words)
                findings.append(f"At {point.name} {words or 'no change shows beyond what is uncertain'}.")
                if before.name != point.name and abs(before.pv - point.pv) > _SAME_PLACE * (high - low):
                    findings[-1] += f" The earlier test was at {before.name}, which alone may explain that."
                rows += _rows(before, point, units)
                charts.append(plain_chart(_steps(before, point, later)))
            findings += _old_design_now(earlier, later)
        table = plain_table(Table("The plant, then and now", ["", "Earlier run", "Later run"], rows))
        ids = {"earlier": earlier.run.id, "later": later.run.id}
        return Compared(**ids, has_changed=has_changed, findings=findings, table=table, charts=charts)


def _change(before: Member, now: Member) -> str:
    """At the ultimate frequency, on which gains depend. Empty if none shows."""
    frequency = before.plant.phase_crossover
    ratio = now.plant.at(frequency) / before.plant.at(frequency)
    doubt = max(_SIGMAS * math.hypot(before.sigma_at(frequency), now.sigma_at(frequency)), _LEAST_CHANGE)
    if before.plant.sign != now.plant.sign:
        return "the plant now moves the other way"
    slowing, changes = now.plant.ultimate_period / before.plant.ultimate_period, []
    if abs(math.log(abs(ratio))) > doubt:
        changes.append(f"answers {rounded(abs(ratio), 2)} times as strongly as before")
    if abs(math.log(slowing)) > doubt:
        changes.append(
            f"is {'slower' if slowing > 1 else 'quicker'}, with {rounded(slowing, 2)} times the period"
        )
    return f"the plant {' and '.join(changes)}" if changes else ""


def _rows(before: StoredPoint, now: StoredPoint, units: tuple[str, str]) -> list[list[str]]:
    members = before.member(), now.member()
    ultimates = [member.plant.ultimate for member in members]
    return [
        [now.name, *(plant_words(describe(member), *units) for member in members)],
        ["ultimate\u00a0gain", *(rounded(each.gain) if each else "-" for each in ultimates)],
        ["ultimate\u00a0period", *(duration(member.plant.ultimate_period) for member in members)],
    ]


def _steps(before: StoredPoint, now: StoredPoint, subject: Subject) -> Chart:
    members = before.member(), now.member()
    period = max(member.plant.ultimate_period for member in members)
    growth = 2 * math.pi / period * any(member.plant.unstable_poles for member in members)
    steps = Steps(_SHOWN_PERIODS * period, _STEP_SAMPLES, growth)
    label, seconds = time_axis(steps.duration)
    times = steps.times[::_DRAWN_EVERY] / seconds
    then, lately = (
        step_response(member.plant.numerator, member.plant.denominator, steps)[::_DRAWN_EVERY]
        for member in members
    )
    marks = [
        Mark(times, then, GREY, "dashed", "earlier run"),
        Mark(times, lately, BLUE, "solid", "later run", 1.8),
    ]
    title = f"At {now.name}: the first answer to 1 {subject.loop.out_unit or 'unit'} more output"
    return Chart(title, label, [Panel(f"change in {subject.pv_label}", marks)])


def _old_design_now(earlier: Subject, later: Subject) -> list[str]:
    design = earlier.run.design
    if design is None or design.new.misses:
        return []
    then, now = (
        performance(nominal_loops(each.family, structure_of(each.loop, each.run.found)), design.new.gains)
        for each in (earlier, later)
    )
    if math.isinf(now.max_sensitivity):
        return ["The gains that the earlier run proposed would not hold the later plant stable."]
    return [
        f"The gains that the earlier run proposed had a peak sensitivity of {rounded(then.max_sensitivity)}. "
        f"On the later plant they have {rounded(now.max_sensitivity)}."
    ]
