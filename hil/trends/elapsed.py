"""Times that are plain numbers: elapsed, since 1970, or a spreadsheet's days."""

from datetime import date

import numpy as np

from hil.errors import InputError
from hil.model.arrays import Floats
from hil.trends.findings import Findings
from hil.trends.hints import SECONDS_IN
from hil.trends.stamps import DAY, Moments

_EPOCH = 6e8, 4.2e9  # seconds: 1989 to 2103
_SERIAL = 30_000, 70_000  # days: 1982 to 2091
_SERIAL_ZERO = date(1899, 12, 30).toordinal()


def read_elapsed(numbers: Floats, unit: str | None, findings: Findings) -> Moments:
    known = numbers[np.isfinite(numbers)]
    steps = np.abs(np.diff(known))
    if not steps.any():
        return Moments(numbers)
    size, step = float(np.median(known)), float(np.median(steps[steps > 0]))
    form = "elapsed"
    if unit is None:
        unit, form = _unit_by_size(size, step)
        findings.times["unit_assumed"] = form == "elapsed"
    findings.times |= {"format": form, "unit": unit}
    start = np.floor(known.min())
    seconds = (numbers - start) * SECONDS_IN[unit]
    if unit == "d":  # a double holds a date to about a microsecond
        dated = _SERIAL[0] < size < _SERIAL[1]
        period = DAY if known.min() >= 0 and known.max() < 1 else None
        return Moments(np.round(seconds, 3), period, _SERIAL_ZERO + int(start) if dated else None)
    return Moments(np.round(seconds, 6) if form == "epoch" else seconds)


def _unit_by_size(size: float, step: float) -> tuple[str, str]:
    for unit in ("ms", "us", "ns"):
        if _EPOCH[0] < size * SECONDS_IN[unit] < _EPOCH[1]:
            return unit, "epoch"
    doubt = None
    if _SERIAL[0] < size < _SERIAL[1] and step < 0.045:
        if step * DAY < 75 or (_is_whole(step * DAY / 60) and not _is_round(step)):
            return "d", "spreadsheet date"
        doubt = "seconds or a spreadsheet's days"
    elif size < 2 and step < 1e-3 and _is_whole(step * DAY) and not _is_round(step):
        doubt = "seconds or fractions of a day"
    elif step >= 95 and abs(step - 60 * round(step / 60)) > 2:  # slow logs count in whole minutes
        doubt = "seconds or milliseconds"
    if doubt:
        raise InputError(
            f"its times have no unit and lie {step:.4g} apart, so they may be {doubt}; give --time-unit, one "
            f"of {', '.join(SECONDS_IN)}"
        )
    return "s", "epoch" if _EPOCH[0] < size < _EPOCH[1] else "elapsed"


def _is_whole(value: float) -> bool:
    return value > 0.5 and abs(value - round(value)) < 0.01


def _is_round(value: float) -> bool:
    return abs(float(f"{value:.2g}") / value - 1) < 5e-4
