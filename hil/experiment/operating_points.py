"""Visits each operating point, tests it, and comes home."""

import statistics
from collections.abc import Sequence
from concurrent.futures import Future
from itertools import pairwise

from drivers.device import AUTO, MANUAL
from hil.errors import InputError
from hil.experiment.analysis import Action
from hil.experiment.calm import Calm
from hil.experiment.excitation import Excitation, OutputExcitation, SetpointExcitation
from hil.experiment.point import PointTest
from hil.experiment.swing import find_the_middle_of_a_swing
from hil.experiment.timetable import Timetable
from hil.experiment.transition import Transition
from hil.guard import CHECK_SAMPLES, Bench, Guard
from hil.identify.fit import Fit
from hil.model.family import Member
from hil.model.prediction import NOISE_BAND
from hil.store.run import StoredPoint

_KEPT_FOR_THE_END = 0.1  # of the duration: the way home and the trial
_KEPT_FOR_COOLING = 0.25  # of the duration
_COOLING_LOOK = (15.0, 60.0)  # seconds over which the measurement must be still: at first, and at most
_SAME_OUTPUT, _SAME_PV = 0.05, 0.03  # of the step, and of the room to a limit: too near to be worth a move
_NEAR_A_POINT, _NEAR_ITS_SETPOINT = 2.0, 3.0  # times the swing of a test
_PROGRESS_AT_THE_END, _PROGRESS_HOME = 0.8, 0.95  # of the run
_PROGRESS = {"moving": 0.0, "relay": 0.3, "sine": 0.6}  # of a point, as each phase begins

Stop = float | str | None  # a set-point or an output, a condition, or wherever the loop is


class OperatingPoints:
    def __init__(self, guard: Guard, *, with_trial: bool) -> None:
        self.guard, self.plan, self.timetable = guard, guard.loop.experiment, Timetable(guard, with_trial)
        self.excitation: Excitation = (
            SetpointExcitation(guard) if self.plan.excite == "setpoint" else OutputExcitation(guard)
        )
        self.home_pv = statistics.median(guard.sensor.values[-CHECK_SAMPLES:])
        if isinstance(self.excitation, SetpointExcitation):
            self.home_pv = self.excitation.rest
        self.points: list[StoredPoint] = []
        self._with_trial, self.is_at_home = with_trial, True
        self.under_test: PointTest | None = None  # that has not become a point
        self._left: list[Stop] = []
        self.sine_frequency: float | None = None

    async def measure(self) -> PointTest:
        """Returns the last test. The plant is still at its point, and the test can keep it there."""
        guard = self.guard
        calm_since = await self._let_it_cool() if guard.loop.device.off_switch else guard.sensor.times[0]
        if isinstance(self.excitation, OutputExcitation) and await find_the_middle_of_a_swing(guard):
            self.home_pv = guard.found["sp"]
        self._left = self._stops()
        at_home = self._is_here(self._left[0])
        self.under_test = test = PointTest(
            guard, self.excitation, self._name(self._left[0] if at_home else None), calm_since
        )
        await self.excitation.engage()
        guard.bench.observer.phase(f"relay, {test.name}", 0.0)
        fit = await test.relay_test()
        member = await self._measure(test, fit) if at_home else fit.member
        while self._left:
            stop = self._left[0]
            self._tell("moving", self._name(stop))
            self.timetable.tell(self._distances(), len(self._left))
            began, estimate = guard.now, self.timetable.travel_time(self._distances()[0])
            self.is_at_home, self.under_test = isinstance(stop, str), None
            transition = await Transition.planned(guard, self.excitation, member, test.carry_on)
            if self._with_trial and self.plan.setpoints and isinstance(stop, float | int):
                await guard.preset_setpoint(stop)
            calm_since = await self._go_to(transition, stop)
            self.timetable.note_travel(calm_since - began, estimate)
            self.under_test = test = PointTest(guard, self.excitation, self._name(stop), calm_since)
            self._tell("relay", test.name)
            member = await self._measure(test, await test.relay_test())
        return test

    def place_of_trial(self, test: PointTest) -> float:
        """The set-point that was found, if the loop was running there. Otherwise the middle of the test."""
        guard, centre = self.guard, test.relay.centre
        if self.plan.excite == "setpoint":
            return self.excitation.rest
        near = _NEAR_ITS_SETPOINT * guard.predictor.best.swing if guard.predictor else 0.0
        is_running = guard.found["mode"] == AUTO and abs(guard.found["sp"] - centre) < near
        return guard.found["sp"] if is_running and self.is_at_home else centre

    @property
    def way_home(self) -> float:
        """In seconds."""
        return 0.0 if self.is_at_home else self.timetable.travel_time(self.home_pv - self.points[-1].pv)

    async def go_home(self, meanwhile: Action | None) -> None:
        if not self.is_at_home:
            self.timetable.tell_left(self.way_home)
            await go_home(self.guard, self.points[-1], self.home_pv, meanwhile)
            self.is_at_home = True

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

    def _stops(self) -> list[Stop]:
        """The nearest first, then always the nearest of the rest."""
        if not (self.plan.setpoints or self.plan.outputs):
            return [*self.plan.conditions] or [None]
        here = self.home_pv if self.plan.setpoints else self.guard.rest
        left, stops = list(self.plan.setpoints or self.plan.outputs), [here]
        while left:
            stops.append(min(left, key=lambda stop: abs(stop - stops[-1])))
            left.remove(stops[-1])
        return [*stops[1:]]

    def _is_here(self, stop: Stop) -> bool:
        limits = self.guard.loop.limits
        if not isinstance(stop, float | int):
            return True
        if self.plan.outputs:
            return abs(stop - self.guard.rest) < _SAME_OUTPUT * limits.step
        noise = NOISE_BAND * self.guard.sensor.sigma
        return abs(stop - self.home_pv) < max(_SAME_PV * limits.pv_room(stop), noise)

    def _name(self, stop: Stop) -> str:
        if isinstance(stop, str):
            return stop
        is_output = self.plan.outputs and stop is not None
        return f"output {stop:g}" if is_output else f"pv {self.home_pv if stop is None else stop:.4g}"

    async def _go_to(self, transition: Transition, stop: Stop) -> float:
        if isinstance(stop, float | int):
            return await (transition.to_output(stop) if self.plan.outputs else transition.to_pv(stop))
        return await transition.to_pv(self.home_pv, ask(self.guard.bench, str(stop)))

    def _distances(self) -> list[float]:
        """That the measurement has yet to travel, the way home included."""
        guard, predictor = self.guard, self.guard.predictor
        stops = [stop for stop in self._left if isinstance(stop, float | int)]
        if not stops or predictor is None:
            return [0.0] * len(self._left)
        if self.plan.outputs:
            gain = predictor.best.process.plant.gain
            stops = [guard.sensor.level + gain * (stop - guard.rest) for stop in stops]
        return [end - start for start, end in pairwise([guard.sensor.level, *stops, self.home_pv])]

    async def _measure(self, test: PointTest, first_fit: Fit) -> Member:
        guard, timetable = self.guard, self.timetable
        self._tell("sine", test.name)
        spare = guard.deadline - _KEPT_FOR_THE_END * guard.loop.limits.duration - guard.now
        shares = 2 * len(self._left) - 1  # one for each point, and each move between
        distances = self._distances()[1:] if len(self._left) > 1 or not self.is_at_home else []

        is_tried_here = self._with_trial and len(self._left) == 1 and self.plan.excite == "output"
        rest_at = self.place_of_trial(test) if is_tried_here else None

        def before_wave(seconds: float) -> None:
            timetable.tell(distances, len(self._left), guard.now - test.start, seconds)

        point = await test.measure(
            first_fit, self.sine_frequency, guard.now + spare / shares, before_wave, rest_at
        )
        timetable.note_point(guard.now - test.start)
        self.points.append(point)
        self.sine_frequency, self.under_test, self._left = point.sine["frequency"], None, self._left[1:]
        return point.member()

    def _tell(self, phase: str, place: str) -> None:
        progress = _PROGRESS_AT_THE_END * (len(self.points) + _PROGRESS[phase]) / self.plan.point_count
        self.guard.bench.observer.phase(f"{phase}, {place}", progress)


