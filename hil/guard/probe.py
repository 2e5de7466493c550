"""Settles a doubt of whether a plant is dead, by a move that a live one must answer."""

import math
from typing import Literal, NamedTuple

import numpy as np

from drivers.device import MANUAL
from hil.config.gains import kick, pid_in, structure_of
from hil.errors import AbortedError
from hil.guard import transfer
from hil.guard.sampler import way_back
from hil.guard.supervisor import Supervisor
from hil.guard.watches.limits import LimitError
from hil.guard.watches.response import has_shown, is_coasting, is_dead
from hil.guard.watches.sensor import BlindError
from hil.model.prediction import NOISE_BAND, Predictor

_LEG, _LOOK = 0.75, 1 / 8  # periods: on each side, and between looks at the answer
_PERIODS, _DEAD_TIMES = 2.0, 4.0  # the wait in all, for a plant whose dead time may have grown
_ROOM = 0.4  # of the measurement's, which a live plant may take
_SOME, _SURE = 0.2, 4.0  # an early answer is this share of what was due, by so many standard errors
_COASTING = 1.25  # times what a measurement moved just before, which it may move again by itself
_STIRRED = 4.0  # likewise, for a move that no coasting explains

Finding = Literal["answered", "reversed", "unclear"]


def is_due(supervisor: Supervisor) -> bool:
    """At each reading. Raises BlindError if no probe can be made, and none is needed.

    Nothing breaks in on the device's own PID: the moves that it makes are evidence too.
    """
    response, dead_time = supervisor.response, supervisor.link.state.dead_time
    is_manual = supervisor.reading["mode"] == MANUAL
    if not is_manual and supervisor.loop.experiment.excite == "output":
        return False  # a trial, which ends by itself if the plant does not answer
    if not (response.is_winding_up(dead_time) or response.has_doubt()):
        return False
    if is_manual and _plan(supervisor):
        return True
    response.require_no_proof(dead_time)
    return False


class _Plan(NamedTuple):
    signal: Literal["out", "sp"]
    values: tuple[float, float, float]  # on one side, on the other, and afterwards
    stride: float  # the most in one sample
    length: float


def _plan(supervisor: Supervisor) -> _Plan | None:
    """None if the limits, the time or the plant allow no probe."""
    loop, reading, predictor = supervisor.loop, supervisor.reading, supervisor.course.predictor
    if predictor is None:
        return None
    limits, length = loop.limits, max(_PERIODS * predictor.period, _DEAD_TIMES * predictor.best.delay)
    has_room = min(map(limits.pv_room, supervisor.course.reach(supervisor.link.state.dead_time))) > 0
    if not has_room or reading.time + length + way_back(loop) >= supervisor.deadline:
        return None
    if loop.experiment.excite == "output" or reading["mode"] == MANUAL:
        if any(model.process.plant.unstable_poles for model in predictor.models):
            return None  # it must not be left without feedback
        push, rest = _push(supervisor, predictor), supervisor.rest
        return _Plan("out", (rest + push, rest - push, rest), math.inf, length)
    # Between the set-points of the latest moves, which have kept to every limit.
    setpoints = supervisor.trace.latest(math.ceil(2 * length / loop.sample_time))[2]
    near, far = sorted(
        (float(setpoints.min()), float(setpoints.max())), key=lambda sp: abs(sp - reading["sp"])
    )
    if near == far or not limits.out[0] <= reading["out"] <= limits.out[1]:
        return None
    jump = kick(pid_in(loop.device, reading.values), structure_of(loop, reading.values))
    stride = limits.out_rate * loop.sample_time / jump if limits.out_rate and jump else math.inf
    far = reading["sp"] + min(max(far - reading["sp"], -limits.setpoint_step), limits.setpoint_step)
    return _Plan("sp", (far, reading["sp"], reading["sp"]), stride, length)


def _push(supervisor: Supervisor, predictor: Predictor) -> float:
    """As large as a live plant allows, and first away from the measurement's nearer limit."""
    limits, level = supervisor.loop.limits, supervisor.sensor.level
    times = supervisor.reading.time + np.linspace(0, predictor.best.delay + _LEG * predictor.period)
    gain = float(np.abs(predictor.effect(times, times[:1], np.ones(1))).max())
    side = math.copysign(1, sum(limits.pv) / 2 - level) * supervisor.loop.device.pid.sign
    return side * min(_ROOM * limits.pv_room(level) / gain, limits.step)


