"""Visits each operating point, tests it, and comes home."""

import statistics
from bisect import bisect_left
from collections.abc import Callable
from concurrent.futures import Future

from drivers.device import MANUAL
from hil.errors import InputError
from hil.experiment.bench import Bench
from hil.experiment.guard import CHECK_SAMPLES, Guard
from hil.experiment.lever import Lever, OutputLever, SetpointLever
from hil.experiment.point import Point, PointTest
from hil.experiment.travel import Traveller
from hil.identify.fit import Fit

_KEPT_FOR_THE_END = 0.1  # of the duration: the way home and the trial
_KEPT_FOR_COOLING = 0.25  # of the duration
_COOLING_LOOK = (15.0, 60.0)  # seconds over which the measurement must be still: at first, and at most


class Itinerary:
    def __init__(self, guard: Guard, on_point: Callable[[Point], None]) -> None:
        self.guard, self.plan, self._on_point = guard, guard.loop.experiment, on_point
        self.lever: Lever = SetpointLever(guard) if self.plan.excite == "setpoint" else OutputLever(guard)
        self.home_pv = statistics.median(guard.sensor.values[-CHECK_SAMPLES:])
        if isinstance(self.lever, SetpointLever):
            self.home_pv = self.lever.rest
        self._done = 0
        self._sine_frequency: float | None = None

    async def run(self) -> None:
        guard = self.guard
        calm_since = guard.sensor.times[0] if guard.loop.device.has_pid else await self._let_it_cool()
        stops = self._stops()
        at_home = self._is_here(stops[0])
        test = PointTest(guard, self.lever, self._name(stops[0] if at_home else None), calm_since)
        await self.lever.engage()
        self._tell("relay", test.name, 0.0)
        fit = await test.scout()
        if at_home:
            fit = (await self._measure(test, fit)).fit
            del stops[0]
            if not stops:
                return
        for stop in stops:
            self._tell("moving", self._name(stop), 0.0)
            calm_since = await self._travel(await Traveller.after(test, fit), stop)
            test = PointTest(guard, self.lever, self._name(stop), calm_since)
            self._tell("relay", test.name, 0.3)
            fit = (await self._measure(test, await test.scout())).fit
        if not guard.loop.device.has_pid:
            return  # it is left switched off, and needs no steering to cool
        guard.bench.observer.phase("returning", 0.85)
        traveller = await Traveller.after(test, fit)
        if self.plan.outputs and guard.found["mode"] == MANUAL:
            await traveller.to_output(guard.found["out"])
        else:
            await traveller.to_pv(self.home_pv)

    async def _let_it_cool(self) -> float:
        """A heater just switched off is not at rest, and its fall would hide the answer to the relay."""
        guard, sensor, (shortest, longest) = self.guard, self.guard.sensor, _COOLING_LOOK
        give_up, told = guard.started + _KEPT_FOR_COOLING * guard.loop.limits.duration, False
        while True:
            first = bisect_left(sensor.times, guard.now - longest)
            levels = sensor.levels[min(max(first, 4), len(sensor.levels) - 2) :]
            is_calm = max(levels) - min(levels) < 3 * sensor.blur
            if (is_calm and guard.now - guard.started >= shortest) or guard.now > give_up:
                self.home_pv = sensor.level
                return sensor.times[first]
            if not (is_calm or told):
                told = True
                guard.bench.observer.phase("cooling", 0.0)
            await guard.sample()

    def _stops(self) -> list[float | str | None]:
        """The nearest first, then always the nearest of the rest."""
        if not (self.plan.setpoints or self.plan.outputs):
            return [*self.plan.conditions] or [None]
        here = self.home_pv if self.plan.setpoints else self.guard.rest
        left, stops = list(self.plan.setpoints or self.plan.outputs), [here]
        while left:
            stops.append(min(left, key=lambda stop: abs(stop - stops[-1])))
            left.remove(stops[-1])
        return [*stops[1:]]

    def _is_here(self, stop: float | str | None) -> bool:
        limits = self.guard.loop.limits
        if not isinstance(stop, float | int):
            return True
        if self.plan.outputs:
            return abs(stop - self.guard.rest) < 0.05 * limits.step
        return abs(stop - self.home_pv) < max(0.03 * limits.pv_room(stop), 3 * self.guard.sensor.blur)

    def _name(self, stop: float | str | None) -> str:
        if isinstance(stop, str):
            return stop
        return (
            f"output {stop:g}"
            if self.plan.outputs and stop is not None
            else f"pv {self.home_pv if stop is None else stop:.4g}"
        )

    async def _travel(self, traveller: Traveller, stop: float | str | None) -> float:
        if isinstance(stop, float | int):
            return await (traveller.to_output(stop) if self.plan.outputs else traveller.to_pv(stop))
        return await traveller.to_pv(self.home_pv, ask(self.guard.bench, str(stop)))

    async def _measure(self, test: PointTest, scouted: Fit) -> Point:
        guard = self.guard
        self._tell("sine", test.name, 0.6)
        spare = guard.deadline - _KEPT_FOR_THE_END * guard.loop.limits.duration - guard.now
        point = await test.measure(
            scouted, self._sine_frequency, guard.now + spare / (2 * (self.plan.point_count - self._done) - 1)
        )
        self._sine_frequency, self._done = point.sine_frequency, self._done + 1
        self._on_point(point)
        return point

    def _tell(self, phase: str, place: str, share_of_point: float) -> None:
        progress = 0.85 * (self._done + share_of_point) / self.plan.point_count
        self.guard.bench.observer.phase(f"{phase}, {place}", progress)


def ask(bench: Bench, condition: str) -> Future[None]:
    if bench.ask_for_condition is None:
        raise InputError(
            "experiment.conditions: an operator must confirm each one, so run this at a terminal"
        )
    return bench.ask_for_condition(condition)
