"""Sets of gains side by side, and what a change of gains makes better and worse, for terminal and page."""

import math
from collections.abc import Callable, Iterable, Mapping
from statistics import median
from typing import NamedTuple

from drivers.config import DeviceConfig
from drivers.device import Signal
from hil.results.words import duration, rounded, time_unit
from hil.store.run import StoredDesign, StoredTuning

Figures = Mapping[str, float]  # the fields of a Performance
OLD, BEST_PI = "old", "best PI"

_P_NAMES = {
    "gain": "gain",
    "gain_percent": "gain, % per % of span",
    "band_units": "band, {}",
    "band_percent": "band, % of span",
}
_TIME_UNITS = {"seconds": "s", "minutes": "min", "per_second": "1/s", "per_minute": "1/min"}
_NOTABLE_RATIO = 1.15  # a smaller change is lost in what the model leaves unknown
_NOTABLE_OVERSHOOT = 2.0  # percent
_NOTABLE_PEAK = 0.08  # of the sensitivity


class Row(NamedTuple):
    key: str
    label: str
    words: Callable[[float], str] = rounded

    def cell(self, figures: Figures) -> str:
        if self.key not in figures:
            return "-"
        return self.words(figures[self.key]) if is_stable(figures) else "unstable"


def named_tunings(design: StoredDesign) -> dict[str, StoredTuning]:
    """The columns of a comparison, in order. New gains that are a style's stand under that style's name."""
    columns = {OLD: design.old, **design.styles, BEST_PI: design.best_pi, new_name(design): design.new}
    return {name: tuning for name, tuning in columns.items() if tuning}


def new_name(design: StoredDesign) -> str:
    if design.new.misses:
        return "nearest"
    own_first = sorted(design.styles, key=lambda style: style != design.goal.get("style"))
    return next((style for style in own_first if design.styles[style].pid == design.new.pid), "new")


def register_names(device: DeviceConfig, pv_unit: str = "") -> dict[Signal, str]:
    """What each of its gains means, in its own form and units."""
    form = device.pid
    is_parallel, is_rate = form.form == "parallel", form.i.startswith("per_")
    integral = ("integral gain" if is_parallel else "repeats") if is_rate else "integral time"
    names: dict[Signal, str] = {
        "p": f"P: {_P_NAMES[form.p].format(pv_unit or 'PV units')}",
        "i": f"I: {'1 / integral gain' if is_parallel and not is_rate else integral}, {_TIME_UNITS[form.i]}",
        "d": f"D: derivative {'gain' if is_parallel else 'time'}, {_TIME_UNITS[form.d]}",
        "b": "b: set-point weight",
        "c": "c: derivative weight",
    }
    return {signal: name for signal, name in names.items() if signal in device.signals}


def is_stable(figures: Figures) -> bool:
    return math.isfinite(figures["max_sensitivity"])


def has_offset(figures: Figures) -> bool:
    """Overshoot and settling are then about a value that is not the set-point."""
    return 0 < figures.get("offset", 0.0) < math.inf


def _tenths(value: float) -> str:
    return rounded(round(value, 1)) if math.isfinite(value) else rounded(value)


def _factor(value: float) -> str:
    """A fall in gain reads as 1/4, to be compared with a rise of 4."""
    return f"1/{rounded(1 / value)}" if 0 < value < 1 else rounded(value)


def figure_rows(out_unit: str, *, with_travel: bool = True) -> list[Row]:
    """A plant that is given as a formula has no noise, and so no travel."""
    travel = Row("travel", f"valve travel, {out_unit}/min" if out_unit else "valve travel per min")
    return [
        Row("overshoot", "overshoot, %", _tenths),
        Row("settling_time", "settling time", duration),
        Row("load_iae", "load error (IAE)"),
        *[travel] * with_travel,
        Row("gain_margin", "gain margin, times", _factor),
        Row("phase_margin", "phase margin, deg", lambda degrees: rounded(degrees, 2)),
        Row("delay_margin", "delay margin", duration),
        Row("max_sensitivity", "peak sensitivity"),
    ]