async def settle(supervisor: Supervisor) -> Finding:
    """Raises BlindError if the plant is dead."""
    predictor, plan, limits = supervisor.course.predictor, _plan(supervisor), supervisor.loop.limits
    dead_time = supervisor.link.state.dead_time
    finding: Finding = "unclear"
    if predictor is None or plan is None:
        supervisor.response.require_no_proof(dead_time)
        return "unclear"
    if plan.signal == "out":
        await transfer.to_manual(supervisor)
    began, period, value = supervisor.reading.time, predictor.period, supervisor.reading[plan.signal]
    least_room = (1 - _ROOM) * limits.pv_room(supervisor.sensor.level)
    while (now := supervisor.reading.time) < began + plan.length:
        wanted = plan.values[min(int((now - began) / (_LEG * period)), 2)]
        while supervisor.reading.time < now + _LOOK * period:
            value = min(max(wanted, value - plan.stride), value + plan.stride)
            await supervisor.move(plan.signal, value)
            await supervisor.sample()
        answer = predictor.answer(began, afresh=True)
        # The first leg may leave the output where it already was, and then any misfit is a large share.
        if answer.move > supervisor.response.least_move and abs(answer.share) - _SURE * answer.error > _SOME:
            finding = "answered" if answer.share > 0 else "reversed"
            break
        if limits.pv_room(supervisor.sensor.level) < least_room:
            supervisor.response.require_no_proof(dead_time)
            break
    else:
        has_stirred = _has_stirred(supervisor, predictor, plan, began + _LEG * period)
        if is_dead(answer) and not has_stirred:
            raise supervisor.response.dead()
        finding = "answered" if has_stirred or has_shown(answer) or not is_coasting(answer) else "unclear"
    if plan.signal == "out":
        await supervisor.move("out", supervisor.rest)
        await supervisor.sample()
    supervisor.response.clear()
    return finding


def _has_stirred(supervisor: Supervisor, predictor: Predictor, plan: _Plan, turned_at: float) -> bool:
    """Whether the second leg has set the measurement moving its way, whatever the model makes of that.

    Behind a sensor that has levelled off, an answer comes late, and is small beside the one that was due.
    """
    sensor, stretch = supervisor.sensor, _LEG * predictor.period / 2
    way = math.copysign(1, plan.values[1] - plan.values[0])
    way *= supervisor.loop.device.pid.sign if plan.signal == "out" else 1
    before, *after = (
        way * (sensor.level_at(end) - sensor.level_at(end - stretch))
        for end in np.arange(turned_at, supervisor.reading.time, stretch / 2).tolist()
    )
    chance = 2 * max(NOISE_BAND * sensor.sigma, predictor.unrest)
    return max(after) > _STIRRED * abs(before) + chance


async def settle_while_running(supervisor: Supervisor) -> None:
    """The run goes on unless the plant is dead, or has reversed."""
    if await settle(supervisor) == "reversed":
        raise AbortedError(
            "the plant has begun to answer the other way than it did; check the actuator and its wiring"
        )


async def settle_before_stopping(supervisor: Supervisor, suspected: bool) -> str:
    """Raises BlindError if the plant is dead. Otherwise gives what remains in doubt, as a clause."""
    dead_time = supervisor.link.state.dead_time
    if not (
        supervisor.response.has_doubt_at_the_end(dead_time)
        or (suspected and not supervisor.response.has_answered)
    ):
        return ""
    try:
        if await settle(supervisor) != "unclear":
            return ""
    except LimitError:
        supervisor.response.require_no_proof(dead_time)
    return "; the plant may also have stopped responding, so check the sensor and the actuator"


async def push_the_other_way(supervisor: Supervisor, seconds: float) -> None:
    """With no model, after the output has stood at one end in vain. Raises BlindError if nothing stirs."""
    sensor, began, (low, high) = supervisor.sensor, supervisor.reading.time, supervisor.out_window
    first, level = supervisor.output, sensor.level
    other = low if first - low > high - first else high
    before = _COASTING * (level - sensor.level_at(began - seconds))
    band = 2 * NOISE_BAND * sensor.sigma
    while supervisor.reading.time < began + seconds:
        await supervisor.move("out", other)
        await supervisor.sample()
        if not min(before, 0.0) - band < sensor.level - level < max(before, 0.0) + band:
            return
    course = "drifted on to" if abs(sensor.level - level) > band else "stayed near"
    raise BlindError(
        f"the plant does not respond: the measurement {course} {sensor.level:.4g} with the output at "
        f"{first:.4g}, and then for {seconds:.0f} s at {other:.4g}. Check the sensor and the actuator; if "
        "both are sound, try a larger limits.step"
    )
