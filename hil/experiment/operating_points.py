"""Visits each operating point, tests it, and comes home."""

import statistics
from collections.abc import Callable
from concurrent.futures import Future

from drivers.device import MANUAL
from hil.errors import InputError
from hil.experiment.calm import Calm
from hil.experiment.excitation import Excitation, OutputExcitation, SetpointExcitation
from hil.experiment.point import Point, PointTest
from hil.experiment.transition import Transition
from hil.guard import CHECK_SAMPLES, NOISE_BAND, Bench, Guard
from hil.identify.fit import Fit

_KEPT_FOR_THE_END = 0.1  # of the duration: the way home and the trial
_KEPT_FOR_COOLING = 0.25  # of the duration
_COOLING_LOOK = (15.0, 60.0)  # seconds over which the measurement must be still: at first, and at most
_SAME_OUTPUT, _SAME_PV = 0.05, 0.03  # of the step, and of the room to a limit: too near to be worth a move
_PROGRESS_AT_THE_END = 0.85  # of the run
_PROGRESS = {"moving": 0.0, "relay": 0.3, "sine": 0.6}  # of a point, as each phase begins


class OperatingPoints:
    def __init__(self, guard: Guard, on_point: Callable[[Point], None]) -> None:
        self.guard, self.plan, self._on_point = guard, guard.loop.experiment, on_point
        self.excitation: Excitation = (
            SetpointExcitation(guard) if self.plan.excite == "setpoint" else OutputExcitation(guard)
        )
        self.home_pv = statistics.median(guard.sensor.values[-CHECK_SAMPLES:])
        if isinstance(self.excitation, SetpointExcitation):
            self.home_pv = self.excitation.rest
        self._done = 0
        self._sine_frequency: float | None = None

    async def run(self) -> None:
        guard = self.guard
        calm_since = await self._let_it_cool() if guard.loop.device.off_switch else guard.sensor.times[0]
        stops = self._stops()
        at_home = self._is_here(stops[0])
        test = PointTest(guard, self.excitation, self._name(stops[0] if at_home else None), calm_since)
        await self.excitation.engage()
        guard.bench.observer.phase(f"relay, {test.name}", 0.0)
        fit = await test.relay_test()
        if at_home:
            fit = (await self._measure(test, fit)).fit
            del stops[0]
            if not stops:
                return
        for stop in stops:
            self._tell("moving", self._name(stop))
            calm_since = await self._go_to(await Transition.after(test, fit), stop)
            test = PointTest(guard, self.excitation, self._name(stop), calm_since)
            self._tell("relay", test.name)
            fit = (await self._measure(test, await test.relay_test())).fit
        if guard.loop.device.off_switch:
            return  # it is left switched off, and needs no steering to cool
        guard.bench.observer.phase("returning", _PROGRESS_AT_THE_END)
        transition = await Transition.after(test, fit)
        if self.plan.outputs and guard.found["mode"] == MANUAL:
            await transition.to_output(guard.found["out"])
        else:
            await transition.to_pv(self.home_pv)

    async def _let_it_cool(self) -> float:
        """A heater just switched off is not at rest, and its fall would hide the answer to the relay."""
        guard, (shortest, longest) = self.guard, _COOLING_LOOK
        give_up, told = guard.started + _KEPT_FOR_COOLING * guard.loop.limits.duration, False
        calm = Calm(guard, longest)
        while True:
            is_calm = calm.wander() < 0
            if (is_calm and guard.now - guard.started >= shortest) or guard.now > give_up:
                self.home_pv = guard.sensor.level
                return guard.sensor.times[calm.first]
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
            return abs(stop - self.guard.rest) < _SAME_OUTPUT * limits.step
        noise = NOISE_BAND * self.guard.sensor.sigma
        return abs(stop - self.home_pv) < max(_SAME_PV * limits.pv_room(stop), noise)

    def _name(self, stop: float | str | None) -> str:
        if isinstance(stop, str):
            return stop
        is_output = self.plan.outputs and stop is not None
        return f"output {stop:g}" if is_output else f"pv {self.home_pv if stop is None else stop:.4g}"

    async def _go_to(self, transition: Transition, stop: float | str | None) -> float:
        if isinstance(stop, float | int):
            return await (transition.to_output(stop) if self.plan.outputs else transition.to_pv(stop))
        return await transition.to_pv(self.home_pv, ask(self.guard.bench, str(stop)))

    async def _measure(self, test: PointTest, first_fit: Fit) -> Point:
        guard = self.guard
        self._tell("sine", test.name)
        spare = guard.deadline - _KEPT_FOR_THE_END * guard.loop.limits.duration - guard.now
        shares = 2 * (self.plan.point_count - self._done) - 1  # one for each point, and each move between
        point = await test.measure(first_fit, self._sine_frequency, guard.now + spare / shares)
        self._sine_frequency, self._done = point.sine_frequency, self._done + 1
        self._on_point(point)
        return point

    def _tell(self, phase: str, place: str) -> None:
        progress = _PROGRESS_AT_THE_END * (self._done + _PROGRESS[phase]) / self.plan.point_count
        self.guard.bench.observer.phase(f"{phase}, {place}", progress)


def ask(bench: Bench, condition: str) -> Future[None]:
    if bench.ask_for_condition is None:
        raise InputError(
            "experiment.conditions: an operator must confirm each one, so run this at a terminal"
        )
    return bench.ask_for_condition(condition)