def in_one_unit(rows: list[Row], figures: Iterable[Figures]) -> list[Row]:
    """The times of a row share a unit, so that they can be compared."""
    figures = [each for each in figures if each and is_stable(each)]

    def shared(row: Row) -> Row:
        times = [each[row.key] for each in figures if math.isfinite(each.get(row.key, math.inf))]
        if row.words is not duration or not times:
            return row
        name, seconds = time_unit(median(times))
        return row._replace(words=lambda time: rounded(time / seconds) + f" {name}" * math.isfinite(time))

    return [shared(row) for row in rows]


def trade_off(
    old: Figures | None,
    new: Figures,
    out_unit: str = "",
    name: str = "the new gains",
    rival: str = "the old ones",
) -> str:
    """One sentence. `old` is None where there are no gains to compare with."""
    if not is_stable(new):
        return f"{name.capitalize()} do not hold this plant stable."
    if old is None or not is_stable(old):
        unlike = f", which unlike {rival} hold this plant stable" * (old is not None)
        moves = f", and the valve travels {_travel(new['travel'], out_unit)}" * bool(new["travel"])
        short = f", {_tenths(new['offset'])} % off the set-point" if has_offset(new) else ""
        return (
            f"With {name}{unlike}, a set-point step overshoots by {_tenths(new['overshoot'])} % "
            f"and settles in {duration(new['settling_time'])}{short}{moves}."
        )
    changes = _changes(old, new, out_unit)
    if not changes:
        return f"{name.capitalize()} do much the same as {rival}."
    better, worse = (
        _got([w for w, is_better in changes if is_better == side], side) for side in (True, False)
    )
    return f"With {name} in place of {rival}, {better}; {worse}."


def _travel(value: float, out_unit: str) -> str:
    return f"{rounded(value)} {out_unit or 'output units'} a minute"


def _got(items: list[str], is_better: bool) -> str:
    how = "better" if is_better else "worse"
    if not items:
        return f"nothing gets clearly {how}"
    named = " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
    return f"{named} {'gets' if len(items) == 1 else 'get'} {how}"


def _changes(old: Figures, new: Figures, out_unit: str) -> list[tuple[str, bool]]:
    """Each that is large enough to tell, in words, and whether it is for the better."""

    def by_ratio(key: str) -> bool:
        return max(old[key], new[key]) > _NOTABLE_RATIO * min(old[key], new[key])

    def by(key: str, least: float) -> bool:
        return abs(new[key] - old[key]) > least

    def both(key: str, words: Callable[[float], str]) -> str:
        (row,) = in_one_unit([Row(key, "", words)], [old, new])
        return f"from {row.cell(old)} to {row.cell(new)}"

    told = {
        "load_iae": by_ratio("load_iae") and f"load error ({_times(old['load_iae'], new['load_iae'])})",
        "overshoot": by("overshoot", _NOTABLE_OVERSHOOT) and f"overshoot ({both('overshoot', _tenths)} %)",
        "settling_time": by_ratio("settling_time") and f"settling ({both('settling_time', duration)})",
        "travel": by_ratio("travel")
        and f"valve travel (from {rounded(old['travel'])} to {_travel(new['travel'], out_unit)})",
        "max_sensitivity": by("max_sensitivity", _NOTABLE_PEAK)
        and f"robustness (peak sensitivity {both('max_sensitivity', rounded)})",
    }
    if has_offset(old) or has_offset(new):
        old, new = {"offset": 0.0, **old}, {"offset": 0.0, **new}
        offset = (
            by("offset", _NOTABLE_OVERSHOOT) and f"offset from the set-point ({both('offset', _tenths)} %)"
        )
        told |= {"overshoot": False, "settling_time": False, "offset": offset}
    return [(words, new[key] < old[key]) for key, words in told.items() if words]


def _times(old: float, new: float) -> str:
    if math.isinf(old) or math.isinf(new):
        return "no lasting offset" if new < old else "a lasting offset"
    if new < old:
        return f"{min(100 * (1 - new / old), 99):.0f} % less"
    ratio = new / old
    return f"{100 * (ratio - 1):.0f} % more" if ratio < 2 else f"{rounded(ratio, 2)} times as much"
