"""The fit of a record that hil did not make, and so may be disturbed, in closed loop or far from linear."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.identify.choice import believable_fit, doubting, scaled
from hil.identify.excitation import support_of
from hil.identify.feedback import Feedback, SetPoint, feedback_in
from hil.identify.findings import Finding, findings_of
from hil.identify.fit import Fit, UnusableRecordError
from hil.identify.record import Record, correlation_length
from hil.identify.regression import STEP
from hil.identify.search import Scope
from hil.identify.validation import chance_of_an_upset
from hil.model.description import Description, describe
from hil.model.plant import Plant

_JUDGED_SAMPLES = 1200
_WHITE = 3.0  # samples that are worth one
_AT_THE_START = 0.02  # of the record
_SLOWEST_ZERO = 0.1  # of the record
_MOST_LOADS = 3
_GOOD_FIT, _POOR_FIT = 85.0, 70.0  # percent
_POSSIBLE_UPSET, _LIKELY_UPSET = 0.1, 1 / 3  # chances that the one response in a record is to a load
_LARGE_SIGMA = 0.1  # standard deviation of the response at the ultimate frequency
_USELESS_SIGMA, _USELESS_DOUBT = 0.2, 0.5  # of the whole response, by the moves from outside a loop
_RECORD_INSTEAD = "record a few steps of the set-point, or of the output in manual, well above the noise"


@dataclass(frozen=True)
class Study:
    fit: Fit
    closed_loop: bool
    may_be_an_upset: bool

    @property
    def plant(self) -> Plant:
        """Where the gain differs across the record, its mean. A design takes the steeper side."""
        curves = (self.fit.process.actuator.curve, self.fit.process.sensor.curve)
        slopes = (float(np.ptp(each.outputs) / np.ptp(each.inputs)) for each in curves if each.inputs)
        return scaled(self.fit.plant, math.prod(slopes))

    @property
    def description(self) -> Description:
        """Of `plant`, with the uncertainty of the fit."""
        return describe(replace(self.fit.member, plant=self.plant))

    @property
    def findings(self) -> list[Finding]:
        return [_of_the_mean(each) if each.kind == "bent_gain" else each for each in findings_of(self.fit)]

    @property
    def is_uncertain(self) -> bool:
        return self.fit.member.sigma_at(self.fit.plant.phase_crossover) > _LARGE_SIGMA

    @property
    def warnings(self) -> list[str]:
        warnings = [finding.message for finding in self.findings if finding.is_warning]
        if self.fit.fit_percent < _POOR_FIT:
            warnings.append(
                f"The model explains only {max(self.fit.fit_percent, 0):.0f} % of the record: the plant is "
                "noisy, disturbed or far from linear."
            )
        if self.is_uncertain:
            warnings.append(
                "The record shows little of the plant's fast behaviour, on which gains depend, so a design "
                "from it is cautious. A relay test, as `hil tune` makes, shows more."
            )
        if self.may_be_an_upset:
            warnings.append(
                "The measurement answers only once, and so late that a load upset may be the cause. The "
                "model is uncertain until a second step confirms its dead time."
            )
        return warnings


def fit_recording(record: Record, name: str = "", set_point: SetPoint | None = None) -> Study:
    """Raises UnusableRecordError if the record does not show what the output does."""
    with np.errstate(all="ignore"):
        feedback = feedback_in(record, set_point)
        if feedback and not feedback.excitation:
            raise UnusableRecordError(_unexcited(set_point))
        scope = Scope(
            sign=feedback.sign if feedback else 0,
            # If the output moves only as the record begins, a start from rest is all there is to go on.
            unknown_start=not _moves_only_at_the_start(record),
            loads=_MOST_LOADS,
            feedback=feedback is not None,
            curvature=feedback is None,  # under feedback it would pass for a load
            slowest_zero=_SLOWEST_ZERO * record.span,
            fastest_resonance=math.pi / record.spacing,
        )
        fit, is_validated = believable_fit(replace(record, closed_loop=feedback is not None), name, scope)
        if feedback:
            fit = _supported(fit, feedback)
        _require_evidence(fit, is_validated)
        chance = 0.0 if feedback else chance_of_an_upset(fit)
    if chance > _LIKELY_UPSET:
        raise UnusableRecordError(
            "the measurement moves only once, long after the output, so a load upset explains it as well as "
            "a dead time would; record a longer test with at least two steps"
        )
    return Study(fit, feedback is not None, chance > _POSSIBLE_UPSET)


def _unexcited(set_point: SetPoint | None) -> str:
    cause = "the set-point never moves" if set_point else "no step of the set-point shows"
    return (
        f"it was recorded in closed loop with no excitation: {cause} and the output is never moved by hand, "
        f"so it shows the controller and not the plant; {_RECORD_INSTEAD}"
        + ("" if set_point else ". If the set-point did move, give its column as --sp")
    )


def _supported(fit: Fit, feedback: Feedback) -> Fit:
    """With the doubt that remains if only the moves from outside the loop are trusted."""
    support = support_of(fit, feedback)
    # The inverse of the controller fits any closed loop, and has the sign that would make feedback positive.
    if fit.plant.sign != feedback.sign or not (
        support.sigma < _USELESS_SIGMA and support.gain < _USELESS_DOUBT
    ):
        raise UnusableRecordError(
            "it was recorded in closed loop with too little excitation: the moves of the set-point, or by "
            f"hand, do not tell the plant from the controller and the disturbances; {_RECORD_INSTEAD}"
        )
    fit, instant = doubting(fit, scaled(fit.plant, 1 + support.gain)), STEP * fit.record.spacing
    return doubting(fit, fit.plant.delayed(instant), support.delay / instant)


def _moves_only_at_the_start(record: Record) -> bool:
    later = record.out[record.out_times >= record.times[0] + _AT_THE_START * record.span]
    return not later.size or bool(np.ptp(later) < 0.05 * np.ptp(np.append(record.out, record.resting_out)))


def _leaves_only_noise(fit: Fit) -> bool:
    left = replace(fit.record, pv=fit.record.pv - fit.fitted).thinned(_JUDGED_SAMPLES).pv
    return correlation_length(left) < _WHITE


def _require_evidence(fit: Fit, is_validated: bool) -> None:
    if _moves_only_at_the_start(fit.record) and fit.fit_percent < _GOOD_FIT and not _leaves_only_noise(fit):
        raise UnusableRecordError(
            "the output moves only in the first moments, and what the measurement does afterwards looks like "
            "drift; record a test in which the output moves, well after the start"
        )
    if not is_validated:
        raise UnusableRecordError(
            "the measurement does not follow the output: on data held out from the fit, noise, drift and "
            "load upsets alone predict it about as well as any model; check the columns, or record a test "
            "with larger or longer moves"
        )


def _of_the_mean(bend: Finding) -> Finding:
    where, _, _ = bend.message.partition(" The model is")
    return replace(
        bend,
        message=f"{where} The model has the mean gain. A design from this file is for the steeper side, so "
        "its gains are safe on both, and slow on the flatter one.",
    )
