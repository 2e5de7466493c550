"""Samples the loop, watches every limit, and hands the loop back on every way out."""

import asyncio
import math
import statistics
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from types import TracebackType
from typing import Self, TypeVar

from drivers.device import AUTO, MANUAL, DeviceError, LinkError, Reading, Values
from hil.errors import AbortedError, HilError, InputError, NeedsAttentionError, UnreachableError
from hil.experiment.bench import Bench
from hil.experiment.ledger import Ledger, differing
from hil.experiment.link import GuardedLink
from hil.experiment.moves import NAMES, Moves, WriteFailedError
from hil.experiment.restore import Handover, restore
from hil.experiment.sensor import BlindError, SensorWatch
from hil.experiment.trace import Trace
from hil.experiment.tracking import TrackingWatch

PIPE_FACTOR = 1.5  # the measurement may yet move this many times what it moved in the last dead time
CHECK_SAMPLES = 16

Result = TypeVar("Result")


class LimitError(AbortedError):
    """The measurement or the output is about to leave its limits."""


async def first_reading(bench: Bench) -> Reading:
    try:
        return await bench.device.read()
    except LinkError as error:
        raise UnreachableError(str(error)) from None
    except DeviceError as error:
        raise InputError(str(error)) from None


class Guard:
    """`async with` checks the loop, and on leaving restores it. Inside, call `sample` before each write."""

    link: GuardedLink
    reading: Reading
    rest: float  # the output about which moves are limited to `step`

    def __init__(self, bench: Bench, run_id: str, trace: Trace, deadline: float) -> None:
        self.bench, self.loop, self.trace = bench, bench.loop, trace
        self.sensor = SensorWatch()
        self.deadline = deadline
        self.dead_time = 0.0  # how long the plant seems to take to answer; the experiment keeps it current
        self.handover: Handover | None = None
        self._run_id = run_id
        self._tick = self.started = bench.clock.now()
        self._heard = self.started
        self._tracking = TrackingWatch(self.sensor, self.loop.limits.pv[1] - self.loop.limits.pv[0])

    @property
    def now(self) -> float:
        return self.reading.time

    @property
    def output(self) -> float:
        """The last one that we wrote; in automatic, the device's."""
        return (self.link.state.ours["out"] or [self.reading["out"]])[-1]

    @property
    def found(self) -> Values:
        return self.link.state.found

    async def __aenter__(self) -> Self:
        self.reading = await first_reading(self.bench)
        if self.reading["mode"] not in (AUTO, MANUAL):
            raise InputError(
                "the loop is in neither manual nor automatic, but in a mode such as cascade, remote or "
                "program; change it, or check the codes in device.registers.mode"
            )
        self.link = GuardedLink(self.bench, self._run_id, Ledger.starting_from(self.reading.values))
        self._outputs, self._setpoints = Moves(self.link, "out"), Moves(self.link, "sp")
        self.rest = self.reading["out"]
        try:
            outputs = [(await self.sample())["out"] for _ in range(CHECK_SAMPLES)]
        except BlindError as error:
            raise InputError(str(error)) from None
        limits = self.loop.limits
        if not all(map(math.isfinite, (self.reading["sp"], *outputs))):
            raise InputError(
                "device.registers: the set-point or the output is no number; check type and word_order"
            )
        if self.found["mode"] == AUTO:
            self.rest = self.bench.device.stored_as("out", statistics.median_low(outputs))
            self.link.state.found["out"] = self.rest
        if not limits.out[0] <= self.rest <= limits.out[1]:
            raise InputError(f"limits.out: the output is at {self.rest:g}, outside {list(limits.out)}")
        if limits.pv_room(self.sensor.level) < 0:
            raise InputError(
                f"limits.pv: the measurement is at {self.sensor.level:g}, outside {list(limits.pv)}"
            )
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if not self.link.touched:
            self.link.close(finished=True)
            if isinstance(error, BlindError):
                raise InputError(str(error)) from None
            return
        restoring = asyncio.ensure_future(restore(self.link, park=isinstance(error, BlindError)))
        while not restoring.done():
            with suppress(asyncio.CancelledError):
                await asyncio.wait([restoring])
        cause = _sentence(error)
        try:
            self.handover = handover = restoring.result()
        except Exception as failure:
            self.link.close(finished=False)
            raise NeedsAttentionError(
                f"{cause}Restoring failed: {failure!r}. Run `hil recover`."
            ) from failure
        if not handover.as_found:
            raise NeedsAttentionError(
                (cause or "The sensor failed. " * handover.parked) + handover.words
            ) from error
        if error is None and self.link.state.theirs:
            raise AbortedError(f"An operator changed the loop. {handover.words}")
        if error is not None:
            keeps_status = isinstance(error, HilError) and not isinstance(error, InputError | BlindError)
            raise (type(error) if keeps_status else AbortedError)(cause + handover.words) from error

    async def sample(self) -> Reading:
        """The next good reading. Raises as soon as the run must stop."""
        while True:
            await self._wait_for_tick()
            try:
                reading = await self.link.fetch()
            except DeviceError as error:
                if self.bench.clock.now() - self._heard > self.loop.link_gap:
                    failure = AbortedError if self.link.touched else UnreachableError
                    raise failure(f"the link was lost ({error})") from None
                continue
            self._heard = self.bench.clock.now()
            self.trace.add(reading)
            usable = self.sensor.accept(reading)
            await self._take_in(reading)
            with suppress(LinkError):
                await self.link.beat()
            self.bench.observer.sample(reading, self.deadline - reading.time)
            if usable:
                self._check_limits()
                return reading

    async def _wait_for_tick(self) -> None:
        clock, period, limits = self.bench.clock, self.loop.sample_time, self.loop.limits
        self._tick += period * max(math.ceil((clock.now() - self._tick) / period - 0.5), 1)
        await clock.sleep_until(self._tick, self.bench.stop)
        if self.bench.stop.reason:
            raise AbortedError(self.bench.stop.reason)
        way_back = 3 * period + (limits.step / limits.out_rate if limits.out_rate else 0.0)
        if clock.now() + way_back > self.deadline:
            raise AbortedError(f"time ran out; raise limits.duration, now {limits.duration:g} s")

    async def _take_in(self, reading: Reading) -> None:
        self.reading = reading
        self.link.state.setpoint_tracks |= self._tracking.shows_tracking(reading)
        changed = await self.link.review(reading)
        if self.link.rebooted:
            raise AbortedError("the device restarted, so the record was discarded")
        if changed:
            what = " and ".join(dict.fromkeys(NAMES.get(signal, "gains") for signal in changed))
            if self.link.silent_before_change:
                raise AbortedError(f"the {what} changed while the link was down: a restart, or an operator")
            raise AbortedError(f"an operator changed the {what}")
        self._setpoints.confirmed_by(reading)
        for moment, out in self._outputs.confirmed_by(reading):
            self.trace.add_move(moment, out)
        if reading["mode"] != MANUAL:
            # The device moved its output at some scan since the last reading: on average, half way.
            early = max(self.loop.sample_time - self.loop.scan_time, 0.0) / 2
            self.trace.add_move(reading.time - early, reading["out"])
        elif self._outputs.settled:
            self.trace.add_move(reading.time, self.output)

    def _check_limits(self) -> None:
        if not self.link.touched:
            return
        limits, sensor = self.loop.limits, self.sensor
        horizon = self.dead_time + (sensor.lag_samples + 1) * self.loop.sample_time
        moved = sensor.level - sensor.level_at(self.now - horizon)
        ahead = sensor.level + PIPE_FACTOR * (moved if abs(moved) > 3 * sensor.blur else 0.0)
        for value in (sensor.level, ahead):
            if limits.pv_room(value) < 0:
                limit = limits.pv[value > limits.pv[1]]
                raise LimitError(
                    f"the measurement, at {sensor.level:.4g}, was heading past its limit of {limit:g}"
                )
        if not limits.out[0] <= self.reading["out"] <= limits.out[1] and self.reading["mode"] != MANUAL:
            raise LimitError(f"the device drove its output to {self.reading['out']:.4g}, beyond limits.out")

    async def set_output(self, target: float) -> None:
        """Moves as near to `target` as the limits allow in one sample."""
        limits, out = self.loop.limits, self.output
        low, high = limits.out_window(self.rest)
        target = min(max(target, low), high)
        if limits.out_rate:
            reach = limits.out_rate * self.loop.sample_time
            low, high = max(limits.out[0], out - reach), min(limits.out[1], out + reach)
        await self._outputs.send(self.link.inside("out", target, low, high), self.reading)

    async def set_setpoint(self, target: float) -> None:
        await self._setpoints.send(self.link.inside("sp", target, *self.loop.limits.pv), self.reading)

    async def result_of(
        self, job: Future[Result], meanwhile: Callable[[], Awaitable[None]] | None = None
    ) -> Result:
        """Keeps sampling, and acting through `meanwhile`, until the job is done."""
        while not job.done():
            await self.sample()
            if meanwhile is not None:
                await meanwhile()
        return job.result()

    async def put(self, values: Values, *, tries: int = 3) -> None:
        """Writes what differs and waits until it reads back. Raises WriteFailedError."""
        values = {signal: self.bench.device.stored_as(signal, value) for signal, value in values.items()}
        scans = math.ceil(max(2 * self.loop.scan_time, 0.5) / self.loop.sample_time)
        for _ in range(tries):
            if not (missing := differing(values, self.reading.values)):
                return
            try:
                await self._take_in((await self.link.write_and_look(missing))[1])
            except LinkError:
                await self.sample()
            except DeviceError as error:
                raise WriteFailedError(str(error)) from None
            for _ in range(scans):
                if any(map(self.link.ledger.pending, missing)):
                    await self.sample()
        if missing := differing(values, self.reading.values):
            told = ", ".join(f"{s} reads {self.reading[s]:g} and not {v:g}" for s, v in missing.items())
            raise WriteFailedError(f"the device did not take a write: {told}")

    async def keep(self, gains: Values) -> None:
        """From now on these gains count as found."""
        self.link.state.found.update(gains)
        await self.link.note()


def _sentence(error: BaseException | None) -> str:
    if error is None:
        return ""
    if isinstance(error, HilError | DeviceError):
        text = str(error).rstrip(".")
    else:
        text = f"the run was stopped by {error!r}"
    starts_with_key = "." in text.split(" ")[0]
    return f"{text if starts_with_key else text[0].upper() + text[1:]}. "
