"""Finds the change to a loop file that would explain how a device's PID was seen to act."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from drivers.device import Values, gains_in
from hil.config.gains import are_believable, is_believable_gain, pid_in, structure_of
from hil.config.loop_file import Loop
from hil.identify.controller import Candidate, ControllerFit
from hil.model.pid import Pid, Structure

_CHOICES: dict[str, tuple[str, ...]] = {
    "form": ("ideal", "series", "parallel"),
    "p": ("gain", "gain_percent", "band_units", "band_percent"),
    "i": ("seconds", "minutes", "per_second", "per_minute"),
    "d": ("seconds", "minutes"),
    "action": ("reverse", "direct"),
}
_CLOCK_RATIOS = tuple(10 ** (k / 10) for k in range(-20, 21) if k)  # of two periods of a block
_PENALTY_OF_A_CHANGE = 1.6  # the factor by which it must cut the misfit
_FITTED = 1.5  # changes, for a number that was fitted and so is bound to suit
_MOST_TRIED = 6  # explanations; each takes a fit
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
    changed = loop.with_device(loop.device.model_copy(update={"pid": form}))
    pid, structure = pid_in(changed.device, registers), structure_of(changed, registers)
    return Candidate(pid, structure, knows_scan=bool(form.scan_time))


def explain(fit: ControllerFit, loop: Loop, registers: Values) -> Explanation:
    offers = [*_other_units(fit, loop, registers), *_other_timing(fit, loop, registers)]
    offers += filter(None, [by_decoding(loop, registers)])
    ranked = sorted(offers, key=lambda o: fit.misfit(o.law) * _PENALTY_OF_A_CHANGE**o.changes)
    fitting = [offer for offer in ranked[:_MOST_TRIED] if not fit.rejects([offer.law])]
    if fitting:
        best = fitting[0]
        # Readings on one set of gains cannot tell some causes apart.
        rivals = (o for o in fitting if o.keys.keys() - best.keys.keys() or (best.keys and not o.keys))
        other = next((o for o in rivals if o.changes <= _FITTED and not fit.prefers(best.law, o.law)), None)
        otherwise = f". Otherwise: {other.words[0].lower()}{other.words[1:]}" if other else ""
        return replace(best, words=best.words + otherwise)
    seen = f" The gain seems to be about {fit.best_gain:.2g}." if math.isfinite(fit.best_gain) else ""
    return Explanation(
        f"No one change explains it.{seen} Check device.pid.form, p, i, d and pv_filter against the device's "
        "manual, and look for a dead band, a limit on rate or a feed-forward in its program"
    )


def _setting(keys: Mapping[str, str | float], law: Candidate, changes: float) -> Explanation:
    told = " and ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
    return Explanation(f"Setting {told} would explain it", dict(keys), law, changes)


def by_filter(law: Candidate) -> Explanation:
    return _setting({"device.pid.pv_filter": float(f"{law.structure.pv_filter:.2g}")}, law, _FITTED)


def by_decoding(loop: Loop, registers: Values) -> Explanation | None:
    """If the gains make sense when decoded in another way: all of them, or else those that make none now."""
    other = loop.device.reread(gains_in(registers))
    for chosen in (other, {s: each for s, each in other.items() if not is_believable_gain(registers[s])}):
        reread = {**registers, **{signal: each.value for signal, each in chosen.items()}}
        if chosen and are_believable(reread):
            return _setting({c.key: c.setting for c in chosen.values()}, candidate_of(loop, reread), 1)
    return None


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
        for span, penalty in spans:
            keys = changes | ({"span": span} if span and span != declared.span else {})
            if keys:
                named = {f"device.pid.{key}": value for key, value in keys.items()}
                yield _setting(named, candidate_of(loop, registers, keys), len(changes) + penalty)


def _other_timing(fit: ControllerFit, loop: Loop, registers: Values) -> Iterator[Explanation]:
    declared, lags = candidate_of(loop, registers), fit.filters
    finer = np.geomspace(lags[0], lags[-1], _FINER_FILTERS * len(lags)).tolist()
    # The noise tells a lag better than slow moves do, where the scan time is known.
    by_noise = fit.hidden_filter(declared) if loop.device.pid.scan_time else 0.0
    if by_noise:
        yield replace(by_filter(declared.with_filter(by_noise)), changes=0.0)
    yield from (by_filter(declared.with_filter(lag)) for lag in (0.0, *finer))
    for ratio in _CLOCK_RATIOS:
        speed = f"{ratio:.2g} times too fast" if ratio > 1 else f"{1 / ratio:.2g} times too slowly"
        words = (
            f"Its integral runs about {speed}, as when a block is called at another period than it believes. "
            "Make the block's own cycle time equal the period at which it is called, and give that as "
            "device.pid.scan_time"
        )
        law = declared.with_pid(ti=declared.pid.ti / ratio, td=declared.pid.td / ratio)
        yield Explanation(words, {}, law, _FITTED)
