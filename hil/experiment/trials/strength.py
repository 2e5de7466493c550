"""How strongly the plant has answered in a trial, against its models. It runs on the worker.

A block that scans between readings kicks its output with noise that no reading shows whole, and that would
blur the answer. Its law, run again on the readings, gives the mean output far better.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.config.gains import unseen_noise_gain
from hil.experiment.law import LawQuestion, check_law
from hil.experiment.law_explanations import candidate_of
from hil.identify.controller_record import ControllerRecord
from hil.identify.record import Record, noise_level, without_spikes
from hil.model.arrays import Floats
from hil.model.prediction import Model, Predictor, Strength
from hil.store.run import StoredLaw

_BEFORE = 3.0  # periods of readings, from which the plant's state is learnt
_BLOCK, _LEAST_BLOCK = 1 / 3, 4  # periods and readings in each mean by which the law is held to the output
_CHANCE, _TOLERANCE = (
    3.0,
    0.1,
)  # the misfit may be so many times its noise, plus this share of the output's moves


@dataclass(frozen=True)
class Judgement:
    law: StoredLaw
    strength: Strength
    is_lawful: bool  # the output has moved as the declared law says, for the set-point that was written


def judge(
    question: LawQuestion, models: Sequence[Model], moves: tuple[Floats, Floats], since: float
) -> Judgement:
    """Of the readings after `since`. `moves` are the output's, as they were written or read."""
    record, period = question.record, max(model.period for model in models)
    record = record.only((record.times > since - _BEFORE * period) & np.isfinite(record.pv + record.out))
    first = record.times.size - int(
        np.argmin(np.append(record.automatic[::-1], False))
    )  # of the last stretch
    noise = noise_level(record.pv)
    errors = noise * unseen_noise_gain(question.loop, question.registers) * record.automatic
    is_lawful = True
    if errors.any() and record.times.size - first > 2 * _LEAST_BLOCK:
        stretch = record.only(slice(first, None))
        outputs, gain = _by_the_law(question, stretch)
        if is_lawful := _fits(
            stretch.out, outputs, max(round(_BLOCK * period / record.spacing), _LEAST_BLOCK)
        ):
            times = stretch.times - record.spacing / 2
            is_earlier = moves[0] < times[0]
            moves = np.append(moves[0][is_earlier], times), np.append(moves[1][is_earlier], outputs)
            errors[first:] = noise * gain
    return Judgement(check_law(question), _strength(record, errors, models, moves, since), is_lawful)


def _by_the_law(question: LawQuestion, record: ControllerRecord) -> tuple[Floats, float]:
    """The outputs, and the gain with which they pass the readings' noise on."""
    law = candidate_of(question.loop, question.registers)
    pid, pv = law.pid, record.lagged(record.pv, law.structure.pv_filter)
    rate = record.rate_of(pid.c * record.sp - pv, pid.td / law.structure.derivative_filter)
    outputs = pid.kc * (pid.b * record.sp - pv + record.area_of(record.sp - pv) / pid.ti + pid.td * rate)
    # Where the integral began is not known, and neither may the weight of the set-point be.
    has_any_weight = "setpoint_weight" in question.loop.device.pid.unverified
    unknown = np.array([np.ones_like(pv), *[record.sp - record.sp[0]] * has_any_weight]).T
    return outputs + unknown @ np.linalg.lstsq(unknown, record.out - outputs)[0], abs(pid.kc)


def _fits(read: Floats, lawful: Floats, block: int) -> bool:
    misfit, moved = (
        each[: read.size // block * block].reshape(-1, block).mean(axis=1) for each in (read - lawful, lawful)
    )
    allowed = _CHANCE * noise_level(read - lawful) ** 2 / block + _TOLERANCE**2 * moved.var()
    return bool(misfit.size > 1 and misfit.var() <= allowed)


def _strength(
    record: ControllerRecord,
    errors: Floats,
    models: Sequence[Model],
    moves: tuple[Floats, Floats],
    since: float,
) -> Strength:
    """`errors` is how far the output may be off at each reading."""

    def moves_since(moment: float) -> tuple[Floats, Floats]:
        first = max(int(moves[0].searchsorted(moment, "right")) - 1, 0)
        return np.append(moment, moves[0][first + 1 :]), moves[1][first:]

    predictor, good = Predictor(models, moves_since), without_spikes(Record(record.times, record.pv, *moves))
    for reading in zip(
        good.times.tolist(),
        good.pv.tolist(),
        np.interp(good.times, record.times, errors).tolist(),
        strict=True,
    ):
        predictor.observe(*reading)
    return predictor.strength(since)
