"""Samples the loop, watches every limit, and hands the loop back on every way out."""

import asyncio
import math
import statistics
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from types import TracebackType
from typing import Self, TypeVar

import numpy as np

from drivers.device import AUTO, MANUAL, DeviceError, LinkError, Reading, Signal, Values
from drivers.preconditions import unmet_preconditions
from hil.errors import AbortedError, InputError, NeedsAttentionError, UnreachableError
from hil.experiment.bench import Bench, Observer
from hil.experiment.gains import unseen_noise_gain
from hil.experiment.handover import Handover, as_sentence
from hil.experiment.ledger import Ledger, gains_in
from hil.experiment.limits import LimitError, check_limits, require_inside, require_usable
from hil.experiment.link import GuardedLink
from hil.experiment.moves import NAMES, Moves, WriteFailedError
from hil.experiment.response import ResponseWatch
from hil.experiment.restore import restore
from hil.experiment.sampler import Sampler
from hil.experiment.sensor import BlindError, SensorWatch
from hil.experiment.trace import Trace
from hil.experiment.windup import WindupWatch
from hil.model.arrays import Floats
from hil.model.family import Member

CHECK_SAMPLES = 16
_WRITE_TRIES = 3

Result = TypeVar("Result")


class RestartError(AbortedError):
    """The device has restarted."""


class JumpError(AbortedError):
    """The output jumped as the device's PID took it over, or took new gains."""


async def first_reading(bench: Bench) -> Reading:
    try:
        reading = await bench.device.read()
    except LinkError as error:
        raise UnreachableError(str(error)) from None
    except DeviceError as error:
        raise InputError(str(error)) from None
    bench.loop = bench.loop.at_scales(reading.scales)  # designs must round as the device will
    return reading


