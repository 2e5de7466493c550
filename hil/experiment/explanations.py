"""Finds the change to a loop file that would explain how a device's PID was seen to act."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from drivers.device import RangeError, Values
from drivers.registers import Register
from hil.experiment.gains import are_believable, is_believable_gain, structure_of
from hil.experiment.ledger import gains_in
from hil.identify.controller import Candidate, ControllerFit
from hil.loopfile import Loop
from hil.model.pid import Pid, Structure

_CHOICES: dict[str, tuple[str, ...]] = {
    "form": ("ideal", "series", "parallel"),
    "p": ("gain", "gain_percent", "band_units", "band_percent"),
    "i": ("seconds", "minutes", "per_second", "per_minute"),
    "d": ("seconds", "minutes"),
    "action": ("reverse", "direct"),
}
_CLOCK_RATIOS = tuple(10 ** (k / 10) for k in range(-20, 21) if k)
_PRICE_OF_A_CHANGE = 1.6  # the factor by which it must cut the misfit
_FITTED = 1.5  # changes, for a number that was fitted and so is bound to suit
_MOST_TRIED = 6
_FINER_FILTERS = 4  # for each that the fit has tried


@dataclass(frozen=True)
class Explanation:
    words: str
    keys: dict[str, str | float] = field(default_factory=dict)  # by their full names
    law: Candidate = field(default_factory=lambda: Candidate(Pid(0.0), Structure()))
    changes: float = 1.0


def candidate_of(loop: Loop, registers: Values, changes: Mapping[str, Any] | None = None) -> Candidate:
    """The law that these registers stand for, with these keys of [device.pid] changed."""
    form = loop.device.pid.model_copy(update=changes)
    changed = loop.model_copy(update={"device": loop.device.model_copy(update={"pid": form})})
    return Candidate(
        Pid(**asdict(form.from_registers(registers))),
        structure_of(changed, registers),
        knows_scan=bool(form.scan_time),
    )


def explain(fit: ControllerFit, loop: Loop, registers: Values) -> Explanation:
    swap = swapped_words(loop, registers)
    offers = [
        *_other_units(fit, loop, registers),
        *_other_timing(fit, loop, registers),
        *filter(None, [swap]),
    ]
    ranked = sorted(offers, key=lambda o: fit.misfit(o.law) * _PRICE_OF_A_CHANGE**o.changes)
    fitting = [offer for offer in ranked[:_MOST_TRIED] if not fit.rejects([offer.law])]
    if fitting:
        best = fitting[0]
        # Readings on one set of gains cannot tell some causes apart.
        rivals = (
            offer
            for offer in fitting
            if offer.keys.keys() - best.keys.keys() or (best.keys and not offer.keys)
        )
        other = next((o for o in rivals if o.changes <= _FITTED and not fit.prefers(best.law, o.law)), None)
        return (
            replace(best, words=f"{best.words}. Otherwise: {other.words[0].lower()}{other.words[1:]}")
            if other
            else best
        )
    seen = f" The gain seems to be about {fit.best_gain:.2g}." if math.isfinite(fit.best_gain) else ""
    return Explanation(
        f"No one change explains it.{seen} Check device.pid.form, p, i, d and pv_filter against the device's "
        "manual, and look for a dead band, a limit on rate or a feed-forward in its program"
    )


def _setting(keys: Mapping[str, str | float], law: Candidate, changes: float) -> Explanation:
    told = " and ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
    return Explanation(f"Setting {told} would explain it", dict(keys), law, changes)


def filter_explanation(law: Candidate) -> Explanation:
    return _setting({"device.pid.pv_filter": float(f"{law.structure.pv_filter:.2g}")}, law, _FITTED)


def swapped_words(loop: Loop, registers: Values) -> Explanation | None:
    """If the gains make sense in the other word order: all of them, or else those that make none now."""
    wide = {s: r for s in gains_in(registers) if (r := loop.device.register_of(s)) and r.width > 1}
    for chosen in (wide, {s: r for s, r in wide.items() if not is_believable_gain(registers[s])}):
        swapped = {**registers, **{s: _in_other_order(r, registers[s]) for s, r in chosen.items()}}
        if chosen and are_believable(swapped):
            keys = {
                f"device.registers.{s}.word_order": "little" if r.word_order == "big" else "big"
                for s, r in chosen.items()
            }
            return _setting(keys, candidate_of(loop, swapped), 1)
    return None


def _in_other_order(register: Register, value: float) -> float:
    try:
        return register.decode(register.encode(value)[::-1])
    except RangeError:
        return 1.0  # no number, so its words are lost; it may have been any gain


def _other_units(fit: ControllerFit, loop: Loop, registers: Values) -> Iterator[Explanation]:
    declared = loop.device.pid
    for values in product(*_CHOICES.values()):
        chosen: dict[str, str | float] = dict(zip(_CHOICES, values, strict=True))
        changes = {key: value for key, value in chosen.items() if value != getattr(declared, key)}
        if "d" in changes and not registers.get("d"):
            continue
        spans = [(declared.span, 0.0)]
        if str(chosen["p"]).endswith("percent"):
            # In both percent kinds the gain is inversely proportional to the span.
            unit_gain = candidate_of(loop, registers, changes | {"span": 1.0}).pid.kc
            fitted = float(f"{unit_gain / (fit.best_gain or math.nan):.2g}")
            spans = spans * bool(declared.span) + [(fitted, _FITTED)] * (0 < fitted < math.inf)
        for span, price in spans:
            keys = changes | ({"span": span} if span and span != declared.span else {})
            if keys:
                named = {f"device.pid.{key}": value for key, value in keys.items()}
                yield _setting(named, candidate_of(loop, registers, keys), len(changes) + price)


def _other_timing(fit: ControllerFit, loop: Loop, registers: Values) -> Iterator[Explanation]:
    declared, lags = candidate_of(loop, registers), fit.filters
    finer = np.geomspace(lags[0], lags[-1], _FINER_FILTERS * len(lags)).tolist()
    # The noise tells a lag better than slow moves do, where the scan time is known.
    by_noise = fit.hidden_filter(declared) if loop.device.pid.scan_time else 0.0
    if by_noise:
        yield replace(filter_explanation(declared.with_filter(by_noise)), changes=0.0)
    yield from (filter_explanation(declared.with_filter(lag)) for lag in (0.0, *finer))
    for ratio in _CLOCK_RATIOS:
        pace = f"{ratio:.2g} times too fast" if ratio > 1 else f"{1 / ratio:.2g} times too slowly"
        words = (
            f"Its integral runs about {pace}, as when a block is called at another period than it believes. "
            "Make the block's own cycle time equal the period at which it is called, and give that as "
            "device.pid.scan_time"
        )
        law = declared.with_pid(ti=declared.pid.ti / ratio, td=declared.pid.td / ratio)
        yield Explanation(words, {}, law, _FITTED)
