"""Takes the loop from one operating point to the next, without relying on its old gains in manual."""

import math
import statistics
from concurrent.futures import Future
from dataclasses import replace

from hil.experiment import analysis
from hil.experiment.analysis import Action, compute
from hil.experiment.calm import Calm
from hil.experiment.excitation import Excitation, SetpointExcitation
from hil.experiment.waves import MOVES_A_PERIOD
from hil.guard import Guard, PlantError
from hil.model.family import Member
from hil.model.pid import Pid
from hil.model.prediction import NOISE_BAND

_CALM_PERIODS = 1.0  # long enough for a swing to show; the next record begins with them
_MOST_PERIODS_AT_A_LIMIT, _MOST_PERIODS_WAITING = 12, 96  # the second is for the device's own, slower gains
_AT_A_LIMIT = 0.25  # of the step
_LEAST_PROGRESS = 0.1  # of the way that is left, in half that time: with less it will not arrive
_INTEGRAL_STEPS = 2.0  # the integral moves the output by at most this many steps in each integral time
_LONGEST_INTEGRAL = 10.0  # periods; a false integrator in the first model must not stall the move
_SMALLEST_MOVE = 0.005  # of the step; a smaller one is not worth a write
_MOST_SWINGS = 4  # from one side of the target to the other, or of the output on the way there
_A_TURN = 0.3  # of the step: six times the noise that the steering passes to the output
_CREEPING_PERIODS = 2.0  # in which half the way should be covered
_MOST_HASTENINGS = 3  # of the gain; each doubles the integral
_LEAST_RISE = 0.05  # of the step, in the periods of creeping
_LONGER_INTEGRAL = 3  # the factor on ti as the gain is halved, or an integrating plant would swing slowly
# Near enough to a target: a share of the relay's swing and of the room to a limit, but more than the noise.
_OF_THE_SWING, _OF_THE_ROOM, _OF_THE_NOISE = 0.2, 0.05, 2.5
_MOST_OF_THE_ROOM = 0.15  # for that once it is eased, and for the move in each period with no feedback
_LEAST_LEAD = 0.02  # of limits.sp_step, so that a set-point moves on even with the output at its limit


class _Turns:
    """Counts how often a signal has turned back by more than `size`."""

    def __init__(self, size: float, start: float) -> None:
        self.count, self._size, self._middle, self._direction = 0, size, start, 0.0

    def follow(self, value: float) -> None:
        if abs(gap := value - self._middle) > self._size / 2:
            self.count += gap * self._direction < 0
            self._middle, self._direction = value - math.copysign(self._size / 2, gap), gap


