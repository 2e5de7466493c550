"""A plant's description in words."""

import math
from collections.abc import Iterable
from itertools import groupby

from hil.model.description import TOLERANCE, Description, Estimate, Pair
from hil.results.words import duration, rounded, time_unit

_DIGITS = 3
_RATES = {"s": "a second", "min": "a minute", "h": "an hour"}


def plant_words(description: Description, pv_unit: str, out_unit: str) -> str:
    """Such as: gain 2.66 ± 0.21 °C per %, lag 61.4 ± 5.2 s, dead time 6.92 ± 0.11 s."""
    dead_time = description.dead_time
    parts = [
        _size(description, pv_unit, out_unit),
        *_times("unstable lag", description.unstable_lags),
        *_times("lag", description.lags),
        *_pairs("oscillation", description.oscillations),
        *_times("lead", description.leads),
        *_times("inverse response", description.inverse_responses),
        *_pairs("notch", description.notches),
        f"dead time {_time(dead_time)}" if dead_time.value or dead_time.plus_minus else "no dead time",
    ]
    remarks = []
    if lag := description.long_lag:
        best = f"{'a' if lag > 0 else 'an unstable'} lag of {duration(abs(lag))}"
        remarks.append(f"{best} fits best, but the record is too short to show it, so the gain is unknown")
    if description.state_delays:
        delays = " and ".join(map(duration, description.state_delays))
        remarks.append(f"these include the effect of a state delay of {delays}")
    if description.error > TOLERANCE:
        remarks.append(f"this is a rough description, up to {rounded(100 * description.error, 2)} % off")
    return "; ".join([", ".join(parts), *remarks])


def _size(description: Description, pv_unit: str, out_unit: str) -> str:
    def with_units(amount: str, rate: str = "") -> str:
        per = f"per {out_unit or 'output unit'}" if pv_unit or out_unit else ""
        return " ".join(filter(None, [amount, pv_unit, rate, per]))

    slope, count = description.slope, description.integrators
    if slope is None:
        return f"gain {with_units(_amount(description.gain or Estimate(math.nan)))}"
    if count != 1:
        kind = f"{count} integrators" if count > 0 else "no lasting response"
        return f"{kind}, {with_units(_amount(slope), f'times s^{-count}')}"
    name, seconds = time_unit(1 / slope.value)
    kind = "integrator or long lag" if description.long_lag else "integrator"
    return f"{kind}, {with_units(_amount(slope, seconds), _RATES[name])}"


def _amount(estimate: Estimate, factor: float = 1.0) -> str:
    """The uncertainty is rounded up to the value's last digit, so that it never reads as zero."""
    value = estimate.value * factor
    if estimate.plus_minus is None:
        return rounded(value, _DIGITS)
    last_digit = 10.0 ** (math.floor(math.log10(abs(value) or 1.0)) + 1 - _DIGITS)
    digits = max(math.ceil(estimate.plus_minus * factor / last_digit - 1e-9), 1)
    return f"{rounded(value, _DIGITS)} ± {rounded(digits * last_digit, 2)}"


def _time(estimate: Estimate) -> str:
    name, seconds = time_unit(estimate.value)
    return f"{_amount(estimate, 1 / seconds)} {name}"


def _times(name: str, times: Iterable[Estimate]) -> list[str]:
    counted = ((each, len(list(equal))) for each, equal in groupby(times))
    return [f"{name} {_time(each)}" if n == 1 else f"{n} {name}s of {_time(each)}" for each, n in counted]


def _pairs(name: str, pairs: Iterable[Pair]) -> list[str]:
    return [f"{name} of period {_time(each.period)} and damping {_amount(each.damping)}" for each in pairs]
