"""Whether the device runs the law that [device.pid] declares. For the worker, since it takes a while."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from drivers.device import AUTO, Values
from hil.config.gains import are_believable
from hil.config.loop_file import Loop
from hil.experiment.law_explanations import Explanation, by_decoding, by_filter, candidate_of, explain
from hil.guard import NEVER_MOVED, Trace, may_be_swapped
from hil.identify.controller import Candidate, ControllerFit
from hil.identify.controller_record import ControllerRecord, SetpointPath
from hil.model.family import Family, mean_period
from hil.model.loop import Loops
from hil.store.run import StoredLaw

_MOST_SAMPLES = 20_000  # more would slow the check, and tell no more
_HARMLESS_FILTER = 0.015  # ultimate periods; such a lag raises a peak of 1.6 by about 3 %
_SURELY_HARMFUL = 2.0  # times that
_OTHER_GAIN, _OTHER_INTEGRAL = 1.5, 2.0  # factors that the readings must rule out to confirm a law
_MINUTE = 60.0  # the factor on times that are in minutes, and declared in seconds
_OTHER_FILTER = 0.06  # ultimate periods, likewise
_FAR_FROM_STABLE = 3.0  # the factor on the gain
_UNKNOWN_DERIVATIVE_FILTERS = (3.0, 1000.0)  # td over the lag: the extremes that devices have
_WEIGHTS = np.linspace(0, 1, 11).tolist()  # of the set-point; a finer choice would not show

GAIN, INTEGRAL, LAG, LATCH, QUIET = "gain", "integral", "lag", "latch", "quiet"
_FOR_ANY_GAINS = frozenset((GAIN, INTEGRAL, LAG))  # once shown, these hold for other gains too
_THE_LAW = "the law that [device.pid] declares"
_PARTS = {
    GAIN: "its gain",
    INTEGRAL: "its integral time",
    LAG: "whether it filters the measurement",
    LATCH: "whether it has taken up the new gains",
}


@dataclass(frozen=True)
class LawQuestion:
    record: ControllerRecord
    loop: Loop
    registers: Values  # the gains in the device meanwhile
    family: Family = ()  # none before the experiment
    earlier: Values | None = None  # the gains before these, in a trial
    known: StoredLaw | None = None  # from other readings of this device


def record_of(trace: Trace, loop: Loop, since: float = -math.inf) -> ControllerRecord:
    """The latest readings. Those before `since` were taken on other gains."""
    times, pv, sp, out, mode = trace.latest(_MOST_SAMPLES)
    counts = loop.device.describe("pv").resolution, loop.device.describe("out").resolution
    return ControllerRecord(times, pv, sp, out, (mode == AUTO) & (times >= since), loop.limits.out, *counts)


def check_law(question: LawQuestion, exact_only: bool = False) -> StoredLaw:
    """With `exact_only`, nothing counts that a filter on the measurement could explain."""
    loop, registers, family = question.loop, question.registers, question.family
    if not are_believable(registers) and (swap := by_decoding(loop, registers)):
        return _contradicted("its gain registers hold numbers that nobody would set", swap)
    declared = candidate_of(loop, registers)
    period = _period(family)
    with np.errstate(all="ignore"):
        fit = ControllerFit(question.record, declared, period or None)
        if not fit.duration or not declared.pid.kc:
            return _verdict(question, {*_FOR_ANY_GAINS}, was_seen=False)
        lags = fit.filters if exact_only else [(lag := _HARMLESS_FILTER * period) / 2, lag]
        readings = [*_readings_of(loop, registers, lags)]
        return _judge(question, fit, readings, exact_only)


def _period(family: Family) -> float:
    """The ultimate one, or 0 if it is not known."""
    return mean_period(family) if family else 0.0


def _readings_of(loop: Loop, registers: Values, lags: list[float]) -> Iterator[Candidate]:
    """The declared law first, and then each that the loop file leaves open or that is as good as it."""
    pid = loop.device.pid
    options: dict[str, tuple[object, ...]] = {"form": ("ideal", "series"), "derivative_on": ("pv", "error")}
    options["derivative_filter"] = _UNKNOWN_DERIVATIVE_FILTERS
    open_keys = [*pid.unstated_derivative_keys, *["derivative_filter"] * pid.bare_derivative]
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
                Explanation("It may read its gains only at start-up. If so, enter them and restart it"),
            )
        ways = {"weighted": weighted, "ramped": ramped}
        # A lag on the set-point is much the same as a weight, which has a key. A ramp is not.
        order = reversed(ways) if math.isfinite(fit.best_path.rate) else iter(ways)
        setpoint = next((way for way in order if not fit.rejects(ways[way], exact_only=exact_only)), None)
        if setpoint is None:
            return _explained(question, fit, "the output does not follow the measurement as these gains say")
        readings = ways[setpoint]
        if setpoint == "weighted":
            readings = sorted((declared.with_pid(b=b) for b in _WEIGHTS), key=fit.misfit)
    elif _is_setpoint_slow(fit, declared):
        setpoint, readings = "ramped", [replace(declared, path=fit.best_path)]
    unconfirmed = _left_unconfirmed(fit, readings[0], old, _period(question.family))
    if not exact_only and (lag := _harmful_filter(question, fit, readings[0])):
        filtered = readings[0].with_filter(lag)
        # The lag follows from the scan time, so that must be known; and the slower moves must bear it out.
        is_known = loop.device.pid.scan_time and question.family
        if is_known and fit.prefers(filtered, readings[0]) and not fit.rejects([filtered]):
            found = by_filter(filtered)
            return _contradicted("the output follows the measurement late, and without its noise", found)
        unconfirmed.add(QUIET)
    if INTEGRAL in unconfirmed and question.family and (speed := _speed_of_integral(fit, readings[0])):
        return _explained(question, fit, f"its integral acts {speed} than these gains say")
    if GAIN in unconfirmed and not question.earlier and _is_too_calm(question, fit, declared):
        return _explained(question, fit, "these gains would make the loop unstable, and yet it is calm")
    return _verdict(question, unconfirmed, was_seen=True).model_copy(update={"setpoint": setpoint})


def _left_unconfirmed(fit: ControllerFit, law: Candidate, old: Candidate | None, period: float) -> set[str]:
    pid = law.pid
    rivals = {
        GAIN: [law.with_pid(kc=pid.kc * factor) for factor in (_OTHER_GAIN, 1 / _OTHER_GAIN)],
        INTEGRAL: [law.with_pid(ti=pid.ti * factor) for factor in (_OTHER_INTEGRAL, 1 / _OTHER_INTEGRAL)]
        * math.isfinite(pid.ti),
        LAG: [law.with_filter(law.structure.pv_filter + _OTHER_FILTER * period)] * bool(period),
        LATCH: [old] if old and _differ(old, law) else [],
    }
    untold = {name for name, laws in rivals.items() if not all(fit.prefers(law, each) for each in laws)}
    # A constant error ramps the output at kc / ti, which shows neither of the two.
    return untold | {GAIN, INTEGRAL} if fit.is_error_constant else untold


def _harmful_filter(question: LawQuestion, fit: ControllerFit, law: Candidate) -> float:
    """The lag that the block seems to have on its measurement, if that is too much more than declared."""
    pid, family = question.loop.device.pid, question.family
    lag = fit.hidden_filter(law.with_pid(td=0.0) if pid.unstated_derivative_keys else law)
    harmless = _HARMLESS_FILTER * _period(family)
    return lag if lag > pid.pv_filter + _SURELY_HARMFUL * harmless else 0.0


def _is_setpoint_slow(fit: ControllerFit, law: Candidate) -> bool:
    """Noise that a derivative passes can keep a ramp from ruling the law out, and yet not hide it."""
    late = replace(law, path=SetpointPath(lag=fit.record.spacing + law.structure.scan_time))
    return all(fit.prefers(replace(law, path=fit.best_path), each, by_far=True) for each in (law, late))


def _speed_of_integral(fit: ControllerFit, law: Candidate) -> str | None:
    """Beside the noise, or on an integrating plant, it hardly shows in the output, and yet it matters."""
    # A block that scans faster than it is read averages out noise, so on noise alone its integral seems slow.
    is_stepped = np.ptp(fit.record.sp[fit.record.automatic]) > 0
    for factor in (1 / _OTHER_INTEGRAL, *(_OTHER_INTEGRAL, _MINUTE) * bool(is_stepped)):
        other = law.with_pid(ti=law.pid.ti * factor)
        rivals = (other, other.with_pid(td=law.pid.td * factor))
        if any(fit.prefers(rival, law, by_far=True) for rival in rivals):
            return "faster" if factor < 1 else "more slowly"
    return None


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
    is_calm = fit.output_swing < question.loop.limits.step and fit.duration > _period(family) / 2
    softer = replace(pid, kc=pid.kc / _FAR_FROM_STABLE)
    alone = (Loops([member], law.structure) for member in family)
    return is_calm and not any(loops.stable(each) for loops in alone for each in (pid, softer))


def _explained(question: LawQuestion, fit: ControllerFit, evidence: str) -> StoredLaw:
    found = explain(fit, question.loop, question.registers)
    if not np.ptp(fit.record.out[fit.record.automatic]):
        found = replace(found, words=f"{may_be_swapped(question.loop, NEVER_MOVED)}. {found.words}")
    return _contradicted(evidence, found)


def _contradicted(evidence: str, found: Explanation) -> StoredLaw:
    message = f"The device does not run {_THE_LAW}: {evidence}. {found.words}."
    return StoredLaw(status="contradicted", message=message, keys=found.keys)


def _verdict(question: LawQuestion, unconfirmed: set[str], *, was_seen: bool) -> StoredLaw:
    if (known := question.known) is not None:
        unconfirmed = (unconfirmed - (_FOR_ANY_GAINS - set(known.doubts))) | ({QUIET} & set(known.doubts))
    if not unconfirmed:
        return StoredLaw(status="confirmed", message=f"The readings confirm {_THE_LAW}.")
    causes = []
    if untold := [words for name, words in _PARTS.items() if name in unconfirmed]:
        cause = f"the readings cannot tell {' or '.join(untold)}"
        causes.append(cause if was_seen else "it was not seen at work in automatic")
    if QUIET in unconfirmed:
        smaller = ", or its gain is smaller than device.pid.p says" * (GAIN in unconfirmed)
        causes.append(
            "its output shows less noise than its gain would pass, so it may filter the measurement, and "
            f"then device.pid.pv_filter should give that filter's time{smaller}"
        )
    why = "; and ".join(causes)
    message = f"The device's law is unconfirmed: {why}. Compare [device.pid] with its manual."
    return StoredLaw(status="unconfirmed", message=message, doubts=sorted(unconfirmed))