class Transition:
    """`to_pv` and `to_output` return the time since which the plant has been calm at its new point."""

    def __init__(self, guard: Guard, excitation: Excitation, member: Member, period: float) -> None:
        self.guard, self.excitation, self.plant, self.limits = (
            guard,
            excitation,
            member.plant,
            guard.loop.limits,
        )
        self.period = max(period, member.plant.delayed(guard.loop.sample_time).ultimate_period)
        self._every = max(round(self.period / MOVES_A_PERIOD / guard.loop.sample_time), 1)
        self._pid = Pid(0.0)
        self._out = self._pv = self._slope = 0.0
        self._count = self._side = self._swings = self._easings = 0
        self._turns, self._has_swung = _Turns(_A_TURN * self.limits.step, guard.rest), False
        self._free_since = guard.now
        self._last_look = guard.now, guard.rest, math.inf  # the time, the output, and the way that was left

    @staticmethod
    async def planned(
        guard: Guard, excitation: Excitation, member: Member, meanwhile: Action | None
    ) -> "Transition":
        """On the model of where the plant is. `meanwhile` keeps it there."""
        transition = Transition(guard, excitation, member, guard.predictor.period if guard.predictor else 0.0)
        guard.expect(dead_time=analysis.apparent_dead_time(member))
        if not isinstance(excitation, SetpointExcitation):
            question = member, transition._every * guard.loop.sample_time, guard.loop.limits.step
            pid = await compute(guard, analysis.steering_gains, *question, meanwhile=meanwhile)
            if pid is None or pid.kc * excitation.sign <= 0:
                raise PlantError(
                    "the first model is too poor to steer by; use a larger step or a quieter time"
                )
            await excitation.engage()
            pid = replace(pid, ti=min(pid.ti, _LONGEST_INTEGRAL * transition.period))
            transition._pid, transition._out, transition._pv = pid, guard.rest, guard.sensor.level
        return transition

    @property
    def settles_by_itself(self) -> bool:
        return not (self.plant.integrators > 0 or self.plant.unstable_poles)

    def tolerance(self, target: float) -> float:
        swing = self.limits.step * abs(self.plant.at(2 * math.pi / self.period))
        room = self.limits.pv_room(target)
        usual = max(min(_OF_THE_SWING * swing, _OF_THE_ROOM * room), _OF_THE_NOISE * self.guard.sensor.sigma)
        # A sticky valve hunts under any gains, so after much swinging near enough is good enough.
        return max(usual, min(usual * 2**self._easings, _MOST_OF_THE_ROOM * room))

    def _is_calm(self, calm: Calm, target: float | None = None) -> bool:
        """The tolerance has its own floor for noise, so the test's allowance is taken off it."""
        sensor = self.guard.sensor
        tolerance = self.tolerance(sensor.level if target is None else target)
        return calm.holds(tolerance - NOISE_BAND * sensor.sigma, target)

    async def to_pv(self, target: float, asked: Future[None] | None = None) -> float:
        """With `asked`, the measurement is held there until the operator answers, and then calms again."""
        guard = self.guard
        calm, self._free_since = Calm(guard, _CALM_PERIODS * self.period), guard.now
        guard.expect(changed_plant=asked is not None)
        while not self._is_calm(calm, target):
            being_changed = asked is not None and not asked.done()
            guard.expect(changed_plant=being_changed)
            if isinstance(self.excitation, SetpointExcitation):
                await self._lead(self.excitation, target)
            else:
                await self._steer(target)
            await guard.sample(target=None if being_changed else target)
            if being_changed:
                calm.began = guard.now
        if asked:
            asked.result()
        since = guard.now - self.period
        times, outputs = guard.trace.moves_since(since)
        ends = [*times[1:].tolist(), guard.now]
        area = sum(out * (end - start) for start, end, out in zip(times, ends, outputs, strict=True))
        guard.rest_at(float(area / self.period), settled=True)
        return since

    async def _lead(self, excitation: SetpointExcitation, target: float) -> None:
        """The set-point goes ahead of the measurement in small steps, and the device does the rest."""
        guard = self.guard
        if abs(guard.sensor.level - excitation.rest) < excitation.step / 2 + 2 * guard.sensor.sigma:
            stride = max(excitation.step, _LEAST_LEAD * self.limits.setpoint_step) / 2
            excitation.rest += min(max(target - excitation.rest, -stride), stride)
            self._free_since = guard.now
        guard.rest_at(guard.rest + (guard.reading["out"] - guard.rest) * guard.loop.sample_time / self.period)
        if guard.now - self._free_since > _MOST_PERIODS_WAITING * self.period:
            doubt = await guard.require_response()
            raise PlantError(f"experiment.setpoints: the present gains do not reach {target:g}{doubt}")
        await excitation.move(excitation.rest)

    async def _steer(self, target: float) -> None:
        self._count += 1
        if self._count % self._every == 0:
            self._scan(target)
            self._ease_if_swinging(target)
            self._hasten_if_creeping(target)
            await self._require_progress(target)
        if abs(self._out - self.guard.output) > _SMALLEST_MOVE * self.limits.step:
            await self.guard.move("out", self._out)

    def _scan(self, target: float) -> None:
        """A PID in velocity form. Its error is capped, so a long way is covered at a steady rate."""
        guard, pid, pv = self.guard, self._pid, self._smooth_pv()
        interval = self._every * guard.loop.sample_time
        error_limit = self._error_limit(pv, target)
        error = min(max(target - pv, -error_limit), error_limit)
        lag = pid.td / analysis.STEERING_FILTER
        slope = self._slope + ((pv - self._pv) / interval - self._slope) / (1 + lag / interval)
        move = pid.kc * (self._pv - pv + error * interval / pid.ti + pid.td * (self._slope - slope))
        low, high = guard.out_window
        self._out, self._pv, self._slope = min(max(self._out + move, low), high), pv, slope
        guard.rest_at(guard.rest + (self._out - guard.rest) * interval / self.period)

    def _ease_if_swinging(self, target: float) -> None:
        """The gains were made for the last point, and the plant may have far more gain at the next."""
        error = self.guard.sensor.level - target
        if abs(error) > self.tolerance(target) and error * self._side <= 0:
            self._side, self._swings = (1 if error > 0 else -1), self._swings + 1
        if abs(error) > self.limits.step * abs(self.plant.at(2 * math.pi / self.period)):
            self._turns.follow(self._out)  # nearer, noise and loads turn it as well
        if max(self._swings, self._turns.count) > _MOST_SWINGS:
            longer = _LONGER_INTEGRAL if self.plant.integrators > 0 else 1
            self._pid = replace(self._pid, kc=self._pid.kc / 2, ti=self._pid.ti * longer)
            self._swings = self._turns.count = 0
            self._easings, self._has_swung = self._easings + 1, True

    def _hasten_if_creeping(self, target: float) -> None:
        """Or it may have far less, as a cold plant has. The output then keeps rising, but too slowly."""
        guard, pid, (since, out, left) = self.guard, self._pid, self._last_look
        if guard.now - since < _CREEPING_PERIODS * self.period:
            return
        error = target - guard.sensor.level
        rise = (self._out - out) * math.copysign(1, error * pid.kc) / self.limits.step
        self._last_look = guard.now, self._out, abs(error)
        is_creeping = abs(error) > max(left / 2, self.tolerance(target)) and _LEAST_RISE < rise < 1
        if not is_creeping or self._swings > 1 or self._has_swung:
            return
        if pid.ti > self.period:  # the measurement cannot arrive in less than that, whatever the gain
            self._pid = replace(pid, ti=max(pid.ti / 2, self.period))
        elif self._easings > -_MOST_HASTENINGS:
            self._pid = replace(pid, kc=pid.kc * math.sqrt(2), ti=pid.ti / math.sqrt(2))
            self._easings -= 1

    def _smooth_pv(self) -> float:
        sensor = self.guard.sensor
        if sensor.is_spiky:
            return statistics.fmean(sensor.levels[-self._every :])
        return sensor.recent_median(self._every)

    def _error_limit(self, pv: float, target: float) -> float:
        """The largest error that the PID is shown: half the way to the limit ahead, at most."""
        ahead = abs(self.limits.pv[target > pv] - pv)
        return min(_INTEGRAL_STEPS * self.limits.step / abs(self._pid.kc), ahead / 2)

    async def _require_progress(self, target: float) -> None:
        guard, sensor = self.guard, self.guard.sensor
        limit = guard.out_range[(target - sensor.level) * self.excitation.sign > 0]
        # Noise keeps taking the output off its limit, so its mean counts.
        if abs(guard.rest - limit) > _AT_A_LIMIT * self.limits.step or abs(
            target - sensor.level
        ) < self.tolerance(target):
            self._free_since = guard.now
        waited = guard.now - self._free_since
        before, left = abs(sensor.level_at(guard.now - waited / 2) - target), abs(sensor.level - target)
        if waited > _MOST_PERIODS_AT_A_LIMIT * self.period and before - left < _LEAST_PROGRESS * left:
            level, doubt = sensor.level, await guard.require_response()
            raise PlantError(
                f"limits.out: the measurement does not reach {target:g} with the output at its limit of "
                f"{limit:g}, but stays near {level:.3g}. Choose a set-point that is within reach{doubt}"
            )

    async def to_output(self, target: float) -> float:
        guard = self.guard
        if not self.settles_by_itself:
            raise PlantError(
                "experiment.outputs: this plant does not settle at a fixed output; use setpoints"
            )
        await self.ramp(target)
        calm = Calm(guard, self.period, guard.now + self.period, may_swing=True)
        while not self._is_calm(calm):
            await guard.move("out", target)
            await guard.sample()
        self._out, self._pv = target, guard.sensor.level
        return guard.now - self.period

    async def ramp(self, target: float, *, beyond_the_model: bool = False) -> None:
        """The output alone, at a rate that the measurement can follow."""
        guard, sample = self.guard, self.guard.loop.sample_time
        room = _MOST_OF_THE_ROOM * self.limits.pv_room(guard.sensor.level)
        rate = min(self.limits.step, room / abs(self.plant.at(2 * math.pi / self.period))) / self.period
        while guard.rest != target:
            guard.expect(changed_plant=beyond_the_model)
            stride = rate * self._every * sample
            guard.rest_at(min(max(target, guard.rest - stride), guard.rest + stride))
            for _ in range(self._every):
                await guard.move("out", guard.rest)
                await guard.sample()
