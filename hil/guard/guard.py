"""All that an experiment may see of a loop, ask of it, and say about it."""

import math
from collections.abc import Sequence
from types import MappingProxyType
from typing import Final, Literal, Self

from drivers.device import Reading, Signal, Values
from hil.config.loop_file import Loop
from hil.guard import probe, transfer
from hil.guard.bench import Bench
from hil.guard.restoring.handover import Handover
from hil.guard.supervisor import Supervisor
from hil.guard.trace import Trace
from hil.guard.watches.limits import LimitError
from hil.guard.watches.sensor import Measurement
from hil.model.prediction import Model, Predictor

Range = tuple[float, float]


class Guard:
    """`async with` checks the loop, and on leaving restores it. Inside, call `sample` before each move.

    Any call may raise, as soon as the run must stop.
    """

    def __init__(self, bench: Bench, run_id: str, trace: Trace, deadline: float) -> None:
        self._supervisor: Supervisor = Supervisor(bench, run_id, trace, deadline)
        self.bench: Final = bench
        self.trace: Final = trace
        self.sensor: Final[Measurement] = self._supervisor.sensor
        self.started: Final = bench.clock.now()
        self.deadline: Final = deadline

    def __setattr__(self, name: str, value: object) -> None:
        if hasattr(self, "deadline"):  # the last that __init__ sets
            raise AttributeError(f"{name}: only the guard itself changes its state")
        super().__setattr__(name, value)

    async def __aenter__(self) -> Self:
        await self._supervisor.enter()
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        await self._supervisor.leave(error)

    async def sample(self, *, target: float | None = None, setpoint: float | None = None) -> Reading:
        """The next good reading.

        `target` is where this computer is pushing the measurement meanwhile. From now on `setpoint` is
        recorded and shown in place of the device's idle one.
        """
        supervisor = self._supervisor
        if setpoint is not None:
            supervisor.own_setpoint = setpoint
        try:
            await supervisor.sample(target)
            if supervisor.link.touched and probe.is_due(supervisor):
                await probe.settle_while_running(supervisor)
        except LimitError as error:
            raise LimitError(f"{error}{await self.require_response(suspected=True)}") from None
        return self.reading

    async def move(self, signal: Literal["out", "sp"], value: float) -> None:
        """As near to `value` as the limits allow in one sample."""
        await self._supervisor.move(signal, value)

    async def to_manual(self) -> None:
        await transfer.to_manual(self._supervisor)

    async def preset_setpoint(self, setpoint: float) -> None:
        """Only in manual, for a block that is to take the loop over there."""
        await transfer.preset_setpoint(self._supervisor, setpoint)

    async def to_automatic(self, output: float, setpoint: float | None = None) -> float:
        """The block resumes from `output`. Returns the set-point, by default the one at which it rests."""
        return await transfer.to_automatic(self._supervisor, output, setpoint)

    async def write_gains(self, gains: Values, order: list[Signal] | None) -> list[Signal]:
        """In manual where the loop may go there, and leaves it so. Returns `order`, if it had to be kept."""
        return await transfer.write_gains(self._supervisor, gains, order)

    async def keep_gains(self, gains: Values) -> None:
        """From now on they count as found, and are not restored."""
        await self._supervisor.keep(gains)

    def rest_at(self, output: float, *, settled: bool = False, resume_here: bool = False) -> None:
        """The output that now holds the plant. Once `settled`, it is rounded as the device holds it."""
        supervisor, (low, high) = self._supervisor, self.loop.limits.out
        rest = supervisor.link.inside("out", output, low, high) if settled else min(max(output, low), high)
        supervisor.rest = rest
        if resume_here:
            supervisor.link.state.found["out"] = rest

    def expect(
        self,
        *,
        dead_time: float | None = None,
        models: Sequence[Model] = (),
        least_noise: float | None = None,
        out_limits: Range | None = None,
        changed_plant: bool = False,
    ) -> None:
        """The plant must answer as one of `models` does, or lie between them."""
        supervisor = self._supervisor
        if dead_time is not None:
            supervisor.link.state.dead_time = dead_time
        if models:
            supervisor.course.expect(models)
        if least_noise is not None:
            period = min((model.period for model in supervisor.course.models), default=math.inf)
            supervisor.sensor.expect_noise(least_noise, period / self.loop.sample_time)
        if out_limits and out_limits[0] <= self.rest <= out_limits[1]:  # otherwise they no longer hold
            supervisor.link.readback["out"].limits = out_limits
        if changed_plant:
            supervisor.course.forget()

    async def require_response(self, *, suspected: bool = False) -> str:
        """Before the loop goes back to automatic. In doubt it probes the plant, and may leave it in manual.

        Raises BlindError, which parks the loop, if the plant is dead. Gives a clause if a doubt remains.
        Where something has gone wrong that a dead plant would explain, it is `suspected`.
        """
        return await probe.settle_before_stopping(self._supervisor, suspected)

    async def require_any_response(self, seconds: float) -> None:
        """As `require_response`, with no model: it pushes the output the other way for so long."""
        await probe.push_the_other_way(self._supervisor, seconds)

    @property
    def loop(self) -> Loop:
        return self.bench.loop

    @property
    def reading(self) -> Reading:
        return self._supervisor.reading

    @property
    def now(self) -> float:
        return self.reading.time

    @property
    def found(self) -> Values:
        return MappingProxyType(self._supervisor.link.state.found)

    @property
    def setpoint(self) -> float:
        own = self._supervisor.own_setpoint
        return self.reading["sp"] if own is None else own

    @property
    def output(self) -> float:
        """The last one that was asked for; in automatic, the device's."""
        return self._supervisor.output

    @property
    def rest(self) -> float:
        return self._supervisor.rest

    @property
    def out_range(self) -> Range:
        """`limits.out`, and within it the device's own limits as far as they have shown."""
        return self._supervisor.out_range

    @property
    def out_window(self) -> Range:
        """The part of `out_range` within `limits.step` of `rest`."""
        return self._supervisor.out_window

    @property
    def out_reach(self) -> Range:
        """The lowest and the highest output that `move` would write now."""
        (lowest, highest), (low, high) = self.out_window, self._supervisor.rate_bounds
        return min(max(lowest, low), high), min(max(highest, low), high)

    @property
    def device_out_limits(self) -> Range | None:
        limits = self._supervisor.link.readback["out"].limits
        return limits if any(map(math.isfinite, limits)) else None

    @property
    def dead_time(self) -> float:
        return self._supervisor.link.state.dead_time

    @property
    def scan_time(self) -> float:
        """As the readings have shown it."""
        return self._supervisor.link.scan.period

    @property
    def predictor(self) -> Predictor | None:
        """None until it has a model, and has seen enough."""
        return self._supervisor.course.predictor

    @property
    def forecast(self) -> Range:
        """The lowest and the highest that the measurement may get to, if the run stopped now."""
        return self._supervisor.course.reach(self.dead_time)

    @property
    def is_answer_fading(self) -> bool:
        return self._supervisor.response.is_fading

    @property
    def ignores_setpoint(self) -> bool:
        """The set-point has been moved in automatic, and the block has never moved its output."""
        return self._supervisor.link.modes.ignores_setpoint

    @property
    def handover(self) -> Handover | None:
        """How the loop was left, if anything was written."""
        return self._supervisor.handover
