"""Whether the device runs the law that [device.pid] declares. For the worker, since it takes a while."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from drivers.device import Values
from hil.experiment.explanations import candidate_of, explain, swapped_words
from hil.experiment.gains import are_believable
from hil.identify.controller import Candidate, ControllerFit
from hil.identify.controller_record import ControllerRecord
from hil.loopfile import Loop
from hil.model.family import Family, family_pace
from hil.model.loop import Loops
from hil.store.run import StoredLaw

_HARMLESS_FILTER = 0.015  # ultimate periods; such a lag raises a peak of 1.6 by about 3 %
_OTHER_GAIN, _OTHER_INTEGRAL = 1.5, 2.0  # factors that the readings must rule out to confirm a law
_FAR_FROM_STABLE = 3.0  # the factor on the gain
_UNKNOWN_DERIVATIVE_FILTERS = (3.0, 1000.0)

GAIN, INTEGRAL, FILTER, LATCH = "gain", "integral", "filter", "latch"
_DOUBTS = {
    GAIN: "its gain",
    INTEGRAL: "its integral time",
    LATCH: "that it has taken up the new gains",
}


@dataclass(frozen=True)
class LawQuestion:
    record: ControllerRecord
    loop: Loop
    registers: Values  # the gains in the device meanwhile
    family: Family = ()  # none before the experiment
    earlier: Values | None = None  # the gains before these, in a trial
    known: StoredLaw | None = None  # from other readings of this device


def check_law(question: LawQuestion, exact_only: bool = False) -> StoredLaw:
    """With `exact_only`, nothing counts that a filter on the measurement could explain."""
    loop, registers, family = question.loop, question.registers, question.family
    if not are_believable(registers) and (swap := swapped_words(loop, registers)):
        return _contradicted("its gain registers hold numbers that nobody would set", swap.words, swap.keys)
    declared = candidate_of(loop, registers)
    period = 2 * math.pi / family_pace(family) if family else None
    with np.errstate(all="ignore"):
        fit = ControllerFit(question.record, declared, period)
        if not fit.duration or not declared.pid.kc:
            return _open_to_doubt(question, {GAIN, INTEGRAL}, was_seen=False)
        lags = fit.filters if exact_only else [0.5 * (lag := _HARMLESS_FILTER * (period or 0.0)), lag]
        readings = [*_readings_of(loop, registers, lags)]
        return _judge(question, fit, readings, exact_only)


def _readings_of(loop: Loop, registers: Values, lags: list[float]) -> Iterator[Candidate]:
    """The declared law first, and then each that the loop file leaves open or that is as good as it."""
    pid = loop.device.pid
    options: dict[str, tuple[object, ...]] = {
        "form": ("ideal", "series"),
        "derivative_on": ("pv", "error"),
        "derivative_filter": _UNKNOWN_DERIVATIVE_FILTERS,
    }
    open_keys = [*pid.doubts_about_derivative, *["derivative_filter"] * pid.bare_derivative]
    options = {key: (getattr(pid, key), *options[key]) for key in open_keys if registers.get("d")}
    for lag, *values in product(dict.fromkeys((0.0, *lags)), *options.values()):
        law = candidate_of(loop, registers, dict(zip(options, values, strict=True)))
        yield replace(law.with_filter(pid.pv_filter + lag), any_weight="setpoint_weight" in pid.unverified)


def _judge(
    question: LawQuestion, fit: ControllerFit, readings: list[Candidate], exact_only: bool
) -> StoredLaw:
    loop, declared, setpoint = question.loop, readings[0], None
    old = candidate_of(loop, question.earlier) if question.earlier else None
    if fit.rejects(readings, exact_only=exact_only):
        ramped = [replace(each, path=fit.best_path) for each in readings]
        weighted = [replace(each, any_weight=True) for each in readings]
        if old and old.pid.usable and not fit.rejects([old]) and fit.misfit(old) < fit.misfit(ramped[0]):
            return _contradicted(
                "the block goes on running the old gains, although its registers hold the new ones",
                "It may read its gains only when it starts. If so, enter them in its program and restart it",
                {},
            )
        if not fit.rejects(weighted, exact_only=exact_only):
            readings, setpoint = weighted, "weighted"
        elif not fit.rejects(ramped, exact_only=exact_only):
            readings, setpoint = ramped, "ramped"
        else:
            return _explained(question, fit, "the output does not follow the measurement as these gains say")
    doubts = _doubts_left(fit, readings[0], old)
    if GAIN in doubts and not question.earlier and _is_too_calm(question, fit, declared):
        return _explained(question, fit, "these gains would make the loop unstable, and yet it is calm")
    return _open_to_doubt(question, doubts, was_seen=True).model_copy(update={"setpoint": setpoint})


def _doubts_left(fit: ControllerFit, law: Candidate, old: Candidate | None) -> set[str]:
    pid = law.pid
    rivals = {
        GAIN: [law.with_pid(kc=pid.kc * factor) for factor in (_OTHER_GAIN, 1 / _OTHER_GAIN)],
        INTEGRAL: [law.with_pid(ti=pid.ti * factor) for factor in (_OTHER_INTEGRAL, 1 / _OTHER_INTEGRAL)]
        * math.isfinite(pid.ti),
        LATCH: [old] if old and _differ(old, law) else [],
    }
    doubts = {name for name, laws in rivals.items() if not all(fit.prefers(law, each) for each in laws)}
    return doubts | {FILTER} if fit.is_too_quiet(law) else doubts


def _differ(old: Candidate, new: Candidate) -> bool:
    """By as much as the readings are asked to tell."""
    if not old.pid.usable:
        return True
    gain, integral = abs(old.pid.kc / new.pid.kc), (old.pid.kc / old.pid.ti, new.pid.kc / new.pid.ti)
    smaller, larger = sorted(map(abs, integral))
    return max(gain, 1 / gain) > _OTHER_GAIN or larger > _OTHER_INTEGRAL * _OTHER_GAIN * smaller


def _is_too_calm(question: LawQuestion, fit: ControllerFit, law: Candidate) -> bool:
    family, pid = question.family, law.pid
    if not (family and pid.usable and np.ptp(fit.record.pv[fit.record.automatic])):
        return False
    is_calm = fit.output_swing < question.loop.limits.step and fit.duration > math.pi / family_pace(family)
    softer = replace(pid, kc=pid.kc / _FAR_FROM_STABLE)
    return is_calm and not any(
        Loops([member], law.structure).stable(each) for member in family for each in (pid, softer)
    )


def _explained(question: LawQuestion, fit: ControllerFit, evidence: str) -> StoredLaw:
    found = explain(fit, question.loop, question.registers)
    return _contradicted(evidence, found.words, found.keys)


def _contradicted(evidence: str, advice: str, keys: dict[str, str | float]) -> StoredLaw:
    message = f"The device does not run the law that [device.pid] declares: {evidence}. {advice}."
    return StoredLaw(status="contradicted", message=message, keys=keys)


def _open_to_doubt(question: LawQuestion, doubts: set[str], *, was_seen: bool) -> StoredLaw:
    if (known := question.known) is not None:
        # Gain and integral are a matter of units, which hold for any gains.
        doubts = (doubts - ({GAIN, INTEGRAL} - set(known.doubts))) | ({FILTER} & set(known.doubts))
    if not doubts:
        return StoredLaw(
            status="confirmed", message="The readings confirm the law that [device.pid] declares."
        )
    causes = []
    if untold := [words for name, words in _DOUBTS.items() if name in doubts]:
        cause = f"the readings cannot tell {' or '.join(untold)}"
        causes.append(cause if was_seen else "it was not seen at work in automatic")
    if FILTER in doubts:
        causes.append(
            "its output shows less noise than its gain would pass, so it may filter the measurement, and "
            "then device.pid.pv_filter should give that filter's time"
        )
    message = (
        f"The device's law is unconfirmed: {'; and '.join(causes)}. Compare [device.pid] with its manual."
    )
    return StoredLaw(status="unconfirmed", message=message, doubts=sorted(doubts))
