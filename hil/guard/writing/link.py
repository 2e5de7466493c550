"""The only caller of a device's `write`. It holds each value to the limits and journals it first."""

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from drivers.device import AUTO, MANUAL, DeviceError, LinkError, Reading, Signal, Values, gains_in, same
from hil.errors import AbortedError, InputError
from hil.guard.bench import Bench, driver_of
from hil.guard.sampler import longest_absence, require_no_stall
from hil.guard.watches.bump import BumpWatch
from hil.guard.watches.mode import ModeWatch
from hil.guard.watches.sensor import SensorWatch
from hil.guard.writing.enabling import Enabling
from hil.guard.writing.readback import Readback
from hil.guard.writing.scan import ScanWatch
from hil.store.journal import Journal, JournalHead, JournalState

_LONGEST_BEAT = 1.0  # seconds between heartbeats, where the sample time allows
# The count wraps, to fit any register. It leaves out 1 then, so that a recovery's first count is a change.
_MOST_BEATS, _WRAPS_TO = 100, 2
_COUNTER_SIZES, _UPTIME_SLACK = (2**15, 2**16, 2**31, 2**32), 3.0  # seconds: a counter wraps with no restart
_FIRST_NUDGE = 1e-9  # of the bounds' width; it doubles until the device's rounding stays inside


