"""Takes the loop from one operating point to the next, without relying on its old gains in manual."""

import math
import statistics
from concurrent.futures import Future
from dataclasses import replace

from hil.errors import AbortedError
from hil.experiment import analysis
from hil.experiment.guard import Guard
from hil.experiment.lever import Lever, SetpointLever
from hil.experiment.point import PointTest
from hil.experiment.waves import STEPS_A_PERIOD
from hil.identify.fit import Fit
from hil.model.pid import Pid

_CALM_PERIODS = 1.5
_LEASH_STEPS = 2.0  # the integral moves the output by at most this many steps in each integral time
_MOST_PERIODS_AT_A_LIMIT = 12
_MOST_SWINGS = 4  # from one side of the target to the other


class Traveller:
    """Each way of travelling returns the time since which the plant has been calm at its new point."""

    def __init__(self, guard: Guard, lever: Lever, fit: Fit) -> None:
        self.guard, self.lever, self.fit, self.limits = guard, lever, fit, guard.loop.limits
        self.period = 2 * math.pi / fit.plant.delayed(guard.loop.sample_time).pace
        self._every = max(round(self.period / STEPS_A_PERIOD / guard.loop.sample_time), 1)
        self._pid = Pid(0.0)
        self._out = self._pv = self._slope = 0.0
        self._count = self._side = self._swings = self._easings = 0
        self._calm_since = self._free_since = guard.now
        guard.dead_time = analysis.apparent_dead_time(fit.member)
        guard.expect(fit.member, fit.record.out)

    @staticmethod
    async def after(test: PointTest, fit: Fit) -> "Traveller":
        guard = test.guard
        traveller = Traveller(guard, test.lever, fit)
        if not isinstance(test.lever, SetpointLever):
            period = traveller._every * guard.loop.sample_time
            job = guard.bench.worker.submit(
                analysis.steering_gains, fit.member, period, guard.loop.limits.step
            )
            pid = await guard.result_of(job, test.player.carry_on)
            if pid is None or pid.kc * test.lever.sign <= 0:
                raise AbortedError(
                    "the first model is too poor to steer by; use a larger step or a quieter time"
                )
            traveller._pid, traveller._out, traveller._pv = pid, guard.rest, guard.sensor.level
        return traveller

    def tolerance(self, target: float) -> float:
        swing = self.limits.step * abs(self.fit.plant.at(2 * math.pi / self.period))
        room = self.limits.pv_room(target)
        usual = max(min(0.2 * swing, 0.05 * room), 2.5 * self.guard.sensor.blur)
        # A sticky valve hunts under any gains, so after much swinging near enough is good enough.
        return max(usual, min(usual * 2**self._easings, 0.15 * room))

    async def to_pv(self, target: float, asked: Future[None] | None = None) -> float:
        """With `asked`, the measurement is held there until the operator answers, and then calms again."""
        guard = self.guard
        self._calm_since = self._free_since = guard.now
        if asked:
            guard.response.forget()
        while guard.now - self._calm_since < _CALM_PERIODS * self.period:
            being_changed = asked is not None and not asked.done()
            guard.target = None if being_changed else target
            if being_changed:
                guard.response.forget()
            await (
                self._lead(self.lever, target)
                if isinstance(self.lever, SetpointLever)
                else self._steer(target)
            )
            await guard.sample()
            if abs(guard.sensor.level - target) > self.tolerance(target) or being_changed:
                self._calm_since = guard.now
        guard.target = None
        if asked:
            asked.result()
        since = guard.now - self.period
        times, outputs = guard.trace.moves_since(since)
        ends = [*times[1:].tolist(), guard.now]
        rest = (
            sum(out * (end - start) for start, end, out in zip(times, ends, outputs, strict=True))
            / self.period
        )
        guard.rest = guard.link.inside("out", float(rest), *self.limits.out)
        return since

    async def _lead(self, lever: SetpointLever, target: float) -> None:
        """The set-point goes ahead of the measurement in small steps, and the device does the rest."""
        guard = self.guard
        if abs(guard.sensor.level - lever.rest) < 0.5 * lever.step + 2 * guard.sensor.blur:
            stride = 0.5 * max(lever.step, 0.02 * self.limits.setpoint_step)
            lever.rest += min(max(target - lever.rest, -stride), stride)
            self._free_since = guard.now
        guard.rest += (guard.reading["out"] - guard.rest) * guard.loop.sample_time / self.period
        if guard.now - self._free_since > 8 * _MOST_PERIODS_AT_A_LIMIT * self.period:
            guard.rule_out_a_dead_plant()
            raise AbortedError(f"experiment.setpoints: the present gains do not bring the loop to {target:g}")
        await lever.move(lever.rest)

    async def _steer(self, target: float) -> None:
        self._count += 1
        if self._count % self._every == 0:
            self._scan(target)
            self._ease_if_swinging(target)
            self._require_progress(target)
        if abs(self._out - self.guard.output) > self.limits.step / 200:
            await self.guard.set_output(self._out)

    def _scan(self, target: float) -> None:
        """A PID in velocity form. Its error is capped, so a long way is covered at a steady pace."""
        guard, pid, pv = self.guard, self._pid, self._smooth_pv()
        interval = self._every * guard.loop.sample_time
        leash = self._leash(pv, target)
        error = min(max(target - pv, -leash), leash)
        slope = self._slope + ((pv - self._pv) / interval - self._slope) / (1 + pid.td / 4 / interval)
        move = pid.kc * (self._pv - pv + error * interval / pid.ti + pid.td * (self._slope - slope))
        low, high = guard.out_window
        self._out, self._pv, self._slope = min(max(self._out + move, low), high), pv, slope
        guard.rest += (self._out - guard.rest) * interval / self.period

    def _ease_if_swinging(self, target: float) -> None:
        """The gains were made for the last point, and the plant may be much livelier at the next."""
        error = self.guard.sensor.level - target
        if abs(error) > self.tolerance(target) and error * self._side <= 0:
            self._side, self._swings = (1 if error > 0 else -1), self._swings + 1
        if self._swings > _MOST_SWINGS:
            # An integrating plant swings slowly if the gain alone is lowered.
            settles = self.fit.plant.integrators <= 0
            self._pid = replace(self._pid, kc=self._pid.kc / 2, ti=self._pid.ti * (1 if settles else 3))
            self._swings, self._easings = 0, self._easings + 1

    def _smooth_pv(self) -> float:
        sensor = self.guard.sensor
        if sensor.lag_samples > 2:  # it has spikes
            return statistics.fmean(sensor.levels[-self._every :])
        return statistics.median(sensor.values[-max(self._every, 3) :])

    def _leash(self, pv: float, target: float) -> float:
        """The largest error that the PID is shown: half the way to the limit ahead, at most."""
        ahead = abs(self.limits.pv[target > pv] - pv)
        return min(_LEASH_STEPS * self.limits.step / abs(self._pid.kc), ahead / 2)

    def _require_progress(self, target: float) -> None:
        guard, sensor = self.guard, self.guard.sensor
        if guard.out_range[0] < self._out < guard.out_range[1]:
            self._free_since = guard.now
        waited = guard.now - self._free_since
        gained = abs(sensor.level_at(guard.now - waited / 2) - target) - abs(sensor.level - target)
        if waited > _MOST_PERIODS_AT_A_LIMIT * self.period and gained < 0.1 * abs(sensor.level - target):
            guard.rule_out_a_dead_plant()
            raise AbortedError(
                f"limits.out: the measurement does not reach {target:g} with the output at its limit"
            )

    async def to_output(self, target: float) -> float:
        guard, sample = self.guard, self.guard.loop.sample_time
        if self.fit.plant.integrators > 0 or self.fit.plant.unstable_poles:
            raise AbortedError(
                "experiment.outputs: this plant does not settle at a fixed output; use setpoints"
            )
        swing = abs(self.fit.plant.at(2 * math.pi / self.period))
        rate = min(self.limits.step, 0.15 * self.limits.pv_room(guard.sensor.level) / swing) / self.period
        while guard.rest != target:
            stride = rate * self._every * sample
            guard.rest = min(max(target, guard.rest - stride), guard.rest + stride)
            for _ in range(self._every):
                await guard.set_output(guard.rest)
                await guard.sample()
        arrived = guard.now
        while True:
            await guard.set_output(target)
            await guard.sample()
            moved = abs(guard.sensor.level - guard.sensor.level_at(guard.now - self.period))
            if guard.now - arrived > 2 * self.period and moved < self.tolerance(guard.sensor.level):
                self._out, self._pv = target, guard.sensor.level
                return guard.now - self.period
