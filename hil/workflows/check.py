"""Reads a device for a few seconds, and reports what it holds and what looks wrong."""

import math
import statistics
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
from pydantic import BaseModel, model_serializer

from drivers.device import (
    AUTO,
    GAIN_SIGNALS,
    MANUAL,
    SIGNALS,
    WRITTEN_SIGNALS,
    DeviceError,
    Finding,
    LinkError,
    RawValue,
    Reading,
    Signal,
    Values,
    differing,
    gains_in,
    mode_name,
)
from hil.config.gains import is_believable_gain, pid_in
from hil.config.loop_file import Limits, Loop
from hil.errors import InputError
from hil.experiment.law import QUIET, LawQuestion, check_law, record_of
from hil.guard import Bench, Trace, doubt_about_the_mode
from hil.identify.record import noise_level
from hil.model.arrays import Floats
from hil.model.pid import Pid
from hil.results.base import Result
from hil.results.run import LawResult
from hil.store.run import StoredLaw
from hil.workflows.live.installation import Installation, Plan
from hil.workflows.live.job import require_no_unfinished_run

_READINGS, _FEWEST_READINGS = 20, 5
_WATCH = (0.5, 4.0)  # seconds spent on a real device: least and most
_TRIPS_A_SAMPLE = 2.5  # a sample that moves the output is a reading, a write, and a reading to confirm it
_SMALLEST_SHARE = 1e-12  # of a signal's range


class SignalValue(BaseModel):
    value: float | str | None
    raw: RawValue | None

    @model_serializer
    def _flat(self) -> dict[str, object]:
        return {"value": self.value} | ({**self.raw.place, "raw": self.raw.words} if self.raw else {})


class CheckResult(Result):
    emulated: bool
    readings: int
    signals: dict[Signal, SignalValue] = {}
    noise: float | None = None
    round_trip: dict[str, float] = {}  # median and longest, in seconds
    pid: Pid | None = None
    law: LawResult | None = None
    findings: list[Finding] = []


@dataclass(frozen=True)
class Check:
    def plan(self, installation: Installation) -> Plan[CheckResult]:
        return Plan(installation.loop, check, writes=False)


class _Watch:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self.readings: list[Reading] = []
        self.trips: list[float] = []  # real seconds
        self.failures: list[DeviceError] = []

    async def run(self) -> None:
        bench, clock = self._bench, self._bench.clock
        await self._read()
        self.trips.clear()  # that one opened the link
        length = _READINGS * max(bench.loop.sample_time, bench.loop.scan_time)
        length = length if bench.emulated else min(max(length, _WATCH[0]), _WATCH[1])
        began = clock.now()
        for count in range(1, _READINGS + 1):
            is_late = count > _FEWEST_READINGS and clock.now() > began + length
            if not self.readings or is_late or bench.stop.reason:
                break
            await clock.sleep_until(began + count * length / _READINGS, bench.stop)
            await self._read()

    async def _read(self) -> None:
        began = time.perf_counter()
        try:
            self.readings.append(await self._bench.device.read())
        except DeviceError as error:
            self.failures.append(error)
        else:
            self.trips.append(time.perf_counter() - began)


async def check(bench: Bench) -> CheckResult:
    watch = _Watch(bench)
    await watch.run()
    loop = bench.loop = bench.loop.as_read(watch.readings[-1]) if watch.readings else bench.loop
    odd = _odd_values(loop, [reading.values for reading in watch.readings])
    believes = partial(is_believable, limits=loop.limits)
    seen = await bench.device.inspect(believes, odd if watch.readings else None)
    # Where there are raw words, the value beside them is decoded from those very words.
    values = {**(watch.readings[-1].values if watch.readings else {}), **seen.values}
    odd = odd if watch.readings else _odd_values(loop, [values])
    findings, explained = [*seen.findings], {each.signal for each in seen.findings if each.kind != "link"}
    if fault := next((reading.fault for reading in watch.readings if reading.fault), ""):
        findings.append(Finding("value", "pv", f"The sensor {fault}. A run would be refused."))
        explained.add("pv")
    if None not in explained:
        findings += [odd_value(s, value, loop.limits) for s, value in odd.items() if s not in explained]
    result = _measures(bench, watch)
    result.signals = {
        signal: SignalValue(value=_shown(signal, values), raw=seen.raw.get(signal))
        for signal in (SIGNALS if loop.device.has_pid else ("pv", "out"))
        if signal in values or (values and signal in seen.raw)
    }
    if not watch.readings:
        is_silent = isinstance(watch.failures[0], LinkError) and not seen.was_answered
        result.status, result.reason = "unreachable" if is_silent else "refused", str(watch.failures[0])
    else:
        findings += await _about_settings(bench, watch.readings[-1])
    if loop.device.has_pid and watch.readings and not odd:
        if doubt := doubt_about_the_mode(loop, watch.readings):
            findings.append(Finding("mode", "mode", f"{doubt}."))
        result.law = LawResult.of(law := _law_of(loop, watch.readings))
        if law.status == "contradicted" or QUIET in law.doubts:
            findings.append(Finding("law", None, law.message))
    result.findings = findings + _about_state(loop, values) + _about_link(loop, watch) + _about_journal(bench)
    return result


