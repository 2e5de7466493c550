"""Whether a plant may be dead: its actuator has failed, or a quiet sensor has frozen.

A dead plant only coasts, along its free modes under a steady load. One that has reversed, or answers late,
does more. A slow ramp of the output passes for a load, so a measurement that stands still off its target
counts too, with or without a model.
"""

import math

from hil.config.loop_file import Loop
from hil.guard.watches.course import CourseWatch
from hil.guard.watches.sensor import BlindError, SensorWatch
from hil.model.estimator import Answer

_WINDOWS = (0.5, 0.75, 1.1, 1.6, 3.0)  # periods: a short one shows a failure soon, a long one surely
_LOOKS_A_PERIOD = 4
_LATEST = 0.75  # periods
_SURE, _LIKELY = 3.0, 2.0  # standard errors
_FAINT = 0.5  # of what was due: the most that is no answer, with those errors added
_WEAK = 0.9  # likewise, for an answer that is worth watching for longer
_TRACE = 0.04  # of what was due; a plant that coasts otherwise than its model can seem to show less
_QUIET, _NOISE = 0.25, 1.5  # a coasting measurement does less than this share of what was due, or is noise
_GRACE = 0.5  # periods by which the plant may have become slower than its model
_RESPITE = 3.0  # periods after a probe, in which no doubt leads to another
_STILL = 4.0  # standard deviations of the noise, within which the measurement stands still
_SMOOTHING = 0.2  # of each new output, since a device's PID passes noise and spikes on
STICKY_STEP = 1 / 4  # a sticky valve may ignore this share of the step, or a move of the test's amplitude
# Steps by which a controller has moved the output of a still measurement; dead times and samples since.
_WINDUP, _WINDUP_WHEN_STOPPING = (1.0, 8, 20), (1 / 3, 3, 10)


def is_coasting(answer: Answer) -> bool:
    return answer.seen < max(_QUIET * answer.due, _NOISE)


def is_unanswered(answer: Answer, errors: float = _SURE) -> bool:
    return abs(answer.share) + errors * answer.error < _FAINT and is_coasting(answer)


def has_shown(answer: Answer) -> bool:
    """However weakly, and either way."""
    return abs(answer.share) - _SURE * answer.error > _TRACE


def is_dead(answer: Answer) -> bool:
    return is_unanswered(answer) and not has_shown(answer)


class ResponseWatch:
    def __init__(self, sensor: SensorWatch, course: CourseWatch, loop: Loop) -> None:
        self._sensor, self._course = sensor, course
        self._step, self._sample_time = loop.limits.step, loop.sample_time
        self._next_look = self._cleared_at = -math.inf
        self._out = self._still_level = self._still_out = self._still_since = math.nan

    @property
    def _now(self) -> float:
        return self._sensor.times[-1]

    def follow(self, out: float, target: float | None) -> None:
        """At each reading. `target` is None while no controller is at work."""
        level, band = self._sensor.level, _STILL * self._sensor.sigma
        self._out = out if math.isnan(self._out) else self._out + _SMOOTHING * (out - self._out)
        # A controller that holds its target against a drift also moves the output of a still plant.
        if target is None or abs(level - target) < band or not abs(level - self._still_level) < band:
            self._still_level, self._still_out, self._still_since = level, self._out, self._now

    def clear(self) -> None:
        """A probe has not found the plant dead."""
        self._cleared_at, self._still_level = self._now, math.nan
        self._still_out, self._still_since = self._out, self._now

    def is_winding_up(self, dead_time: float, *, stopping: bool = False) -> bool:
        push, dead_times, samples = _WINDUP_WHEN_STOPPING if stopping else _WINDUP
        has_waited = self._now - self._still_since > dead_times * dead_time + samples * self._sample_time
        return has_waited and abs(self._out - self._still_out) > push * self._step

    def has_doubt(self) -> bool:
        """For each reading of a run that is going well. Only a surprise is looked into."""
        predictor, now = self._course.predictor, self._now
        if predictor is None or now < max(self._next_look, self._cleared_at + _RESPITE * predictor.period):
            return False
        self._next_look = now + predictor.period / _LOOKS_A_PERIOD
        is_surprised = now - predictor.surprised_at < max(_WINDOWS) * predictor.period
        return is_surprised and any(map(is_unanswered, self._answers(afresh=True)))

    def has_doubt_at_the_end(self, dead_time: float) -> bool:
        """Less will do before the loop is left in automatic, where it would wind up."""
        answers = (*self._answers(afresh=True), *self._answers(afresh=False))
        return self.is_winding_up(dead_time, stopping=True) or any(is_unanswered(a, _LIKELY) for a in answers)

    @property
    def is_fading(self) -> bool:
        """The latest answers are weaker than was due, as they are when a plant has only just died."""
        answers = self._answers(afresh=True)
        return any(answer.share + _LIKELY * answer.error < _WEAK for answer in answers)

    @property
    def has_answered(self) -> bool:
        """Whether the very latest readings show the plant to be alive."""
        if (predictor := self._course.predictor) is None:
            return False
        answer = predictor.answer(self._now - _LATEST * predictor.period, afresh=True)
        return has_shown(answer) and not is_coasting(answer)

    def require_no_proof(self, dead_time: float) -> None:
        """Where no probe can be made. Raises BlindError if the moves so far must have shown, and did not."""
        if self.is_winding_up(dead_time, stopping=True):
            raise BlindError(
                f"the plant does not respond: the measurement stayed near {self._still_level:.4g} for "
                f"{self._now - self._still_since:.0f} s while the output went from {self._still_out:.4g} to "
                f"{self._out:.4g}. Check the sensor and the actuator"
            )
        if predictor := self._course.predictor:
            for since in self._beginnings(predictor.period):
                late = (
                    predictor.answer(since, afresh=True, lateness=k * predictor.period) for k in (0, _GRACE)
                )
                if all(is_dead(each) and each.move > self.least_move for each in late):
                    raise self.dead()

    def dead(self) -> BlindError:
        return BlindError(
            "the plant has stopped responding: the measurement, at "
            f"{self._sensor.level:.4g}, does not follow the output. Check the sensor and the actuator"
        )

    @property
    def least_move(self) -> float:
        """Of the output, for an answer to be due."""
        return min(STICKY_STEP * self._step, *(model.amplitude for model in self._course.models))

    def _beginnings(self, period: float) -> list[float]:
        return [*dict.fromkeys(max(self._now - each * period, self._cleared_at) for each in _WINDOWS)]

    def _answers(self, *, afresh: bool) -> list[Answer]:
        if (predictor := self._course.predictor) is None:
            return []
        answers = (predictor.answer(since, afresh=afresh) for since in self._beginnings(predictor.period))
        return [answer for answer in answers if answer.move > self.least_move]
