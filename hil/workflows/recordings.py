"""A trend file, step by step: a preview, a stretch of it, a model of that, and a proposal for a loop."""

import pickle
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hil.config.loop_file import Loop
from hil.errors import InputError
from hil.guard import Bench, first_reading
from hil.identify.recording import Study
from hil.report.chart import Chart, Mark, Panel, outline, time_axis
from hil.report.plain import plain_chart
from hil.report.signals import Signals
from hil.report.style import BLUE, GREY
from hil.results.base import Result
from hil.results.run import RunResult
from hil.store.home import Home
from hil.store.run import Run, StoredModel, StoredPoint
from hil.store.runs import new_run_id
from hil.trends.hints import DATE_ORDERS, DECIMAL_MARKS, SECONDS_IN, SEPARATORS, Hints, Preview
from hil.trends.limits import MAX_BYTES, MAX_FILES
from hil.trends.reading import Trend, read_trend
from hil.workflows.design import compared, design_for_device, store_proposal
from hil.workflows.identify import Recording, require_same_sign, study_of
from hil.workflows.live.installation import Installation, Plan
from hil.workflows.live.job import computed
from hil.workflows.stored_runs import Stretch

__all__ = ["MAX_BYTES", "MAX_FILES", "Adopt", "FittedStretch", "Hints", "TrendFile"]

_CHOICES = {
    "time_unit": [*SECONDS_IN],
    "date_order": [*DATE_ORDERS],
    "decimal": [*DECIMAL_MARKS],
    "separator": [*SEPARATORS],
}
_LONGEST_CELL = 60  # characters that a preview shows
_STORED_SAMPLES, _DRAWN_POINTS = 5000, 1500
_PAST_A_LIMIT = 0.1  # of its range, by which a recording of this loop may well lie outside it


class Previewed(Result):
    """Where the file cannot be read as the hints say, it still holds what was seen."""

    preview: dict[str, Any]
    choices: dict[str, list[str]]  # for those hints that have a few values
    chosen: dict[str, Any] = {}  # the columns that were used, by role
    samples: int = 0
    warnings: list[str] = []


@dataclass(frozen=True)
class FittedStretch:
    recording: Recording
    point: StoredPoint
    reading_time: float
    chart: dict[str, Any]


@dataclass(frozen=True)
class TrendFile:
    """`path` is a private copy, and messages call it by `name`."""

    path: Path
    name: str

    def read(self, hints: Hints, reading: Path) -> Previewed:
        """What it reads is left in the private file `reading`, since a large trend takes a while."""
        seen = Preview()
        result = Previewed(preview={}, choices=_CHOICES)
        try:
            trend = read_trend(self.path, hints, seen)
        except InputError as error:
            result.status, result.reason = "refused", str(error).replace(str(self.path), self.name)
        else:
            reading.write_bytes(pickle.dumps(trend))
            result.chosen, result.warnings = trend.findings.columns, trend.findings.warnings
            result.samples = trend.record.times.size
        rows = [[cell[:_LONGEST_CELL] for cell in row[: len(seen.columns)]] for row in seen.rows]
        signals = {number: name[:_LONGEST_CELL] for number, name in seen.signals.items()}
        columns = [name[:_LONGEST_CELL] for name in seen.columns]
        result.preview = asdict(replace(seen, columns=columns, rows=rows, signals=signals))
        return result

    def stretch(self, reading: Path, start: float, end: float) -> Stretch:
        trend = _read(reading)
        record, columns = trend.record, trend.findings.columns
        names = (str(columns[role]["name"] or usual) for role, usual in (("pv", "PV"), ("out", "output")))
        pv_label, out_label = (name[:_LONGEST_CELL] for name in names)
        series = (record.times, record.pv), trend.set_point, (record.out_times, record.out)
        return Stretch.of(Signals(*series, pv_label, out_label), start, end)

    def fit(self, reading: Path, start: float, end: float) -> FittedStretch:
        study, recording = study_of(_read(reading).between(start, end), self.name, self.name, ("", ""))
        point = _point_of(study, self.name)
        return FittedStretch(recording, point, study.fit.record.spacing, plain_chart(_fit_chart(study)))


