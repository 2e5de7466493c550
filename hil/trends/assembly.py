"""Turns channels of text into a record, and says what it leaves out."""

import numpy as np

from hil.errors import InputError
from hil.identify.feedback import SetPoint
from hil.identify.record import Record
from hil.model.arrays import Floats
from hil.trends.cells.numbers import Decimals, NumberColumn
from hil.trends.contents import Channel, Channels
from hil.trends.hints import Findings, Hints
from hil.trends.times.moments import usual_step
from hil.trends.times.series import Series, Signal, timed

_LOW_CODES = (-999.0, -999.9, -999.25, -9999.0, -9999.9, -99999.0, -999999.0, -32767.0, -32768.0)
_HIGH_CODES = (9999.0, 9999.9, 99999.0, 999999.0, 32767.0, 65535.0)  # for an output, these are full scale
_OVERFLOW = 1e30
_GAP = 20  # usual steps
_HELD = "the last known output was held"


def record_of(channels: Channels, hints: Hints, findings: Findings) -> tuple[Record, SetPoint | None]:
    columns = [NumberColumn(channel.name, channel.values) for channel in (channels.out, channels.pv)]
    decimals = Decimals(columns, channels.other_cells, hints, findings)
    outs = _readable(channels.out, decimals.values(columns[0]), _LOW_CODES, _HELD, findings)
    pv_codes = _LOW_CODES + _HIGH_CODES
    pvs = _readable(channels.pv, decimals.values(columns[1]), pv_codes, "they were left out", findings)
    series = timed((channels.out, outs), (channels.pv, pvs), decimals, hints, findings)
    out, pv = (_one_for_each_time(each, findings) for each in series)
    if pv.times.size < 2 or not out.times.size:
        raise InputError("its time never advances; give another --time, or --sample-time")
    step = usual_step(pv.times)
    if out.times[0] > pv.times[-1]:
        raise InputError(f"{channels.out.name} begins only after {channels.pv.name} has ended")
    if hints.out_before is None and (early := pv.times < out.times[0] - 1.5 * step).any():
        what = "Rows before the first known output were left out (--out-before keeps them)"
        findings.warn_of_rows(what, pv.lines[early])
        pv = Series(*(each[~early] for each in pv))
    gaps = np.diff(pv.times)
    if (wide := gaps > _GAP * step).any():
        what = (
            f"The measurement has gaps of up to {gaps.max():.6g} s, in which the output may have moved unseen"
        )
        findings.warn_of_rows(what, pv.lines[1:][wide])
    start = pv.times[0]
    findings.times |= {"sample_time": step, "span": float(pv.times[-1] - start)}
    record = Record(pv.times - start, pv.values, out.times - start, out.values, hints.out_before)
    if channels.sp is None:
        return record, None
    try:
        sp = _set_point(channels.sp, (channels.pv, pvs), decimals, hints)
    except InputError:
        if hints.sp is not None:
            raise
        del findings.columns["sp"]  # nobody asked for it, and the record serves without
        return record, None
    return record, SetPoint(sp.times + _first_time(series[1]) - start, sp.values)


def _set_point(channel: Channel, pv: Signal, decimals: Decimals, hints: Hints) -> Series:
    """Its times count from the first measurement. It holds over empty and bad cells, which need no word."""
    unsaid, column = Findings(), NumberColumn(channel.name, channel.values)
    values = _readable(channel, decimals.values(column), _LOW_CODES + _HIGH_CODES, _HELD, unsaid)
    sp, measured = timed((channel, values), pv, decimals, hints, unsaid)
    return _one_for_each_time(sp._replace(times=sp.times - _first_time(measured)), unsaid)


def _first_time(series: Series) -> float:
    return float(series.times[np.argmax(np.isfinite(series.values))])


def _readable(
    channel: Channel, values: Floats, codes: tuple[float, ...], fate: str, findings: Findings
) -> Floats:
    values = np.where(np.abs(values) < _OVERFLOW, values, np.nan)
    coded = np.isin(values, codes)
    rest = values[~coded & np.isfinite(values)]
    if rest.size > coded.sum():  # a fault code lies far from what the signal does
        values[coded & (np.abs(values - np.median(rest)) > 5 * np.ptp(rest))] = np.nan
    missing, lines = np.isnan(values), np.array(channel.lines)
    written = np.array([bool(cell) for cell in channel.values], bool)
    if missing.all():
        example = next((f", but cells such as {cell!r:.40}" for cell in channel.values if cell), "")
        raise InputError(f"the column {channel.name} holds no numbers{example}")
    if (bad := missing & written).any():
        example = channel.values[int(np.argmax(bad))]
        findings.warn_of_rows(f"{channel.name} has bad cells, such as {example!r:.40}; {fate}", lines[bad])
    findings.warn_of_rows(f"{channel.name} has empty cells; {fate}", lines[~written])
    return values


def _one_for_each_time(series: Series, findings: Findings) -> Series:
    known = np.isfinite(series.values)
    times, values, lines = (each[known] for each in series)
    last = np.diff(times, append=np.inf) > 0
    findings.warn_of_rows("Rows were left out for a later one with the same time", lines[~last])
    return Series(times[last], values[last], lines[last])
