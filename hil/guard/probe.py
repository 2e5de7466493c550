"""Settles a doubt of whether a plant is dead, by a move that a live one must answer."""

import math
from typing import Literal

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
_KICK = 0.3  # of the step, by which a move of the set-point may throw the output
_SOME, _SURE = 0.2, 4.0  # an early answer is this share of what was due, by so many standard errors
_COASTING = 1.25  # times what a measurement moved just before, which it may move again by itself

Finding = Literal["answered", "reversed", "unclear"]


def is_due(supervisor: Supervisor) -> bool:
    """At each reading. A trial is not broken into: it ends by itself if the plant does not answer."""
    response = supervisor.response
    if supervisor.reading["mode"] != MANUAL and supervisor.loop.experiment.excite == "output":
        return False
    return response.is_winding_up(supervisor.link.state.dead_time) or response.has_doubt()


async def settle(supervisor: Supervisor) -> Finding:
    """Raises BlindError if the plant is dead. It leaves the output or the set-point where it rested."""
    predictor, loop = supervisor.course.predictor, supervisor.loop
    if predictor is None or not _can_probe(supervisor):
        supervisor.response.require_no_proof(supervisor.link.state.dead_time)
        return "unclear"
    signal: Literal["out", "sp"] = "sp" if loop.experiment.excite == "setpoint" else "out"
    if signal == "out":
        await transfer.to_manual(supervisor)
    rest = supervisor.rest if signal == "out" else supervisor.reading["sp"]
    push, period, began = _push(supervisor, predictor, signal), predictor.period, supervisor.reading.time
    end = began + _length(predictor)
    finding: Finding = "unclear"
    while finding == "unclear" and (now := supervisor.reading.time) < end:
        leg = int((now - began) / (_LEG * period))
        while supervisor.reading.time < now + _LOOK * period:
            await supervisor.move(signal, rest + push * (1, -1, 0)[min(leg, 2)])
            await supervisor.sample()
        answer = predictor.answer(began, afresh=True)
        if abs(answer.share) - _SURE * answer.error > _SOME:
            finding = "answered" if answer.share > 0 else "reversed"
    if finding == "unclear" and is_dead(answer):
        raise supervisor.response.dead()
    await supervisor.move(signal, rest)
    await supervisor.sample()
    supervisor.response.clear()
    return "answered" if finding == "unclear" and (has_shown(answer) or not is_coasting(answer)) else finding


def _length(predictor: Predictor) -> float:
    return max(_PERIODS * predictor.period, _DEAD_TIMES * predictor.best.delay)


def _can_probe(supervisor: Supervisor) -> bool:
    loop, reading, predictor = supervisor.loop, supervisor.reading, supervisor.course.predictor
    if predictor is None or reading.time + _length(predictor) + way_back(loop) >= supervisor.deadline:
        return False
    is_beyond = not loop.limits.out[0] <= reading["out"] <= loop.limits.out[1]
    has_room = min(map(loop.limits.pv_room, supervisor.course.reach(supervisor.link.state.dead_time))) > 0
    return has_room and not (is_beyond and loop.experiment.excite == "setpoint")


def _push(supervisor: Supervisor, predictor: Predictor, signal: str) -> float:
    """As large as a live plant allows, and first away from the measurement's nearer limit."""
    loop, now, level = supervisor.loop, supervisor.reading.time, supervisor.sensor.level
    room, side = _ROOM * loop.limits.pv_room(level), math.copysign(1, sum(loop.limits.pv) / 2 - level)
    if signal == "sp":
        pid = pid_in(loop.device, supervisor.reading.values)
        jump = max(kick(pid, structure_of(loop, supervisor.reading.values)), abs(pid.kc))
        return side * min(loop.limits.setpoint_step, room, _KICK * loop.limits.step / jump)
    times = now + np.linspace(0, predictor.best.delay + _LEG * predictor.period)
    gain = float(np.abs(predictor.effect(times, times[:1], np.ones(1))).max())
    return side * loop.device.pid.sign * min(room / gain, loop.limits.step)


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
    while supervisor.reading.time < began + seconds:
        await supervisor.move("out", other)
        await supervisor.sample()
        band = 2 * NOISE_BAND * sensor.sigma
        if not min(before, 0.0) - band < sensor.level - level < max(before, 0.0) + band:
            return
    raise BlindError(
        f"the plant does not respond: the measurement stayed near {sensor.level:.4g} with the output at "
        f"{first:.4g}, and then for {seconds:.0f} s at {other:.4g}. Check the sensor and the actuator; if "
        "both are sound, try a larger limits.step"
    )