@lru_cache(maxsize=1)
def _read(reading: Path) -> Trend:
    trend: Trend = pickle.loads(reading.read_bytes())  # only `TrendFile.read` writes it
    return trend


def _fit_chart(study: Study) -> Chart:
    record = study.fit.record
    label, seconds = time_axis(record.span)
    marks = [
        Mark(*outline(record.times / seconds, record.pv, _DRAWN_POINTS), GREY, name="measured", width=0.9),
        Mark(
            *outline(record.times / seconds, study.fit.fitted, _DRAWN_POINTS), BLUE, name="model", width=1.8
        ),
    ]
    return Chart("The model against the record", label, [Panel("PV", marks)])


def _point_of(study: Study, file: str) -> StoredPoint:
    """No relay and no sine were run, so the model stands in for both."""
    fit, record = study.fit, study.fit.record.thinned(_STORED_SAMPLES)
    pv, frequency = float(np.median(record.pv)), fit.plant.phase_crossover
    response = {
        "frequency": frequency,
        "re": fit.plant.at(frequency).real,
        "im": fit.plant.at(frequency).imag,
    }
    name = f"pv {pv:.4g}"
    return StoredPoint(
        name=name,
        pv=pv,
        out=float(np.median(record.held_out)),
        times=record.times.tolist(),
        measured=record.pv.tolist(),
        fitted=np.interp(record.times, fit.record.times, fit.fitted).tolist(),
        out_times=record.out_times.tolist(),
        outputs=record.out.tolist(),
        out_before=record.resting_out,
        model=StoredModel.of(replace(fit.member, name=name), fit.fit_percent, fit.process),
        relay=response | {"ultimate_frequency": frequency},
        sine=response,
        findings=study.findings,
        finished=False,
        file=file,
    )


@dataclass(frozen=True)
class Adopt:
    """Stores a recording's model as a run of this loop, with a proposal. It only reads the device."""

    fitted: FittedStretch

    def plan(self, installation: Installation) -> Plan[RunResult]:
        _require_likeness(self.fitted.point, installation.loop)
        installation.require_idle()

        async def work(bench: Bench) -> RunResult:
            reading = await first_reading(bench)
            require_same_sign([self.fitted.point.member()], bench.loop.device.pid.sign)
            run = Run.begun(bench.run_id or new_run_id(), "identify", bench.loop, bench.key, bench.emulated)
            run.loop_file, run.found, run.scales = bench.loop_file, dict(reading.values), dict(reading.scales)
            run.points, run.warnings = [self.fitted.point], list(self.fitted.recording.warnings)
            return await computed(bench, _designed_and_stored, run, bench.loop, bench.home)

        return Plan(installation.loop, work, computes=True, writes=False)


def _designed_and_stored(run: Run, loop: Loop, home: Home) -> RunResult:
    design, notes = design_for_device(run.family(), loop, run.found)
    design = compared(design, run.family(), loop, run.found)
    warnings = run.warnings + run.shortfall(loop.experiment.point_count) + notes
    return store_proposal(home, run, design, warnings)


def _require_likeness(point: StoredPoint, loop: Loop) -> None:
    """Gains for other units would be wrong by their ratio."""
    for what, key, values in (("measurement", "pv", point.measured), ("output", "out", point.outputs)):
        (low, high), usual = getattr(loop.limits, key), point.pv if key == "pv" else point.out
        slack = _PAST_A_LIMIT * (high - low)
        if not low <= usual <= high or np.ptp(values) > high - low + 2 * slack:
            raise InputError(
                f"in the file the {what} lies from {min(values):.4g} to {max(values):.4g}, but limits.{key} "
                f"of {loop.name} is {low:g} to {high:g}; the file must be of this loop, and in its units"
            )
