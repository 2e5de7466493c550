"""Hands the loop back: undoes our own writes, leaves everyone else's, and confirms by reading."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import replace

from drivers.device import MANUAL, DeviceError, LinkError, Reading, Signal, Values
from hil.experiment.bench import Bench
from hil.experiment.handover import Handover, handed_over, out_of_reach
from hil.experiment.ledger import differing, gains_in
from hil.experiment.link import GuardedLink
from hil.experiment.sensor import BlindError, SensorWatch
from hil.store.journal import JournalState

_TRIES = 4  # for one value, before the device is taken to refuse it
_LONGEST_PAUSE = 5.0  # seconds between attempts to reconnect


class Restorer:
    """If the sensor has failed, or fails meanwhile, the loop is left in manual at a safe output."""

    def __init__(self, link: GuardedLink, sensor: SensorWatch) -> None:
        self.link, self._sensor = link, sensor
        self._loop, self._clock = link.bench.loop, link.bench.clock
        self._tries: Counter[tuple[Signal, float]] = Counter()
        self._refused: set[Signal] = set()
        self._last_problem = self._sensor_problem = ""
        self._sensed_at = link.last.time if link.last else -math.inf
        self._give_up = self._clock.now() + self._loop.limits.reconnect

    async def run(self) -> Handover:
        link, pause = self.link, min(self._loop.sample_time, _LONGEST_PAUSE)
        link.restoring = True
        link.enabling.doubt()
        if link.state.parked:
            await self._park()
        if self._loop.limits.out_rate:
            await self._wait_a_sample()  # the output may have moved in this one
        while True:
            try:
                reading = await link.fetch()
                await link.review(reading)
                if await self._advance(reading):
                    continue
            except DeviceError as error:
                self._last_problem = str(error)
                if self._clock.now() >= self._give_up:
                    return out_of_reach(link, self._last_problem)
            else:
                if handover := await self._finish(reading):
                    return handover
            await self._clock.sleep_until(self._clock.now() + pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)

    async def _finish(self, reading: Reading) -> Handover | None:
        """None if the watchdog has yet to be disarmed, or an enable step to be undone."""
        problems = [self._sensor_problem] if self._sensor_problem else []
        if self._refused:
            problems.append(
                f"The device did not take {', '.join(sorted(self._refused))}. {self._last_problem}"
            )
        armed = False
        try:
            await self.link.disarm()
        except DeviceError as error:
            if isinstance(error, LinkError) and self._clock.now() < self._give_up:
                return None
            armed = True
        try:
            still_enabled = await self.link.enabling.undo()
        except LinkError as error:
            return None if self._clock.now() < self._give_up else out_of_reach(self.link, str(error))
        handover = handed_over(self.link, reading, problems + still_enabled, watchdog_armed=armed)
        return replace(handover, as_found=False) if still_enabled else handover

    async def _park(self) -> None:
        self.link.state.parked = True
        await self.link.note()
        with suppress(DeviceError):
            await self.link.disarm()  # or the device would return to automatic on its dead sensor

    async def _sensor_is_in_doubt(self, reading: Reading) -> bool:
        # A second reading within one sample is bound to repeat the first.
        if not self.link.state.parked and reading.time - self._sensed_at > self._loop.sample_time / 2:
            self._sensed_at = reading.time
            try:
                self._sensor.accept(reading)
            except BlindError as error:
                self._sensor_problem = f"Meanwhile {error}."
                await self._park()
        return self._sensor.in_doubt and not self.link.state.parked

    async def _advance(self, reading: Reading) -> bool:
        """Takes one step towards the goal, if one is left."""
        in_doubt = await self._sensor_is_in_doubt(reading)
        step = self._next_step(reading)
        if in_doubt and (not step or step.get("mode", MANUAL) != MANUAL):
            await self._wait_a_sample()
        elif step:
            await self._take(step, reading)
        return in_doubt or bool(step)

    async def _take(self, step: Values, reading: Reading) -> None:
        try:
            _, seen = await self.link.write_and_look(step)
        except LinkError:
            raise
        except DeviceError as error:
            self._last_problem, seen = str(error), reading
        self._tries.update(step.items())
        missing = [s for s, value in step.items() if not self.link.ledger.matches(s, value, seen[s])]
        self._refused.update(signal for signal in missing if self._tries[signal, step[signal]] >= _TRIES)
        on_a_ramp = "out" in step and self._loop.limits.out_rate
        if on_a_ramp and not missing:
            self._give_up = self._clock.now() + self._loop.limits.reconnect  # a ramp is no outage
        if missing or on_a_ramp:
            await self._wait_a_sample()

    async def _wait_a_sample(self) -> None:
        with suppress(DeviceError):
            await self.link.keep_alive()
        await self._clock.sleep_until(self._clock.now() + max(self._loop.sample_time, self._loop.scan_time))

    @property
    def _wanted(self) -> dict[Signal, float]:
        wanted, safe_out = dict(self.link.state.found), self._loop.limits.safe_out
        if self.link.state.parked:
            wanted["mode"] = MANUAL
            if safe_out is not None:
                wanted["out"] = self.link.inside("out", safe_out, *self._loop.limits.out)
        return wanted

    def _next_step(self, reading: Reading) -> Values:
        state, wanted, manual = self.link.state, self._wanted, reading["mode"] == MANUAL
        wrong = differing(wanted, reading.values)
        was_sent = self._tries["out", wanted["out"]] > 0
        if was_sent and self.link.ledger.matches("out", wanted["out"], reading["out"]):
            wrong.pop("out", None)  # the device holds its output more coarsely than its register
        old_gains_refused = bool(self._refused & set(gains_in(wrong)))
        wrong = {s: value for s, value in wrong.items() if s not in state.theirs and s not in self._refused}
        gains = gains_in(wrong)
        ours_to_run = not {"mode", "out"} & set(state.theirs)

        may_go_manual = ours_to_run and not manual and "mode" not in self._refused
        if may_go_manual and (
            wanted["mode"] == MANUAL or (gains and self._loop.experiment.excite == "output")
        ):
            return {"mode": MANUAL}
        if ours_to_run and manual and "out" in wrong:
            return {"out": self._towards(reading["out"], wrong["out"])}
        if gains:
            first = next((signal for signal in state.gain_order if signal in gains and not manual), None)
            return gains if first is None else {first: gains[first]}
        if "sp" in wrong and not (manual and state.setpoint_tracks):
            return {"sp": wrong["sp"]}
        if ours_to_run and "mode" in wrong and not old_gains_refused:
            return {"mode": wrong["mode"]}
        return {}

    def _towards(self, out: float, target: float) -> float:
        limits = self._loop.limits
        reach = (limits.out_rate or math.inf) * self._loop.sample_time
        if abs(target - out) <= reach:
            return target
        nearer = self.link.inside("out", out + math.copysign(reach, target - out), *limits.out)
        return target if nearer == out else nearer


async def restore(link: GuardedLink, sensor: SensorWatch) -> Handover:
    handover = await Restorer(link, sensor).run()
    link.close(finished=handover.last is not None)
    return handover


async def restore_from_journal(bench: Bench, run_id: str, state: JournalState) -> Handover:
    link = GuardedLink(bench, run_id, state)
    link.touched = True
    return await restore(link, SensorWatch(bench.loop.device))