def is_among(guard: Guard, pv: float, points: Sequence[StoredPoint]) -> bool:
    """Whether the experiment has shown the plant near there, or on both sides of it."""
    plan, places = guard.loop.experiment, [point.pv for point in points]
    margin = _NEAR_A_POINT * guard.predictor.best.swing if guard.predictor else 0.0
    return not (plan.setpoints or plan.outputs) or min(places) - margin <= pv <= max(places) + margin


async def go_home(guard: Guard, point: StoredPoint, home_pv: float, meanwhile: Action | None) -> None:
    """From `point`, to where the loop was found."""
    if guard.loop.device.off_switch:
        return  # it is left switched off, and needs no steering to cool
    guard.bench.observer.phase("returning", _PROGRESS_HOME)
    stays_in_automatic = guard.loop.experiment.excite == "setpoint" and guard.found["mode"] == AUTO
    excitation = SetpointExcitation(guard) if stays_in_automatic else OutputExcitation(guard)
    transition = await Transition.planned(guard, excitation, point.member(), meanwhile)
    await guard.preset_setpoint(guard.found["sp"])
    # An integrator would rest at the same output everywhere, so a slow lag has only passed for one.
    settles = transition.settles_by_itself or abs(guard.found["out"] - point.out) > guard.loop.limits.step
    if guard.found["mode"] == MANUAL and settles:
        # Nobody need wait while it drifts back, and once it is switched off it may well stop answering.
        await transition.ramp(guard.found["out"], beyond_the_model=True)
    else:
        await transition.to_pv(home_pv)


def ask(bench: Bench, condition: str) -> Future[None]:
    if bench.ask_for_condition is None:
        raise InputError(
            "experiment.conditions: an operator must confirm each one, so run this at a terminal"
        )
    return bench.ask_for_condition(condition)
