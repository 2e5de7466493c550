"""Rotach's relay test. It finds the plant's time scale while it keeps the measurement near home."""

import math
import statistics
from itertools import pairwise

import numpy as np

from drivers.device import AUTO
from hil.config.gains import are_believable, pid_in
from hil.errors import InputError
from hil.experiment.excitation import USABLE_OUTPUT, Excitation, SetpointExcitation
from hil.guard import CHECK_SAMPLES, STICKY_STEP, BlindError, Guard, LimitError, PlantError

# Shares of the step.
_FIRST_SHARE = 0.25  # gentle, until the plant's answer is known
_LEAST_FIRST_SHARE = 1 / 16  # of that
_BY_IDLE_GAINS = 1 / 4  # likewise, for gains that were found in manual and may never have held the loop
_CRAMPED = 0.2  # with less room on one side, the relay cannot swing evenly
# Shares of the room between the measurement and its nearer limit.
_SWING_SHARE = 0.2  # the aim, which leaves the guard its own margin
_FIRST_ERROR = 0.3  # the first push is what the gains that were found would give for this error
_FIRST_SWING = 1 / 80  # the aim after the first push, when its peak is only a guess
_SMALL_MOVE, _SMALL_WRONG_MOVE, _VISIBLE = 1 / 8, 1 / 40, 1e-3  # below the first two a larger push is safe
_FAR_THE_WRONG_WAY = 0.4  # more than an inverse response may take
_OFF_THE_EDGE = 0.2  # from there a one-sided relay has room to come back
# Standard deviations of the noise.
_HYSTERESIS = 2.0  # on the median of five samples this is 3.7 of its own, so noise does not switch the relay
_LEAST_ROOM, _DRIFT = 8.0, 2.5  # for a swing that is clear of the noise; for a slope that is no chance
_ROOMY = 80.0  # with less room, an answer that shows above the noise is already a good part of it
_FAINT, _STRONG = 20.0, 60.0  # a larger answer needs no larger push; the second halves the most growth
# Times the hysteresis. The lowest of many noisy samples lies below the true course, so a turn needs more.
_ANSWER, _AFTER_A_WRONG_START, _CLEAR, _TURNED, _ASTRAY = 1.25, 0.75, 2.0, 3.0, 4.0
# Samples.
_CENTRE_SAMPLES, _SHORTEST_HALF = 8, 3  # for a median; a shorter half cycle is chatter
_TURN_SLACK, _LATE_SLACK, _RAISE_WAIT = 8, 5, 6  # the least waits, since the level is a running median
_QUIET_WAIT, _LEAST_PATIENCE = (60, 600), 100  # before a still plant is pushed harder; before giving up
# Shares of limits.duration. A slower plant could not be tuned within it in any case.
_QUIET_SHARE, _PATIENCE_SHARE = 1 / 40, 1 / 4
# Times the last of its kind. A half cycle that takes longer has met a load, or has not settled.
_STEADY_HALF, _SLOW_RETURN, _PATIENT_HALVES, _PATIENT_DEAD_TIMES = 2.2, 3.0, 8.0, 3.0
_KEPT_DEAD_TIME = 0.6  # noise can fake an early turn, so the estimate falls only by steps
# Shares of its whole move that a measurement has lately added, below which it has stopped or levels off.
_STOPPED, _LEVELLING, _LATELY = 0.1, 0.2, 1 / 3  # "lately" is the last of these shares of the time
_LEVELS_AFTER = 1.5  # times the wait for the first answer
# Factors on the amplitude. The last swing is a rough guide, so at a switch it takes a part of what it may.
_GROWTH, _LEAST_GROWTH = ((12, 4.0), (3, 2.0), (-math.inf, 1.4)), 0.6  # (if more is wanted, at most this)
_MOST_FIRST_GROWTH, _HARDER = 4.0, 1.1  # the second at each sample, while the measurement does not turn
_MOST_EASING = 0.5  # the swing back must still reach the centre
_FEWEST_SWITCHES, _MOST_SWITCHES = 3, 10  # three make one whole period


