"""Sizes a trial so that it can fail: above the noise and the registers' resolution, and within the limits."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.device import AUTO
from hil.experiment.trials.prediction import Prediction, StepResponse
from hil.guard import Guard
from hil.model.pid import Pid

_USUAL_OUTPUT, _MOST_OUTPUT, _LEAST_OUTPUT = 0.6, 0.9, 0.2  # of the output's room; the rest is for noise
_LEAST_ROOM = 0.1  # of the step: an output at its limit still gets a trial, as the device will cut it off
_USUAL_ROOM, _MOST_ROOM = 0.25, 0.5  # of the measurement's, so that poor gains still stay inside
_REBOUND = 0.4  # of a load: how far the output overshoots its rest on the way back
# What a stronger plant would add to the readings, in standard errors. At 3 a doubled gain still shows.
_TELLING, _WELCOME = 3.0, 2.0  # the least, and the factor on that which is worth a larger move
MOST_ROUNDS = 3  # of a trial that stays in doubt, which lets a smaller move tell
_STEEP = 0.5  # of a bent sensor's slope at rest; a move to where it is flatter may never arrive
_PAST_FRICTION = 3.0  # times the move of the output that a valve may ignore
_LEAST_MOVE, _LEAST_COARSE_MOVE = 1.5, 3.0  # times the noise; rounding does not average out


@dataclass(frozen=True)
class TrialPlan:
    """A step of the set-point, or else a load: the PID resumes from an output that is off its rest."""

    size: float  # how far the measurement would usually be moved
    setpoint_step: float | None  # None if the limits allow none that would tell
    load_step: float | None
    why_not: str  # for when neither tells


@dataclass(frozen=True)
class _Move:
    """Of the measurement."""

    size: float
    least: float  # that tells
    most: float
    key: str  # of the limit that sets the most


def plan_trial(guard: Guard, expected: Prediction, pid: Pid, output_noise: float) -> TrialPlan:
    """`output_noise` is the peak that is predicted for the new gains."""
    device, towards = guard.loop.device, _direction(guard, pid)
    upwards = towards * math.copysign(1, pid.kc)
    steep = _steep_room(guard, towards)
    stepped = _sized(guard, expected.setpoint, 1 / expected.output_reach, output_noise, upwards, 1.0, steep)
    step, count = stepped.size, device.describe("sp").resolution
    if count:
        step = count * min(max(round(step / count), math.ceil(stepped.least / count)), stepped.most // count)

    peak = expected.load.peak
    loaded = _sized(guard, expected.load, peak, output_noise, upwards, _REBOUND, steep)
    # Without an integral the block would keep the offset, and in automatic it takes no output from us.
    can_load = guard.loop.experiment.excite == "output" and math.isfinite(pid.ti)
    can_load &= loaded.size >= max(loaded.least, 2 * device.describe("out").resolution * peak)
    cause = "the set-point's resolution" if count > stepped.least else "its noise"
    return TrialPlan(
        stepped.size,
        towards * step if step >= stepped.least else None,
        upwards * loaded.size / peak if can_load else None,
        "the limits allow no trial that could tell good gains from bad, so none were written: because of "
        f"{cause} the measurement must move by {max(count, stepped.least):.3g}, and it may move by "
        f"{stepped.most:.3g}. Widen {stepped.key}",
    )


def _sized(
    guard: Guard,
    course: StepResponse,
    pv_per_output: float,
    noise: float,
    upwards: float,
    rebound: float,
    steep: float,
) -> _Move:
    """The output goes one way, and later `rebound` times as far the other. `steep` is `_steep_room`."""
    limits, rest, pv_room = guard.loop.limits, guard.rest, guard.loop.limits.pv_room(guard.sensor.level)

    def room(low: float, high: float, margin: float = 0.0) -> float:
        ahead, behind = (high - rest, rest - low) if upwards > 0 else (rest - low, high - rest)
        return min(ahead - margin, (behind - margin) / rebound)

    out_room = max(room(*guard.out_window), _LEAST_ROOM * limits.step)
    fewest = _LEAST_OUTPUT * out_room
    usual = min(_USUAL_OUTPUT * out_room, max(_MOST_OUTPUT * out_room - noise, 2 * fewest)) * pv_per_output
    # Noise may take the output a little beyond the step, but not beyond limits.out.
    out_most = max(_MOST_OUTPUT * min(room(*limits.out, noise), room(*guard.out_range)), fewest)
    most = {
        "limits.sp_step": limits.setpoint_step,
        "limits.pv": _MOST_ROOM * pv_room,
        "limits.step": _MOST_OUTPUT * limits.step * pv_per_output,
        "limits.out": out_most * pv_per_output,
    }
    key, welcome = min(most, key=most.__getitem__), _WELCOME * _least_move(guard, course, 1)
    friction = guard.predictor.best.process.actuator.dead_band * pv_per_output if guard.predictor else 0.0
    size = min(max(min(usual, _USUAL_ROOM * pv_room, steep), welcome, _PAST_FRICTION * friction), most[key])
    return _Move(size, _least_move(guard, course, MOST_ROUNDS), most[key], key)


def _steep_room(guard: Guard, towards: int) -> float:
    """How far the measurement can go that way before a bent sensor flattens."""
    if guard.predictor is None:
        return math.inf
    home = _home(guard)
    return abs(guard.predictor.best.process.sensor.curve.steep_range(home, _STEEP)[towards > 0] - home)


def _home(guard: Guard) -> float:
    return guard.setpoint if guard.reading["mode"] == AUTO else guard.sensor.level


def _least_move(guard: Guard, course: StepResponse, rounds: int) -> float:
    sensor, spacing = guard.sensor, max(guard.loop.sample_time, guard.scan_time)
    added = 0.0 if course.stronger is None else np.linalg.norm(course.stronger)
    evidence = added * math.sqrt(rounds * course.times[1] / spacing) / course.peak
    noises = _LEAST_MOVE if sensor.is_dithered else _LEAST_COARSE_MOVE
    return sensor.sigma * (max(noises, _TELLING / float(evidence)) if evidence else _LEAST_COARSE_MOVE)


def _direction(guard: Guard, pid: Pid) -> int:
    """Of the measurement: to the side where the output has room, and otherwise where it has room itself."""
    limits, rest, home, (low, high) = guard.loop.limits, guard.rest, _home(guard), guard.out_window
    if min(high - rest, rest - low) < limits.step / 2:
        return int(math.copysign(1, (high + low - 2 * rest) * pid.kc))
    up, down = (
        min(limits.pv[1] - home, _steep_room(guard, 1)),
        min(home - limits.pv[0], _steep_room(guard, -1)),
    )
    return 1 if up >= down else -1