class GuardedLink:
    def __init__(self, bench: Bench, run_id: str, state: JournalState, sensor: SensorWatch) -> None:
        self.bench, self.sensor, self.scan = bench, sensor, ScanWatch(bench.loop, state.scan_time)
        self.readback = Readback(state, bench.loop, sensor, self.scan)
        self.modes = ModeWatch(bench.loop, self.readback["out"], self.scan)
        self._signals = {signal: bench.loop.device.describe(signal) for signal in bench.loop.device.signals}
        self.jump: str | None = None  # in words, if the output jumped when the device's PID last took over
        self._bump: BumpWatch | None = None
        self.journal = None if bench.emulated else Journal(bench.folder)
        self.touched = False
        self.rebooted = False
        self.silent_before_change = False  # a change came to light just after the link had been down
        self.was_away = False  # for longer than link_gap, just before or while restoring
        self.restoring = False  # then a full disk must not stop a write
        self._head = JournalHead(run=run_id, loop=bench.loop.model_dump(mode="json", exclude_none=True))
        self.last: Reading | None = None
        self.armed = False  # the device has acknowledged a heartbeat
        self._was_silent = False
        self._noted: object = None
        self._beats, self._last_beat = 0, -math.inf
        self.enabling = Enabling(bench, state, self._note_and_touch)

    @property
    def state(self) -> JournalState:
        return self.readback.state

    async def fetch(self) -> Reading:
        try:
            reading = await self.bench.device.read()
        except DeviceError:
            self.note_silence()
            raise
        if self.state.modes_swapped:
            reading = replace(reading, values=_in_the_other_mode(reading.values))
        self.modes.see(reading)
        if self.last is not None and "uptime" in reading.values:
            self.rebooted |= _restarted(self.last, reading)
        if self.restoring and self.is_out_of_date:
            self.was_away = self._was_silent = True
        self.last = reading
        self.scan.see(reading)
        self.state.scan_time = self.scan.period
        return reading

    async def swap_modes(self) -> None:
        """From now on each mode has the other's code, so the loop can be put back as it truly was."""
        state, last = self.state, self.last
        state.modes_swapped, state.found = True, _in_the_other_mode(state.found)
        state.theirs = [signal for signal in state.theirs if signal != "out"]  # that was the device's PID
        self._bump = self.jump = None
        self.readback["out"].leave_to_device(None)
        if last is not None:
            self.last = replace(last, values=_in_the_other_mode(last.values))
            self.readback["mode"].leave_to_device(self.last["mode"])
        await self.note()

    def note_silence(self) -> None:
        self._was_silent = True
        self.enabling.forget()

    @property
    def is_out_of_date(self) -> bool:
        """After an outage, or a stall of this computer, the watchdog or anyone may have changed the loop."""
        bench = self.bench
        return self.last is not None and bench.clock.now() - self.last.time > longest_absence(bench.loop)

    async def review(self, reading: Reading, just_written: Collection[Signal] = ()) -> None:
        """Settings that someone else has changed go into `state.theirs`."""
        changed = self.readback.review(reading, () if self.rebooted else just_written)
        self.silent_before_change |= bool(changed) and self._was_silent
        self._was_silent = False
        if self._bump and not self.state.theirs:
            self.jump = self.jump or self._bump.jump_in(reading)
        if self.touched and self._noted != self._worth_noting:
            await self.note()

    @property
    def _worth_noting(self) -> object:
        """What a recovery must know, besides the writes themselves."""
        state, manual = self.state, self.readback["mode"].asked == MANUAL
        fixed = [s for s in state.ours if s != "out" and not (s == "sp" and state.setpoint_tracks and manual)]
        reach = state.reach.get("out") if manual else None
        output = self.readback["out"]
        own = output.standing if output.alteration or self.readback["mode"].is_waiting else None
        return repr(([state.ours[s] for s in fixed], state.theirs, state.setpoint_tracks, reach, own))

    async def write(self, values: Values) -> None:
        """Raises DeviceError."""
        values = self._with_output_held(values)
        stored = {signal: self.stored_as(signal, value) for signal, value in values.items()}
        self._check(stored)
        await self.enabling.take(stored, insist=not self.restoring)
        self.readback.intend(stored, self.bench.clock.now())
        try:
            await self._note_and_touch()
            if self.last is not None and not self.restoring:
                require_no_stall(self.bench, self.last.time)  # what called for this write may no longer hold
            self._watch_for_a_bump(stored)
            self.modes.note_write(stored)
            sent = _in_the_other_mode(stored) if self.state.modes_swapped else stored
            moment = await driver_of(self.bench).write(sent)
        except LinkError:
            raise
        except BaseException:
            for signal in stored:
                self.readback[signal].note_refusal()
            raise
        for signal in stored:
            self.readback[signal].note_answer(moment)

    def _watch_for_a_bump(self, values: Values) -> None:
        last, mode = self.last, self.readback["mode"].asked
        if mode == MANUAL:
            self._bump = self.jump = None
        elif last is not None and (values.get("mode") == AUTO or gains_in(values)):
            self._bump = BumpWatch(self.bench.loop, last, self.sensor.sigma, self.state.ripple)
            self.jump = None
        elif "sp" in values:
            self._bump = None  # a kick is then due

    def _with_output_held(self, values: Values) -> Values:
        """Some devices start manual from a preset or a stale register, and not from the present output."""
        loop, last = self.bench.loop, self.last
        entering = values.get("mode") == MANUAL and last is not None and last["mode"] != MANUAL
        if last is None or not entering or loop.device.manual_entry == "bumpless":
            return values
        present = last["out"] if math.isfinite(last["out"]) else self.state.found["out"]
        held: Values = {"out": self.inside("out", present, *loop.limits.out)}
        return {**held, **values} if loop.device.manual_entry == "write_before" else {**values, **held}

    async def _note_and_touch(self) -> None:
        await self.note()
        self.touched = True

    async def write_and_look(self, values: Values) -> Reading:
        """A value that is neither old nor new straight after a write is the device's own doing."""
        await self.write(values)
        reading = await self.fetch()
        await self.review(reading, just_written=values)
        return reading

    async def note(self) -> None:
        self._noted = self._worth_noting
        try:
            if self.journal is not None:
                await self.journal.append(self._head, self.state)
        except OSError as error:
            if not self.restoring:
                failure = AbortedError if self.touched else InputError
                raise failure(f"the recovery journal cannot be written: {error.strerror}") from None

    def stored_as(self, signal: Signal, value: float) -> float:
        """At the scales of the latest reading."""
        return driver_of(self.bench).config.stored_as(signal, value)

    def inside(self, signal: Signal, value: float, low: float, high: float) -> float:
        """The value nearest to `value` that the device holds within the bounds."""
        low, high = self._accepted(signal, low, high)
        value, inward = min(max(value, low), high), _FIRST_NUDGE * (high - low)
        while True:
            stored = self.stored_as(signal, value)
            if low <= stored <= high or not 0 < inward <= high - low:
                return stored
            value, inward = value + (inward if stored < low else -inward), 2 * inward

    def _accepted(self, signal: Signal, low: float, high: float) -> tuple[float, float]:
        """The part of these bounds that lies within the signal's own range, if any does."""
        lowest, highest = self._signals[signal].range
        return (max(low, lowest), min(high, highest)) if lowest <= high and low <= highest else (low, high)

    def _check(self, values: Values) -> None:
        limits, found = self.bench.loop.limits, self.state.found
        for signal, value in values.items():
            low, high = {"out": limits.out, "sp": limits.pv}.get(signal, (-math.inf, math.inf))
            if signal in self.state.theirs:
                raise AbortedError(f"refused to overwrite the operator's {signal}")
            if not self._signals[signal].writable:
                raise AbortedError(f"refused to write {signal}, which {self._signals[signal].key} only reads")
            if not (low <= value <= high or same(value, found[signal])):
                raise AbortedError(f"refused to write {signal} = {value:g}, which is outside the limits")
            if signal in gains_in(values) and value < 0 and not same(value, found[signal]):
                raise AbortedError(f"refused to write the negative gain {signal} = {value:g}")

    @property
    def needs_arming(self) -> bool:
        return self.bench.loop.device.has_watchdog and not self.armed

    async def arm(self) -> None:
        """Starts the heartbeat. Raises DeviceError."""
        await self._note_and_touch()
        await self._beat()

    async def keep_alive(self) -> None:
        since = self.bench.clock.now() - self._last_beat
        if self.armed and since >= _LONGEST_BEAT - self.bench.loop.sample_time / 2:
            await self._beat()

    async def _beat(self) -> None:
        self._beats = self._beats + 1 if self._beats < _MOST_BEATS else _WRAPS_TO
        self._last_beat = self.bench.clock.now()
        await self.enabling.take(["heartbeat"], insist=not self.restoring)
        await driver_of(self.bench).write({"heartbeat": self._beats})
        self.armed = True

    async def disarm(self) -> None:
        self.armed = False
        if self.bench.loop.device.has_watchdog:
            await self.enabling.take(["heartbeat"], insist=False)
            await driver_of(self.bench).write({"heartbeat": 0})

    def close(self, *, finished: bool) -> None:
        """An unfinished journal stays, for `hil recover`."""
        if self.journal is not None:
            with suppress(OSError):
                self.journal.remove() if finished else self.journal.close()


def _in_the_other_mode(values: Values) -> dict[Signal, float]:
    other = {AUTO: MANUAL, MANUAL: AUTO}
    return {
        signal: other.get(value, value) if signal == "mode" else value for signal, value in values.items()
    }


def _restarted(before: Reading, after: Reading) -> bool:
    expected = before["uptime"] + after.time - before.time
    if after["uptime"] >= before["uptime"]:
        return False
    return not any(abs(expected - size - after["uptime"]) < _UPTIME_SLACK for size in _COUNTER_SIZES)