class Guard:
    """`async with` checks the loop, and on leaving restores it. Inside, call `sample` before each write."""

    link: GuardedLink
    reading: Reading
    rest: float  # the output about which moves are limited to `step`

    def __init__(
        self, bench: Bench, run_id: str, trace: Trace, deadline: float, earlier: "Guard | None" = None
    ) -> None:
        """`earlier` is the guard that this run last had on the loop."""
        self.bench, self.loop, self.trace = bench, bench.loop, trace
        self.sensor = SensorWatch(self.loop.device)
        self.response = ResponseWatch(self.sensor, trace)
        self.target: float | None = None  # set while this computer steers the measurement
        self.own_setpoint: float | None = None  # recorded and shown in place of the device's idle one
        self._windup = WindupWatch(self.sensor)
        self.deadline = deadline
        self.handover: Handover | None = None
        self._run_id, self._earlier = run_id, earlier
        self._output_at_reading = math.nan
        self._running: tuple[Values, float] = {}, 0.0  # the gains, and their unseen noise gain
        self.started, self._sampler = bench.clock.now(), Sampler(bench, deadline)
        self._observer_failure: Exception | None = None
        self._has_kept = False

    @property
    def now(self) -> float:
        return self.reading.time

    @property
    def output(self) -> float:
        """The last one that we asked for; in automatic, the device's."""
        asked = self.link.ledger["out"].asked
        return self.reading["out"] if asked is None else asked

    @property
    def dead_time(self) -> float:
        """How long the plant seems to take to answer. The experiment keeps it current."""
        return self.link.state.dead_time

    @dead_time.setter
    def dead_time(self, seconds: float) -> None:
        self.link.state.dead_time = seconds

    @property
    def out_range(self) -> tuple[float, float]:
        """`limits.out`, and within it the device's own limits as far as they have shown."""
        return self._outputs.within(*self.loop.limits.out)

    @property
    def device_out_limits(self) -> tuple[float, float] | None:
        limits = self.link.ledger["out"].limits
        return limits if any(map(math.isfinite, limits)) else None

    def expect_out_limits(self, limits: tuple[float, float]) -> None:
        """That an earlier run has found. They no longer hold if the output rests outside them."""
        if limits[0] <= self.rest <= limits[1]:
            self.link.ledger["out"].limits = limits

    @property
    def out_window(self) -> tuple[float, float]:
        return self._outputs.within(*self.loop.limits.out_window(self.rest))

    @property
    def found(self) -> Values:
        return self.link.state.found

    async def __aenter__(self) -> Self:
        self.reading = await (
            self._sampler.next_reading(self.bench.device.read) if self._earlier else first_reading(self.bench)
        )
        self.loop = self.bench.loop
        state = Ledger.starting_from(self.reading.values)
        if self._earlier:
            state.ours = Ledger.starting_from(self._earlier.found).ours
        self.link = GuardedLink(self.bench, self._run_id, state, self.sensor)
        self.link.ledger.note_as_found()
        self._outputs, self._setpoints = Moves(self.link, "out"), Moves(self.link, "sp")
        self.rest = self.reading["out"]
        try:
            if self._earlier:
                await self._take_over_from(self._earlier)
            await self._check_the_loop()
        except BaseException as error:
            await self._leave(error)
            raise
        return self

    async def _take_over_from(self, earlier: "Guard") -> None:
        """What happened while the run was not looking counts as if it had been."""
        self.sensor.learn_from(earlier.sensor)
        self.link.learn_from(earlier.link)
        self.link.state.found["out"] = earlier.found["out"]  # since then it may have wound up
        await self.sample()

    async def _check_the_loop(self) -> None:
        require_usable(self.loop, self.reading)
        outputs = []
        for _ in range(CHECK_SAMPLES):
            require_usable(self.loop, await self.sample())
            outputs.append(self.reading["out"])
        while self._earlier and self.sensor.in_doubt:  # it may have failed during the hand-back
            await self.sample()
        if self.found["mode"] == AUTO:
            self.rest = self.bench.device.stored_as("out", statistics.median_low(outputs))
            if not self._earlier:
                self.link.state.found["out"] = self.rest
                self.link.state.flutter = float(np.abs(np.diff(outputs)).max())
        require_inside(self.loop.limits, self.sensor.level, self.rest)
        if self.loop.device.require:
            await self._sampler.next_reading(self._read_and_require)

    async def _read_and_require(self) -> Reading:
        reading, tolerance = await self.bench.device.read(), 0.1 * self.loop.limits.setpoint_step
        if problems := await unmet_preconditions(self.loop.device, self.bench.device, reading, tolerance):
            raise InputError("; ".join(problems))
        return reading

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        await self._leave(error)

    async def _leave(self, error: BaseException | None) -> None:
        """Raises what the run ends with, if that is not `error` itself."""
        link, blind = self.link, isinstance(error, BlindError)
        if not (link.touched or (blind and self._earlier)):
            link.close(finished=True)
            if blind:
                raise InputError(str(error)) from None
            return
        link.state.parked = blind
        changed_before = len(link.state.theirs)
        self._tell(lambda observer: observer.phase("handing back", 0.98 if self._earlier else 0.88))
        restoring = asyncio.ensure_future(restore(link, self._show_while_restoring, self.deadline))
        while not restoring.done():
            with suppress(asyncio.CancelledError):
                await asyncio.wait([restoring])
        try:
            self.handover = handover = restoring.result()
        except Exception as failure:
            link.close(finished=False)
            cause = as_sentence(error) if error else ""
            raise NeedsAttentionError(
                f"{cause}Restoring failed: {failure!r}. Run `hil recover`."
            ) from failure
        error = error or self._interference(link.state.theirs[changed_before:]) or self._observer_failure
        if error is None and link.was_away and handover.as_found and not self._has_kept:
            error = AbortedError("the link was lost, or this computer stood still, during the hand-back")
        if error is not None:
            raise handover.failure(error) from error
        if not handover.as_found:
            raise NeedsAttentionError(handover.words)

    def _show_while_restoring(self, reading: Reading) -> None:
        if self.own_setpoint is None:  # otherwise the record is of this computer's control, which is over
            self.trace.add(reading)
        self._tell(lambda observer: observer.sample(reading, self.deadline - reading.time))

    def _tell(self, news: Callable[[Observer], None]) -> None:
        try:
            news(self.bench.observer)
        except Exception as failure:  # nothing may cut the restoring short
            self._observer_failure = failure

    async def sample(self) -> Reading:
        """The next good reading. Raises as soon as the run must stop."""
        while True:
            reading = await self._sampler.next_reading(self.link.fetch)
            shown = reading
            if self.own_setpoint is not None:
                shown = Reading(reading.time, {**reading.values, "sp": self.own_setpoint})
            self.trace.add(shown)
            usable = self.sensor.accept(reading)
            await self.link.review(reading)
            self._take_in(reading)
            self._output_at_reading = self.output
            with suppress(LinkError):
                await self.link.keep_alive()
            self.bench.observer.sample(shown, self.deadline - reading.time)
            if usable:
                self._check_the_plant()
                return reading

    def _take_in(self, reading: Reading) -> None:
        """Of a reading that the link has reviewed."""
        self.reading, output = reading, self.link.ledger["out"]
        self._require_no_interference()
        if self.link.jump:
            raise JumpError(self.link.jump)
        self._setpoints.require_taken()
        self._outputs.require_taken()
        for moment, out in output.take_arrivals():
            self.trace.add_move(moment, out)
        if reading["mode"] != MANUAL:
            # The device moved its output at some scan since the last reading: on average, half way.
            early = max(self.loop.sample_time - self.loop.scan_time, 0.0) / 2
            self.trace.add_move(reading.time - early, reading["out"])
        elif not output.writes:
            self.trace.add_move(reading.time, reading["out"] if output.standing is None else output.standing)

    def _require_no_interference(self) -> None:
        if interference := self._interference(self.link.state.theirs):
            raise interference

    def _interference(self, changed: list[Signal]) -> AbortedError | None:
        if self.link.rebooted:
            return RestartError("the device restarted, so the record was discarded")
        what = " and ".join(dict.fromkeys(NAMES.get(signal, "gains") for signal in changed))
        if changed and self.link.silent_before_change:
            return AbortedError(
                f"the {what} changed while the link was down: a restart, the watchdog or an operator"
            )
        return AbortedError(f"an operator changed the {what}") if changed else None

    def expect(self, member: Member, outputs: Floats) -> None:
        """From now on the plant must answer somewhat like this model, which `outputs` were enough to move."""
        self.response.expect(member, min(self.loop.limits.step / 4, float(np.ptp(outputs)) / 2))

    def _check_the_plant(self) -> None:
        manual, gains = self.reading["mode"] == MANUAL, gains_in(self.reading.values)
        if not manual:
            if gains != self._running[0]:
                self._running = gains, unseen_noise_gain(self.loop, gains)
            self.response.allow_for_flutter(self._running[1])
        self._windup.follow(self.reading["out"], self.target if manual else self.reading["sp"])
        if self.link.touched:
            try:
                check_limits(self.loop, self.sensor, self.reading, self.dead_time)
            except LimitError:
                self.rule_out_a_dead_plant()
                raise
        if self.link.touched or self._earlier:
            self._windup.check(self.loop.limits.step, 8 * self.dead_time + 20 * self.loop.sample_time)
            self.response.check()

    def rule_out_a_dead_plant(self) -> None:
        """Before stopping for another reason, since that would hand the loop back to automatic."""
        self._windup.check(self.loop.limits.step / 3, 3 * self.dead_time + 10 * self.loop.sample_time)
        self.response.check_for_the_last_time()

    @property
    def _output_bounds(self) -> tuple[float, float]:
        """A limit on rate comes before `step`."""
        limits, outputs = self.loop.limits, (self._output_at_reading, self.output)
        if not limits.out_rate:
            return self.out_window
        reach, (low, high) = limits.out_rate * self.loop.sample_time, self.out_range
        return max(low, max(outputs) - reach), min(high, min(outputs) + reach)

    @property
    def output_reach(self) -> tuple[float, float]:
        """The lowest and the highest output that `set_output` would write now."""
        (lowest, highest), (low, high) = self.out_window, self._output_bounds
        return min(max(lowest, low), high), min(max(highest, low), high)

    async def set_output(self, target: float) -> None:
        """Moves as near to `target` as the limits allow in one sample."""
        low, high = self.out_window
        await self._move(
            self._outputs, self.link.inside("out", min(max(target, low), high), *self._output_bounds)
        )

    async def set_setpoint(self, target: float) -> None:
        bounds = self._setpoints.within(*self.loop.limits.pv)
        await self._move(self._setpoints, self.link.inside("sp", target, *bounds))

    async def _move(self, moves: Moves, value: float) -> None:
        if moves.is_due(value):
            await self._arm()
            await moves.send(value)
            self._require_no_interference()

    async def result_of(
        self, job: Future[Result], meanwhile: Callable[[], Awaitable[None]] | None = None
    ) -> Result:
        """Keeps sampling, and acting through `meanwhile`, until the job is done."""
        while not job.done():
            await self.sample()
            if meanwhile is not None:
                await meanwhile()
        return job.result()

    async def put(self, values: Values, *, whole: bool = False) -> None:
        """One step of a hand-over: it follows the last by a scan, and returns once the block has had it.

        With `whole`, a write goes again only if it was lost entirely: half a set is not patched up.
        Raises WriteFailedError.
        """
        ledger = self.link.ledger
        values = {signal: self.bench.device.stored_as(signal, value) for signal, value in values.items()}

        def not_taken() -> Values:
            return {signal: value for signal, value in values.items() if not ledger[signal].has_taken(value)}

        while ledger.waiting(but=[s for s in values if s in ("out", "sp")]) and not_taken():
            await self.sample()
        missing = not_taken()
        for _ in range(_WRITE_TRIES):
            if not missing:
                return
            sent, answered = missing, await self._write_and_wait(missing)
            missing = not_taken()
            if whole and (answered or missing != sent):
                break
        if missing:
            told = ", ".join(f"{s} reads {self.reading[s]:g} and not {v:g}" for s, v in missing.items())
            raise WriteFailedError(f"the device did not take a write: {told}")

    async def _write_and_wait(self, values: Values) -> bool:
        """Whether the device answered."""
        answered = True
        await self._arm()
        try:
            self._take_in(await self.link.write_and_look(values))
        except LinkError:
            answered = False
        except DeviceError as error:
            raise WriteFailedError(str(error)) from None
        while any(self.link.ledger[signal].is_waiting for signal in values):
            await self.sample()
        return answered

    async def _arm(self) -> None:
        """The watchdog must have scanned the first count while the device is still as it was found."""
        while self.link.needs_arming:
            try:
                await self.link.arm()
            except LinkError:
                await self.sample()
                continue
            except DeviceError as error:
                raise WriteFailedError(str(error)) from None
            armed_at = self.bench.clock.now()
            while not self.link.scan.has_scanned(armed_at, self.now):
                await self.sample()

    async def keep(self, gains: Values) -> None:
        """From now on these gains count as found."""
        self.link.state.found.update(gains)
        self._has_kept = True
        await self.link.note()
