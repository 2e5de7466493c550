"""Rotach's relay test. It finds the plant's time scale while it keeps the measurement near home."""

import statistics
from itertools import pairwise

import numpy as np

from hil.errors import AbortedError, InputError
from hil.experiment.guard import CHECK_SAMPLES, Guard
from hil.experiment.lever import Lever, SetpointLever
from hil.experiment.limits import LimitError
from hil.experiment.sensor import BlindError

FIRST_SHARE = 0.25  # of the step; the amplitude grows once the plant's answer is known
_SWING_SHARE = 0.2  # of the room to the measurement's limit, which leaves the guard its own margin
_FAINT = 20  # times the noise; a larger answer needs no larger push
_FEWEST_SWITCHES, _MOST_SWITCHES = 3, 10


class Relay:
    def __init__(self, guard: Guard, lever: Lever) -> None:
        self.guard, self.lever, self.sensor = guard, lever, guard.sensor
        self.bias = lever.rest
        self.centre = statistics.median(self.sensor.values[-8:])
        self.amplitude = FIRST_SHARE * lever.step
        self.switches: list[float] = []
        self._swings: list[float] = []  # how far past the centre the measurement went in each half cycle
        self._push = 1  # +1 while the lever pushes the measurement up
        self._farthest = self.centre
        self._turned_at = self._raised_at = 0.0
        self._output_reach = 0.0
        if self.room < 8 * self.sensor.blur:
            raise (AbortedError if guard.link.touched else InputError)(
                f"limits.pv: the measurement, at {self.centre:.4g} with noise {self.sensor.blur:.2g}, is too "
                "near its limit to be moved safely; widen the limit or move the loop away from it"
            )

    @property
    def room(self) -> float:
        return self.guard.loop.limits.pv_room(self.centre)

    @property
    def hysteresis(self) -> float:
        # On the median of five samples, twice the noise is 3.7 standard deviations.
        return 2 * self.sensor.blur

    @property
    def position(self) -> float:
        low, high = self.lever.window
        return min(max(self.bias + self._push * self.lever.sign * self.amplitude, low), high)

    @property
    def halves(self) -> list[float]:
        return [end - start for start, end in pairwise(self.switches)]

    @property
    def period(self) -> float:
        return sum(self.halves[-2:])

    async def run(self) -> None:
        await self._first_push()
        while not self._has_found_its_pace():
            await self.lever.move(self.position)
            await self.guard.sample()
            self._react()
        await self.lever.move(self.position)

    async def carry_on(self) -> None:
        """One more sample's worth, for use while a fit is running."""
        self._react()
        await self.lever.move(self.position)

    def resume(self) -> None:
        """After something else has had the lever."""
        self._push = -1 if self.sensor.level > self.centre else 1
        self.switches = [moment - self.switches[-1] + self.guard.now for moment in self.switches]
        self._farthest, self._turned_at = self.sensor.level, self.guard.now

    def _has_found_its_pace(self) -> bool:
        if len(self.switches) < _FEWEST_SWITCHES:
            return False
        before, last = self.halves[-2:]
        clear = self._swings[-1] > 2 * self.hysteresis and min(before, last) > 3 * self.guard.loop.sample_time
        return (clear and last < 2.2 * before) or len(self.switches) >= _MOST_SWITCHES

    def _first_direction(self) -> tuple[int, bool]:
        """Which way to push the measurement, and whether the lever has room on that side only."""
        low, high = self.lever.window
        below, above = self.lever.rest - low, high - self.lever.rest
        if min(below, above) < 0.2 * self.lever.step:
            return (1 if above > below else -1) * self.lever.sign, True
        times, values = self.sensor.times[-CHECK_SAMPLES:], self.sensor.values[-CHECK_SAMPLES:]
        drift = statistics.linear_regression(times, values).slope * (times[-1] - times[0])
        if abs(drift) > 2.5 * self.sensor.blur:
            return (-1 if drift > 0 else 1), False  # against the drift, so that an answer is unmistakable
        pv_low, pv_high = self.guard.loop.limits.pv
        return (1 if pv_high - self.centre >= self.centre - pv_low else -1), False

    async def _first_push(self) -> None:
        """Until the measurement answers. An inverse response or a drift may first take it the other way."""
        guard, sensor, loop = self.guard, self.sensor, self.guard.loop
        self._push, one_sided = self._first_direction()
        began = self._raised_at = guard.now
        answered_at = None
        self._farthest = self.centre
        while True:
            await self.lever.move(self.position)
            guard.dead_time = (answered_at or guard.now) - began
            try:
                await guard.sample()
            except LimitError:
                if answered_at is None and abs(sensor.level - self.centre) <= self.hysteresis < self.room / 8:
                    raise self._no_answer(guard.now - began) from None  # the device wound up on a still plant
                if self._push * (sensor.level - self.centre) < 0:
                    raise self._wrong_way() from None
                raise
            if self._push * (sensor.level - self._farthest) < 0:
                self._farthest = sensor.level
            gone_wrong = self._push * (self.centre - self._farthest)
            # The lowest of many noisy samples lies below the true course, so a retreat must be larger.
            come_back = self._push * (sensor.level - self._farthest)
            if come_back > 1.25 * self.hysteresis + min(gone_wrong, 0.75 * self.hysteresis):
                answered_at = answered_at or guard.now
                if not one_sided or self._has_left_the_edge(began, answered_at):
                    break
            elif answered_at is None:
                self._escalate(began, gone_wrong)
        guard.dead_time = answered_at - began
        if one_sided:
            self.bias, self.centre = self.position, sensor.level
        elif gone_wrong > self.hysteresis:
            self.centre = sensor.level - self._push * self.hysteresis
        slope = abs(sensor.level - sensor.level_at(guard.now - 2 * loop.sample_time)) / (2 * loop.sample_time)
        foreseen = come_back + gone_wrong + 2 * slope * guard.dead_time
        # Without noise the answer shows long before its size does, and a small one is enough.
        is_faint = come_back < _FAINT * sensor.blur
        self._switch(min(max(self.room / (80 * foreseen), 1.0), 4.0) if is_faint else 1.0)

    def _escalate(self, began: float, gone_wrong: float) -> None:
        guard, loop, sample = self.guard, self.guard.loop, self.guard.loop.sample_time
        waited, moved = guard.now - self._raised_at, gone_wrong > 2 * self.hysteresis
        if gone_wrong > self.room / 2.5:
            raise self._wrong_way()
        is_faint = gone_wrong < min(self.room / (40 if moved else 8), _FAINT * self.sensor.blur)
        if self.amplitude < self.lever.step and is_faint:
            quiet_wait = min(max(loop.limits.duration / 40, 60 * sample), 600 * sample)
            if waited > (max(6 * sample, (self._raised_at - began) / 2) if moved else quiet_wait):
                self.amplitude, self._raised_at = min(2 * self.amplitude, self.lever.step), guard.now
            return
        lately = abs(self.sensor.level - self.sensor.level_at(guard.now - waited / 2))
        has_moved = gone_wrong > max(4 * self.hysteresis, 1e-3 * self.room)
        at_rest = waited > 100 * sample and has_moved and lately < 0.1 * gone_wrong
        if at_rest or waited > self._patience:
            raise self._wrong_way() if has_moved else self._no_answer(waited)

    def _has_left_the_edge(self, began: float, answered_at: float) -> bool:
        """With room on one side only, the measurement must first move to where a relay can swing it."""
        now, rise = self.guard.now, abs(self.sensor.level - self.centre)
        limits = self.guard.loop.limits.pv
        lately = abs(self.sensor.level - self.sensor.level_at(now - (now - began) / 3))
        levelled = lately < 0.2 * rise and now - began > 1.5 * (answered_at - began)
        return levelled or rise > abs(limits[self._push > 0] - self.centre) / 5

    @property
    def _patience(self) -> float:
        if len(self.switches) >= 3:
            return max(8 * max(self.halves), 3 * self.guard.dead_time, 100 * self.guard.loop.sample_time)
        # A plant slower than this could not be tuned within the duration in any case.
        return max(self.guard.loop.limits.duration / 4, 100 * self.guard.loop.sample_time)

    def _react(self) -> None:
        now, level, sample = self.guard.now, self.sensor.level, self.guard.loop.sample_time
        self._output_reach = max(self._output_reach, abs(self.guard.reading["out"] - self.guard.rest))
        if self._push * (level - self._farthest) < 0:
            self._farthest, self._turned_at = level, now
        waited, time_to_turn = now - self.switches[-1], self._turned_at - self.switches[-1]
        has_crossed = self._push * (level - self.centre) > self.hysteresis
        has_turned = self._push * (level - self._farthest) > 3 * self.hysteresis
        if has_crossed:
            self._switch(self._growth())
        elif has_turned and waited > max(3 * time_to_turn, 2 * self.guard.dead_time) + 8 * sample:
            self._move_the_middle()
        elif not has_turned and waited > 2 * (
            max(self.halves, default=0.0) + self.guard.dead_time + 5 * sample
        ):
            self._push_harder(waited)

    def _move_the_middle(self) -> None:
        """The measurement has answered, but is slow to come home: a load or a drift is at work."""
        growth = self._growth()
        self.centre = (self.sensor.level + self._farthest) / 2
        self._switch(growth)

    def _push_harder(self, waited: float) -> None:
        if abs(self._farthest - self.centre) < self.room / 2:
            self.amplitude = min(1.1 * self.amplitude, 2 * self.lever.step)
        if waited > self._patience:
            raise self._stuck(waited)

    def _growth(self) -> float:
        # The last peak tells of the amplitude before; the present pace tells of the next peak.
        horizon = self.guard.dead_time + (self.sensor.lag_samples + 1) * self.guard.loop.sample_time
        pace = abs(self.sensor.level - self.sensor.level_at(self.guard.now - horizon))
        swing = max(abs(self._farthest - self.centre), pace, self.hysteresis)
        growth = _SWING_SHARE * self.room / swing
        if isinstance(self.lever, SetpointLever) and self._output_reach:
            growth = min(growth, 0.8 * self.lever.output_room / self._output_reach)
        most = 4.0 if growth > 12 else 2.0 if growth > 3 else 1.4
        if swing > 3 * _FAINT * self.sensor.blur:
            most = max(most / 2, 1.0)
        return float(np.clip(growth, 0.6 if swing > 3 * self.hysteresis else 1.0, most))

    def _switch(self, growth: float) -> None:
        now = self.guard.now
        if self.switches:
            self._swings.append(abs(self._farthest - self.centre))
            self.guard.dead_time = max(self._turned_at - self.switches[-1], 0.6 * self.guard.dead_time)
        self.switches.append(now)
        if len(self.switches) > 3:
            # An even cycle needs the bias at the load: move it towards the mean of the last period.
            before, last = self.halves[-2:]
            lean = self._push * self.lever.sign * (last - before) / (last + before)
            self.bias = float(np.clip(self.bias + 0.5 * lean * self.amplitude, *self.lever.window))
        self.amplitude = min(growth * self.amplitude, self.lever.step + abs(self.bias - self.lever.rest))
        self._push = -self._push
        self._farthest, self._turned_at, self._output_reach = self.sensor.level, now, 0.0

    def _wrong_way(self) -> AbortedError:
        went, action = "fell" if self._push > 0 else "rose", self.guard.loop.device.pid.action
        return AbortedError(
            f"device.pid.action: the measurement {went} from {self.centre:.4g} to {self.sensor.level:.4g}, "
            f'the other way than action = "{action}" says. Check that key; if it is right, a disturbance '
            "is stronger than limits.step or the actuator is stuck"
        )

    def _no_answer(self, waited: float) -> BlindError:
        # A stuck actuator and a plant that has reversed both come to rest on the wrong side.
        is_astray = self._push * (self.centre - self.sensor.level) > 4 * self.hysteresis
        otherwise = "check device.pid.action" if is_astray else "try a larger limits.step"
        return BlindError(
            f"the plant does not respond: the measurement stayed near {self.sensor.level:.4g} for "
            f"{waited:.0f} s with the output at {self.guard.reading['out']:.4g}. "
            f"Check the sensor and the actuator; if both are sound, {otherwise}"
        )

    def _stuck(self, waited: float) -> AbortedError | BlindError:
        if abs(self.position - self.lever.rest) < 0.2 * self.lever.step:
            return AbortedError(
                "limits.out: the output rests against its limit, and the measurement does not come back "
                "without going beyond it; move the loop to where the output has room on both sides"
            )
        lately = abs(self.sensor.level - self.sensor.level_at(self.guard.now - waited / 2))
        if lately > max(self._swings, default=0.0) + 3 * self.hysteresis:
            return AbortedError(
                "a disturbance is stronger than limits.step, or the actuator is stuck; check it, "
                "raise the step, or try a quieter time"
            )
        return self._no_answer(waited)
