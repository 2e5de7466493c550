"""Tries new gains with a small set-point step, out and back, and compares the plant with its models."""

import math
import statistics
from bisect import bisect_left

import numpy as np

from drivers.device import AUTO, MANUAL
from hil.errors import RolledBackError
from hil.experiment.analysis import Expectation
from hil.experiment.guard import Guard
from hil.experiment.lever import SetpointLever
from hil.experiment.limits import LimitError
from hil.model.pid import Pid
from hil.store.run import StoredPoint, StoredTrial

_FAR, _NOTICEABLE = 0.3, 0.08  # shares of the step, beyond the band that the models predict
_NOISE_PEAK = 4.5  # standard deviations
MOST_SWINGS = 3  # from one side of the band to the other
_LONGEST_WAIT, _LONGEST_LEG = 10.0, 12.0  # ultimate periods


class Trial:
    def __init__(
        self, guard: Guard, expected: Expectation, points: list[StoredPoint], output_noise: float
    ) -> None:
        """`output_noise` is the standard deviation that is predicted for the new gains."""
        self.guard, self.expected, self.sensor = guard, expected, guard.sensor
        self.points, self.log = points, StoredTrial()
        self._unrest, self._output_noise = 0.0, _NOISE_PEAK * output_noise
        self._steps: list[tuple[float, float]] = []  # time and size of each move of the set-point
        self._sides: list[int] = []
        self._far_for = self._wide_for = 0
        self._overdue_since = math.inf
        guard.dead_time = expected.dead_time
        weakest = min(points, key=lambda point: math.hypot(point.sine["re"], point.sine["im"]))
        guard.expect(weakest.member(), weakest.record().out)
        self.sensor.least_blur = min(point.model.noise for point in points)

    @property
    def _size(self) -> float:
        limits = self.guard.loop.limits
        low, high = limits.out_window(self.guard.rest)
        out_room = max(min(high - self.guard.rest, self.guard.rest - low), 0.1 * limits.step)
        usable = min(0.6 * out_room, max(0.9 * out_room - self._output_noise, 0.2 * out_room))
        by_output = usable / self.expected.output_reach
        return min(limits.setpoint_step, 0.25 * limits.pv_room(self.sensor.level), by_output)

    async def wait_for_calm(self) -> None:
        """Under the old gains. What unrest remains widens the band."""
        guard, sensor, period = self.guard, self.sensor, self.expected.period
        while True:
            await guard.sample()
            first = bisect_left(sensor.times, guard.now - period)
            levels = sensor.levels[max(first, 4) :] + [guard.found["sp"]] * (guard.found["mode"] == AUTO)
            self._unrest = max(max(levels) - min(levels) - 3 * sensor.blur, 0.0)
            waited = guard.now - guard.started
            calm = self._unrest < 0.1 * self._size
            if waited > period and (calm or waited > _LONGEST_WAIT * period):
                break
        if guard.found["mode"] == AUTO:
            outputs = guard.trace.moves_since(guard.now - period)[1]
            guard.rest = guard.link.inside("out", statistics.median(outputs.tolist()), *guard.loop.limits.out)
            if calm:
                guard.link.state.found["out"] = guard.rest

    async def run(self, pid: Pid) -> None:
        """The new gains must be in place. Raises RolledBackError if they misbehave."""
        guard = self.guard
        try:
            home = await self._take_up(pid)
            size = self._size * self._direction(pid, home)
            leg = float(np.clip(1.2 * self.expected.settling_time / self.expected.period, 3, _LONGEST_LEG))
            for target in (home + size, home):
                end = guard.now + leg * self.expected.period
                while guard.now < end:
                    await self._follow(target)
                    self._compare(home, abs(size))
        except LimitError as error:
            guard.response.require_an_answer(to_any_move=True)
            raise RolledBackError(f"in the trial of the new gains {error}") from None
        guard.response.require_an_answer(to_any_move=False)

    async def _take_up(self, pid: Pid) -> float:
        """Puts the gains to work, and returns the set-point at which the loop rests."""
        guard = self.guard
        home = guard.found["sp"] if guard.found["mode"] == AUTO else self.sensor.level
        if guard.reading["mode"] == MANUAL:
            await self._start_from_manual(home)
        self._lever = SetpointLever(guard, pid)
        return home

    async def _start_from_manual(self, home: float) -> None:
        guard = self.guard
        if not guard.link.state.setpoint_tracks:
            await guard.put({"sp": home})
        while not guard.link.ledger.matches("out", guard.output, guard.rest):
            await guard.set_output(guard.rest)
            await guard.sample()
        await guard.put({"mode": AUTO})
        await guard.sample()

    def _direction(self, pid: Pid, home: float) -> int:
        """Towards the side where the output has room, and otherwise where the measurement has."""
        limits, rest = self.guard.loop.limits, self.guard.rest
        low, high = limits.out_window(rest)
        if min(high - rest, rest - low) < 0.5 * limits.step:
            return int(math.copysign(1, (high + low - 2 * rest) * pid.kc))
        return 1 if limits.pv[1] - home >= home - limits.pv[0] else -1

    async def _follow(self, target: float) -> None:
        """For one sample."""
        ours = self.guard.link.state.ours
        before = ours["sp"][-1]
        await self._lever.move(target)
        if ours["sp"][-1] != before:
            self._steps.append((self.guard.now, ours["sp"][-1] - before))
        await self.guard.sample()

    def _band(self, home: float) -> tuple[float, float]:
        """Where the models put the measurement, allowing for the lag of its median and of the link."""
        expected, loop = self.expected, self.guard.loop
        lag = (self.sensor.lag_samples + 1) * loop.sample_time + loop.scan_time
        moments, sizes = np.array(self._steps or [(0.0, 0.0)]).T
        ages = np.maximum(self.guard.now - moments - np.array([[0.0], [lag]]), 0.0)
        index = np.minimum(np.rint(ages / expected.times[1]).astype(int), expected.times.size - 1)
        course, doubt = expected.pv[:, index] @ sizes, 2 * expected.doubt[:, index] @ np.abs(sizes)
        return home + float((course - doubt).min()), home + float((course + doubt).max())

    def _compare(self, home: float, size: float) -> None:
        guard, level, log = self.guard, self.sensor.level, self.log
        lowest, highest = self._band(home)
        slack = 3 * self.sensor.blur + 1.5 * self._unrest
        log.times.append(guard.now)
        log.setpoint.append(guard.reading["sp"] if guard.own_setpoint is None else guard.own_setpoint)
        log.measured.append(guard.reading["pv"])
        log.lowest.append(lowest - slack - _FAR * size)
        log.highest.append(highest + slack + _FAR * size)

        beyond = max(level - highest, lowest - level) - slack
        side = 1 if level > highest else -1
        if beyond > _NOTICEABLE * size and self._sides[-1:] != [side]:
            self._sides.append(side)
        self._far_for = self._far_for + 1 if beyond > _FAR * size else 0
        if len(self._sides) > MOST_SWINGS:
            raise RolledBackError("the loop oscillated in the trial of the new gains")
        if self._far_for >= 3 and not self._awaits_a_sign_of_life():
            guard.rule_out_a_dead_plant()
            raise RolledBackError(
                f"in the trial of the new gains the measurement was {level:.4g}, far from the predicted "
                f"{lowest:.4g} to {highest:.4g}; the plant may have changed, so tune again"
            )
        too_wide = abs(guard.reading["out"] - guard.rest) > guard.loop.limits.step + self._output_noise
        self._wide_for = self._wide_for + 1 if too_wide else 0
        if self._wide_for >= 3:  # the device's PID passes a spike on, for a moment
            guard.response.require_an_answer(to_any_move=True)
            guard.rule_out_a_dead_plant()
            raise RolledBackError(
                f"in the trial the new gains drove the output to {guard.reading['out']:.4g}"
            )

    def _awaits_a_sign_of_life(self) -> bool:
        """A plant that has not stirred is no fault of the gains, and automatic would wind up on it."""
        guard = self.guard
        guard.response.require_an_answer(to_any_move=True)
        self._overdue_since = min(self._overdue_since, guard.now)
        return not guard.response.has_answered and guard.now - self._overdue_since < self.expected.period