class Relay:
    def __init__(self, guard: Guard, excitation: Excitation) -> None:
        self.guard, self.excitation, self.sensor = guard, excitation, guard.sensor
        self.bias, self._sample = excitation.rest, guard.loop.sample_time
        self.centre = statistics.median(self.sensor.values[-_CENTRE_SAMPLES:])
        self.switches: list[float] = []
        self._swings: list[float] = []  # how far past the centre the measurement went in each half cycle
        self._push = 1  # +1 while the excitation pushes the measurement up
        self._farthest = self.centre
        self._turned_at = self._raised_at = 0.0
        self._reacted_at = -math.inf
        self._output_reach = 0.0
        self._eased = 1.0  # the factor on the amplitude since the last switch
        if self.room < _LEAST_ROOM * self.sensor.sigma:
            raise InputError(
                f"limits.pv: the measurement, at {self.centre:.4g} with noise {self.sensor.sigma:.2g}, is "
                "too near its limit to be moved safely; widen the limit or move the loop away from it"
            )
        self.amplitude = self._first_amplitude()

    def _first_amplitude(self) -> float:
        """Gentle, and gentler where the limits are so near that its first answer might reach them."""
        guard, usual = self.guard, _FIRST_SHARE * self.excitation.step
        if isinstance(self.excitation, SetpointExcitation):
            return min(usual, _SWING_SHARE * self.room)
        pid, share = pid_in(guard.loop.device, guard.found), self.room / (_ROOMY * self.sensor.sigma)
        if pid.usable and are_believable(guard.found):
            # Tight gains are half the ultimate gain, and then this swings the loop by about the aim.
            by_gains = abs(pid.kc) * _FIRST_ERROR * self.room / usual
            share = by_gains if guard.found["mode"] == AUTO else min(share, max(by_gains, _BY_IDLE_GAINS))
        return usual * min(max(share, _LEAST_FIRST_SHARE), 1.0)

    @property
    def room(self) -> float:
        return self.guard.loop.limits.pv_room(self.centre)

    @property
    def hysteresis(self) -> float:
        return _HYSTERESIS * self.sensor.sigma

    @property
    def position(self) -> float:
        low, high = self.excitation.window
        return min(max(self.bias + self._push * self.excitation.sign * self.amplitude, low), high)

    @property
    def halves(self) -> list[float]:
        return [end - start for start, end in pairwise(self.switches)]

    @property
    def period(self) -> float:
        return sum(self.halves[-2:])

    async def run(self) -> None:
        """A second call adds one more period. The last switch is not written, since a wave may follow."""
        if self.switches:
            await self._react()
        fewest = len(self.switches) + 2
        if not self.switches:
            await self._first_push()
        while len(self.switches) < fewest or not self._has_found_its_period():
            await self.excitation.move(self.position)
            await self.guard.sample()
            await self._react()

    async def carry_on(self) -> None:
        """One more sample's worth, for use while a fit is running."""
        await self._react()
        await self.excitation.move(self.position)

    def resume(self) -> None:
        """After something else has had the excitation."""
        self._push = -1 if self.sensor.level > self.centre else 1
        self.switches = [moment - self.switches[-1] + self.guard.now for moment in self.switches]
        self._farthest, self._turned_at = self.sensor.level, self.guard.now

    def _has_found_its_period(self) -> bool:
        if len(self.switches) < _FEWEST_SWITCHES:
            return False
        before, last = self.halves[-2:]
        is_steady = min(before, last) > _SHORTEST_HALF * self._sample and last < _STEADY_HALF * before
        is_clear = self._swings[-1] > _CLEAR * self.hysteresis
        return (is_clear and is_steady) or len(self.switches) >= _MOST_SWITCHES

    def _first_direction(self) -> tuple[int, bool]:
        """Which way to push the measurement, and whether the excitation has room on that side only."""
        low, high = self.excitation.window
        below, above = self.excitation.rest - low, high - self.excitation.rest
        if min(below, above) < _CRAMPED * self.excitation.step:
            return (1 if above > below else -1) * self.excitation.sign, True
        times, values = self.sensor.times[-CHECK_SAMPLES:], self.sensor.values[-CHECK_SAMPLES:]
        drift = statistics.linear_regression(times, values).slope * (times[-1] - times[0])
        if abs(drift) > _DRIFT * self.sensor.sigma:
            return (-1 if drift > 0 else 1), False  # against the drift, so that an answer is unmistakable
        pv_low, pv_high = self.guard.loop.limits.pv
        return (1 if pv_high - self.centre >= self.centre - pv_low else -1), False

    async def _first_push(self) -> None:
        """Until the measurement answers. An inverse response or a drift may first take it the other way."""
        guard, sensor = self.guard, self.sensor
        self._push, one_sided = self._first_direction()
        began = self._raised_at = guard.now
        answered_at = None
        self._farthest = self.centre
        while True:
            await self.excitation.move(self.position)
            guard.expect(dead_time=(answered_at or guard.now) - began)
            try:
                await guard.sample()
            except LimitError:
                is_still = abs(sensor.level - self.centre) <= self.hysteresis < _SMALL_MOVE * self.room
                if answered_at is None and is_still:
                    raise BlindError(self._no_answer(guard.now - began)) from None  # the device has wound up
                if self._push * (sensor.level - self.centre) < 0:
                    raise self._wrong_way() from None
                raise
            if self._push * (sensor.level - self._farthest) < 0:
                self._farthest = sensor.level
            gone_wrong = self._push * (self.centre - self._farthest)
            come_back = self._push * (sensor.level - self._farthest)
            extra = min(gone_wrong, _AFTER_A_WRONG_START * self.hysteresis)
            if come_back > _ANSWER * self.hysteresis + extra:
                answered_at = answered_at or guard.now
                if not one_sided or self._has_left_the_edge(began, answered_at):
                    break
            elif answered_at is None:
                await self._escalate(began, gone_wrong)
        guard.expect(dead_time=answered_at - began)
        if one_sided:
            self.bias, self.centre = self.position, sensor.level
        elif gone_wrong > self.hysteresis:
            self.centre = sensor.level - self._push * self.hysteresis
        slope = sensor.change_since(guard.now - 2 * self._sample) / (2 * self._sample)
        foreseen = come_back + gone_wrong + 2 * slope * guard.dead_time
        # Without noise the answer shows long before its size does, and a small one is enough.
        is_faint = come_back < _FAINT * sensor.sigma
        self._switch(min(max(_FIRST_SWING * self.room / foreseen, 1), _MOST_FIRST_GROWTH) if is_faint else 1)

    async def _escalate(self, began: float, gone_wrong: float) -> None:
        guard, sample, (least, most) = self.guard, self._sample, _QUIET_WAIT
        waited, moved = guard.now - self._raised_at, gone_wrong > _CLEAR * self.hysteresis
        if gone_wrong > _FAR_THE_WRONG_WAY * self.room:
            raise self._wrong_way()
        small = self.room * (_SMALL_WRONG_MOVE if moved else _SMALL_MOVE)
        if self.amplitude < self.excitation.step and gone_wrong < min(small, _FAINT * self.sensor.sigma):
            quiet_wait = np.clip(_QUIET_SHARE * guard.loop.limits.duration, least * sample, most * sample)
            if waited > (max(_RAISE_WAIT * sample, (self._raised_at - began) / 2) if moved else quiet_wait):
                self.amplitude, self._raised_at = min(2 * self.amplitude, self.excitation.step), guard.now
            return
        lately = self.sensor.change_since(guard.now - waited / 2)
        has_moved = gone_wrong > max(_ASTRAY * self.hysteresis, _VISIBLE * self.room)
        at_rest = waited > _LEAST_PATIENCE * sample and has_moved and lately < _STOPPED * gone_wrong
        is_slow = has_moved and waited > _LEAST_PATIENCE * sample  # so that little is ever in the pipe
        if is_slow and self.amplitude < self.excitation.step and gone_wrong < _SWING_SHARE * self.room:
            # The output may not have rested where it seemed to, and the push has not made up for that.
            self.amplitude, self._raised_at = self.excitation.step, guard.now
        elif at_rest:
            raise self._wrong_way()
        elif waited > self._patience:
            if has_moved:
                raise await self._unless_dead(self._wrong_way(), waited)
            raise await self._unanswered(waited)

    def _has_left_the_edge(self, began: float, answered_at: float) -> bool:
        """With room on one side only, the measurement must first move to where a relay can swing it."""
        now, rise = self.guard.now, abs(self.sensor.level - self.centre)
        limits = self.guard.loop.limits.pv
        lately = self.sensor.change_since(now - _LATELY * (now - began))
        levelled = lately < _LEVELLING * rise and now - began > _LEVELS_AFTER * (answered_at - began)
        return levelled or rise > _OFF_THE_EDGE * abs(limits[self._push > 0] - self.centre)

    @property
    def _patience(self) -> float:
        least = _LEAST_PATIENCE * self._sample
        if len(self.switches) >= _FEWEST_SWITCHES:
            return max(_PATIENT_HALVES * max(self.halves), _PATIENT_DEAD_TIMES * self.guard.dead_time, least)
        return max(_PATIENCE_SHARE * self.guard.loop.limits.duration, least)

    async def _react(self) -> None:
        """Once to each reading."""
        now, level, sample, dead_time = self.guard.now, self.sensor.level, self._sample, self.guard.dead_time
        if now == self._reacted_at:
            return
        self._reacted_at = now
        self._output_reach = max(self._output_reach, abs(self.guard.reading["out"] - self.guard.rest))
        if self._push * (level - self._farthest) < 0:
            self._farthest, self._turned_at = level, now
        waited, time_to_turn = now - self.switches[-1], self._turned_at - self.switches[-1]
        has_crossed = self._push * (level - self.centre) > self.hysteresis
        has_turned = self._push * (level - self._farthest) > _TURNED * self.hysteresis
        if has_turned and len(self.switches) == 1 and self._eased == 1:
            self._ease_after_the_first_peak()
        if has_crossed:
            self._switch(self._growth())
        elif has_turned and waited > max(_SLOW_RETURN * time_to_turn, 2 * dead_time) + _TURN_SLACK * sample:
            self._move_the_middle()
        elif not has_turned and waited > 2 * (max(self.halves, default=0) + dead_time + _LATE_SLACK * sample):
            await self._push_harder(waited)

    def _ease_after_the_first_peak(self) -> None:
        """The first push was a guess. If it was too hard, the swing back must not wait for a switch."""
        aim = _SWING_SHARE * self.room
        self._eased = max(aim / max(abs(self._farthest - self.centre), aim), _MOST_EASING)
        self.amplitude *= self._eased

    def _move_the_middle(self) -> None:
        """The measurement has answered, but is slow to come home: a load or a drift is at work."""
        growth = self._growth()
        self.centre = (self.sensor.level + self._farthest) / 2
        self._switch(growth)

    async def _push_harder(self, waited: float) -> None:
        if abs(self._farthest - self.centre) < self.room / 2:
            self.amplitude = min(_HARDER * self.amplitude, 2 * self.excitation.step)
        if waited > self._patience:
            raise await self._stuck(waited)

    def _growth(self) -> float:
        # The last peak tells of the amplitude before; the present rate tells of the next peak.
        horizon = self.guard.dead_time + (self.sensor.lag_samples + 1) * self._sample
        moved = self.sensor.change_since(self.guard.now - horizon)
        swing = max(self._eased * abs(self._farthest - self.centre), moved, self.hysteresis)
        growth = _SWING_SHARE * self.room / swing
        if isinstance(self.excitation, SetpointExcitation) and self._output_reach:
            growth = min(growth, USABLE_OUTPUT * self.excitation.output_room / self._output_reach)
        most = next(most for wanted, most in _GROWTH if growth > wanted)
        if swing > _STRONG * self.sensor.sigma:
            most = max(most / 2, 1.0)
        return float(np.clip(growth, _LEAST_GROWTH if swing > _TURNED * self.hysteresis else 1.0, most))

    def _switch(self, growth: float) -> None:
        now = self.guard.now
        if self.switches:
            self._swings.append(abs(self._farthest - self.centre))
            time_to_turn = self._turned_at - self.switches[-1]
            self.guard.expect(dead_time=max(time_to_turn, _KEPT_DEAD_TIME * self.guard.dead_time))
        self.switches.append(now)
        if len(self.switches) > _FEWEST_SWITCHES:
            # An even cycle needs the bias at the load: move it half way to the mean of the last period.
            before, last = self.halves[-2:]
            lean = self._push * self.excitation.sign * (last - before) / (last + before)
            self.bias = float(np.clip(self.bias + lean * self.amplitude / 2, *self.excitation.window))
        widest = self.excitation.step + abs(self.bias - self.excitation.rest)
        self.amplitude = min(growth * self.amplitude, widest)
        self._push, self._eased = -self._push, 1.0
        self._farthest, self._turned_at, self._output_reach = self.sensor.level, now, 0.0

    def _wrong_way(self) -> PlantError:
        went, action = "fell" if self._push > 0 else "rose", self.guard.loop.device.pid.action
        return PlantError(
            f"device.pid.action: the measurement {went} from {self.centre:.4g} to {self.sensor.level:.4g}, "
            f'the other way than action = "{action}" says. Check that key; if it is right, a disturbance '
            "is stronger than limits.step or the actuator is stuck"
        )

    def _no_answer(self, waited: float) -> str:
        return (
            f"the plant does not respond: the measurement stayed near {self.sensor.level:.4g} for "
            f"{waited:.0f} s with the output at {self.guard.reading['out']:.4g}. Check the sensor and the "
            "actuator; if both are sound, try a larger limits.step"
        )

    async def _unanswered(self, waited: float) -> PlantError:
        """Raises BlindError if the plant does not answer a push the other way either."""
        level, out = self.sensor.level, self.guard.reading["out"]
        if isinstance(self.excitation, SetpointExcitation):
            if abs(out - self.guard.rest) > STICKY_STEP * self.guard.loop.limits.step:
                raise BlindError(self._no_answer(waited))  # the device's own PID has been pushing
            return PlantError(
                f"the measurement stayed near {level:.4g} for {waited:.0f} s, but moving the set-point by "
                f"{self.amplitude:.2g} hardly moved the output. Raise limits.sp_step, compare [device.pid] "
                'with the device\'s manual, or use excite = "output"'
            )
        await self.guard.require_any_response(waited / 2)
        return PlantError(
            f"the measurement stayed near {level:.4g} for {waited:.0f} s with the output at {out:.4g}, and "
            "moved only when that was pushed the other way. A load may be as strong as limits.step, the "
            "actuator may be at its end, or device.pid.action may be wrong"
        )

    async def _stuck(self, waited: float) -> PlantError:
        if abs(self.position - self.excitation.rest) < _CRAMPED * self.excitation.step:
            return PlantError(
                "limits.out: the output rests against its limit, and the measurement does not come back "
                "without going beyond it; move the loop to where the output has room on both sides"
            )
        lately = self.sensor.change_since(self.guard.now - waited / 2)
        if lately > max(self._swings, default=0.0) + _TURNED * self.hysteresis:
            cause = PlantError(
                "a disturbance is stronger than limits.step, or the actuator is stuck; check it, "
                "raise the step, or try a quieter time"
            )
            return await self._unless_dead(cause, waited)
        return await self._unanswered(waited)

    async def _unless_dead(self, cause: PlantError, waited: float) -> PlantError:
        """Raises BlindError if the measurement drifts on whatever the output does, as a level can."""
        has_room = abs(self.sensor.level - self.centre) < _SWING_SHARE * self.room
        if has_room and not isinstance(self.excitation, SetpointExcitation):
            await self.guard.require_any_response(waited / 2)
        return cause
