"""Hands the loop back: undoes our own writes, leaves everyone else's, and confirms by reading."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from drivers.device import AUTO, GAIN_SIGNALS, MANUAL, DeviceError, LinkError, Reading, Signal, Values
from hil.experiment.ledger import differing, gains_in
from hil.experiment.link import GuardedLink
from hil.experiment.sensor import is_faulty

_TRIES = 4  # for one value, before the device is taken to refuse it
_LONGEST_PAUSE = 5.0  # seconds between attempts to reconnect


@dataclass(frozen=True)
class Handover:
    as_found: bool  # apart from what an operator changed
    words: str  # how the loop now is
    reachable: bool = True
    parked: bool = False


class Restorer:
    def __init__(self, link: GuardedLink, *, park: bool = False) -> None:
        """With `park`, or if the sensor proves faulty, the loop is left in manual at a safe output."""
        self.link = link
        self.park = park
        self._loop, self._clock = link.bench.loop, link.bench.clock
        self._tries: Counter[tuple[Signal, float]] = Counter()
        self._refused: set[Signal] = set()
        self._faulty_readings = 0
        self._last_problem = ""

    async def run(self) -> Handover:
        self.link.restoring = True
        heard, pause = self._clock.now(), min(self._loop.sample_time, _LONGEST_PAUSE)
        give_up, disarm_tries = heard + self._loop.limits.reconnect, 0
        while True:
            try:
                reading = await self.link.fetch()
                await self.link.review(reading)
                if await self._advance(reading):
                    continue
                if disarm_tries < _TRIES:
                    disarm_tries += 1
                    await self.link.disarm()
                    return self._handover(reading)
                return self._handover(reading, watchdog_armed=True)
            except DeviceError as error:
                self._last_problem = str(error)
                if self._clock.now() >= give_up:
                    return self._out_of_reach()
                await self._clock.sleep_until(self._clock.now() + pause)
                pause = min(1.5 * pause, _LONGEST_PAUSE)

    async def _advance(self, reading: Reading) -> bool:
        """Takes one step towards the goal, if one is left."""
        if is_faulty(reading) and not self.park and self.link.state.found["mode"] == AUTO:
            self._faulty_readings += 1
            self.park = self._faulty_readings > 3
            await self._wait_a_sample()
            return True
        step = self._next_step(reading)
        if not step:
            return False
        self._tries.update(step.items())
        try:
            _, seen = await self.link.write_and_look(step)
        except LinkError:
            self._tries.subtract(step.items())
            raise
        except DeviceError as error:
            self._last_problem, seen = str(error), reading
        missing = [s for s, value in step.items() if not self.link.ledger.matches(s, value, seen[s])]
        self._refused.update(signal for signal in missing if self._tries[signal, step[signal]] >= _TRIES)
        if missing or ("out" in step and self._loop.limits.out_rate):
            await self._wait_a_sample()
        return True

    async def _wait_a_sample(self) -> None:
        await self._clock.sleep_until(self._clock.now() + max(self._loop.sample_time, self._loop.scan_time))

    @property
    def _wanted(self) -> dict[Signal, float]:
        wanted, safe_out = dict(self.link.state.found), self._loop.limits.safe_out
        if self.park:
            wanted["mode"] = MANUAL
            if safe_out is not None:
                wanted["out"] = self.link.inside("out", safe_out, *self._loop.limits.out)
        return wanted

    def _next_step(self, reading: Reading) -> Values:
        state, wanted, manual = self.link.state, self._wanted, reading["mode"] == MANUAL
        wrong = differing(wanted, reading.values)
        if "out" in wrong and self.link.ledger.matches("out", wanted["out"], reading["out"]):
            del wrong["out"]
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

    def _handover(self, reading: Reading, watchdog_armed: bool = False) -> Handover:
        state = self.link.state
        wrong = differing(state.found, reading.values)
        manual = reading["mode"] == MANUAL
        if not manual or self.link.ledger.matches("out", state.found["out"], reading["out"]):
            wrong.pop("out", None)
        if manual and state.setpoint_tracks:
            wrong.pop("sp", None)
        taken_over = bool({"mode", "out"} & set(state.theirs))
        left = set(wrong) - set(state.theirs) - ({"mode", "out"} if taken_over else set())
        # With no uptime to tell, a change across an outage may be a restart and nobody may be there.
        unexplained = self.link.rebooted or (
            self.link.silent_before_change and "uptime" not in reading.values
        )
        parked = self.park and not taken_over

        mode = {AUTO: "automatic", MANUAL: "manual"}.get(reading["mode"], "another mode")
        gains = ", ".join(f"{s} = {reading[s]:g}" for s in GAIN_SIGNALS if s in reading.values)
        words = f"The loop is in {mode}, with set-point {reading['sp']:g}, output {reading['out']:.4g} and "
        words += f"gains {gains}." if gains_in(wrong) else "the gains that were found."
        as_found = not (left or parked or watchdog_armed or (unexplained and wrong))
        if watchdog_armed:
            words += " The device's watchdog could not be disarmed, and will bring back what was found."
        if not as_found and wrong:
            if self._refused:
                words += f" The device did not take {', '.join(sorted(self._refused))}. {self._last_problem}"
            words += f" It was found with {describe(state.found)}: put that back when it is safe."
        return Handover(as_found, words, parked=parked)

    def _out_of_reach(self) -> Handover:
        state = self.link.state
        last = {signal: values[-1] for signal, values in state.ours.items() if values}
        watchdog = "heartbeat" in self._loop.device.signals
        words = (
            f"The device stayed out of reach for {self._loop.limits.reconnect:g} s ({self._last_problem}). "
            + ("Its watchdog should have restored it. Otherwise it" if watchdog else "It")
            + f" may still have {describe(last)}. It was found with {describe(state.found)}. "
            "Put that back at the panel, or run `hil recover` once the link is up."
        )
        return Handover(False, words, reachable=False)


def describe(values: Values) -> str:
    mode = "manual" if values["mode"] == MANUAL else "automatic"
    return ", ".join([mode, *(f"{s} = {value:g}" for s, value in values.items() if s != "mode")])


async def restore(link: GuardedLink, *, park: bool = False) -> Handover:
    restorer = Restorer(link, park=park)
    if park:
        with suppress(DeviceError):
            await link.disarm()  # or the device would return to automatic on its dead sensor
    handover = await restorer.run()
    link.close(finished=handover.reachable)
    return handover