def _law_of(loop: Loop, readings: list[Reading]) -> StoredLaw:
    trace, gains = Trace(), gains_in(readings[-1].values)
    for reading in readings:
        if not differing(gains, reading.values):
            trace.add(reading)
    return check_law(LawQuestion(record_of(trace, loop), loop, gains))


def _odd_values(loop: Loop, rows: list[Values]) -> dict[Signal, float]:
    return {s: v for row in rows for s, v in row.items() if not is_believable(s, v, loop.limits)}


def _shown(signal: Signal, values: Values) -> float | str | None:
    if signal == "mode" and signal in values:
        return mode_name(values[signal])
    return values.get(signal)


def _measures(bench: Bench, watch: _Watch) -> CheckResult:
    loop, result = bench.loop, CheckResult(emulated=bench.emulated, readings=len(watch.readings))
    pv = np.array([reading["pv"] for reading in watch.readings if math.isfinite(reading["pv"])])
    if pv.size >= _FEWEST_READINGS:
        # A device that refreshes more slowly than it is read repeats its values, which hides the noise.
        fresh = pv[np.append(True, np.diff(pv) != 0)]
        with np.errstate(all="ignore"):
            result.noise = noise_level(fresh) if fresh.size >= _READINGS / 2 else _spread(pv)
    if watch.trips:
        result.round_trip = {"median": statistics.median(watch.trips), "longest": max(watch.trips)}
    if watch.readings and loop.device.has_pid:
        result.pid = pid_in(loop.device, watch.readings[-1].values)
    return result


def _spread(pv: Floats) -> float:
    """About a straight line, so that a drift does not count."""
    steps, centred = np.arange(pv.size) - (pv.size - 1) / 2, pv - np.median(pv)
    return float(np.std(centred - steps * (steps @ centred) / (steps @ steps)))


async def _about_settings(bench: Bench, reading: Reading) -> list[Finding]:
    try:
        unmet = await bench.unmet_preconditions(reading)
    except DeviceError as error:
        return [Finding("link", None, f"The settings that a run requires could not be read: {error}.")]
    device = bench.loop.device
    return [
        *(Finding("precondition", None, f"A run would be refused: {problem}.") for problem in unmet),
        *(
            Finding("access", s, f"The device lets hil only read {s}. A run that has to write it is refused.")
            for s in WRITTEN_SIGNALS
            if device.has_pid and s in device.signals and not device.describe(s).writable
        ),
        *(Finding("caution", None, warning) for warning in bench.device.warnings),
    ]


def _about_state(loop: Loop, values: Values) -> list[Finding]:
    if values.get("fault"):
        return [Finding("value", "fault", "The device reports a sensor fault. A run would be refused.")]
    if (switch := loop.device.off_switch) and values.get("out"):
        words = f"The {switch.actuator} is on, with nothing to control it. `hil recover` stops it."
        return [Finding("value", "out", words)]
    return []


def _about_link(loop: Loop, watch: _Watch) -> list[Finding]:
    findings = []
    if watch.readings and watch.failures:
        tried = len(watch.readings) + len(watch.failures)
        words = f"{len(watch.failures)} of {tried} readings failed. The last time: {watch.failures[-1]}."
        findings.append(Finding("link", None, words))
    if watch.trips and _TRIPS_A_SAMPLE * (trip := statistics.median(watch.trips)) > loop.sample_time:
        words = (
            f"The link cannot hold sample_time = {loop.sample_time:g} s: a reading takes "
            f"{1000 * trip:.3g} ms, and a sample may need two and a write. "
            f"Use {1.5 * _TRIPS_A_SAMPLE * trip:.2g} s or more."
        )
        findings.append(Finding("sample_time", None, words))
    return findings


def _about_journal(bench: Bench) -> list[Finding]:
    try:
        require_no_unfinished_run(bench.home, bench.loop, bench.emulated)
    except InputError as error:
        return [Finding("journal", None, f"There is an unfinished journal: {error}.")]
    return []


def is_believable(signal: Signal, value: float, limits: Limits) -> bool:
    if signal == "mode":
        return value in (AUTO, MANUAL)
    if signal in ("pv", "sp", "out"):
        low, high = limits.out if signal == "out" else limits.pv
        if value == 0:
            return signal == "sp" or low <= 0 <= high  # a new loop often has no set-point yet
        return low <= value <= high and abs(value) > _SMALLEST_SHARE * (high - low)
    if signal in GAIN_SIGNALS:
        return is_believable_gain(value)
    return math.isfinite(value)


def odd_value(signal: Signal, value: float, limits: Limits) -> Finding:
    """For a value that no slip in the map explains."""
    key, ends = ("out", limits.out) if signal == "out" else ("pv", limits.pv)
    if signal == "mode":
        words = (
            "mode is neither manual nor automatic. Compare its codes with the panel; a run needs one of them."
        )
    elif signal == "pv" and math.isnan(value):
        words = "pv is a fault code or no number. Check the sensor and its wiring."
    elif signal in ("pv", "sp", "out") and math.isfinite(value) and not ends[0] <= value <= ends[1]:
        words = f"{signal} is {value:.6g}, outside limits.{key}, {list(ends)}. Compare it with the panel."
    else:
        words = f"{signal} is {value:.6g}, which is hard to believe. Compare it with the panel."
    return Finding("value", signal, words)
