"""A run's samples as CSV for a spreadsheet."""

import csv
import math
import re
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from drivers.device import mode_name
from hil.model.arrays import Floats
from hil.report.subject import Subject
from hil.store.runs import SAMPLE_COLUMNS

# A spreadsheet that expects semicolons or tabs starts a cell after each of them, whatever the quotes.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def _as_text(text: str) -> str:
    return _FORMULA.sub(r"\1'", text)


def _stretches(subject: Subject) -> Iterator[tuple[str, Floats, Floats]]:
    """The operating point's name, the samples, and the model's fit to them."""
    samples, done = subject.samples, 0
    for point in subject.points:
        record = point.record()
        if not len(samples):  # the run reuses an experiment, or came without its samples
            unknown = np.full(record.times.size, np.nan)
            rows = np.column_stack([record.times, record.pv, unknown, record.held_out, unknown])
            yield point.name, rows, np.array(point.fitted)
        elif subject.run.source_run is None and record.times.size:
            slack = subject.loop.sample_time / 100  # stored samples are rounded
            first, end = np.maximum(samples[:, 0].searchsorted(record.times[[0, -1]] + [-slack, slack]), done)
            yield "", samples[done:first], np.full(first - done, np.nan)
            yield point.name, samples[first:end], np.interp(samples[first:end, 0], record.times, point.fitted)
            done = end
    yield "", samples[done:], np.full(len(samples) - done, np.nan)


def write_csv(subject: Subject, file: TextIO) -> None:
    writer, loop = csv.writer(file), _as_text(subject.loop.name)
    writer.writerow(["loop", "point", *SAMPLE_COLUMNS, "fitted"])
    for name, samples, fitted in _stretches(subject):
        point = _as_text(name)
        for sample, fit in zip(samples, fitted, strict=True):
            *values, mode = sample.tolist()
            *cells, last = (f"{value:.10g}" if math.isfinite(value) else "" for value in (*values, fit))
            writer.writerow([loop, point, *cells, "" if math.isnan(mode) else mode_name(mode), last])
