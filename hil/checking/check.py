"""Reads a device for a few seconds, and reports what it holds and what looks wrong."""

import math
import statistics
import time
from dataclasses import asdict
from typing import Any, cast

import numpy as np

from drivers.device import AUTO, MANUAL, SIGNALS, DeviceError, LinkError, Reading, Signal, Values
from drivers.preconditions import unmet_preconditions
from drivers.steps import HasSettings
from hil.checking.addresses import MapDoctor
from hil.checking.findings import Finding, is_believable, odd_value
from hil.errors import InputError
from hil.experiment.bench import Bench
from hil.experiment.gains import pid_in
from hil.experiment.job import require_no_unfinished_run
from hil.experiment.law import QUIET, LawQuestion, check_law
from hil.experiment.ledger import differing, gains_in
from hil.experiment.trace import Trace
from hil.identify.record import noise_level
from hil.loopfile import Loop
from hil.model.arrays import Floats
from hil.store.run import StoredLaw
from hil.summary import law_summary, plain

_READINGS, _FEWEST_READINGS = 20, 5
_WATCH = (0.5, 4.0)  # seconds spent on a real device: least and most
_TRIPS_A_SAMPLE = 2.5  # a sample that moves the output is a reading, a write, and a reading to confirm it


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


async def check(bench: Bench) -> dict[str, Any]:
    """The object that `--json` prints."""
    loop, watch = bench.loop, _Watch(bench)
    await watch.run()
    doctor = None
    if loop.device.registers is not None:
        registers = loop.device.registers.at_scales(watch.readings[-1].scales if watch.readings else {})
        doctor = MapDoctor(cast(HasSettings, bench.device), dict(registers.items()), loop.limits)
        await doctor.read_each()
    alone = doctor.values if doctor else {}
    # Where there are raw words, the value beside them is decoded from those very words.
    values = {**(watch.readings[-1].values if watch.readings else {}), **alone}
    odd = _odd_values(loop, [reading.values for reading in watch.readings] or [alone])
    findings = await doctor.diagnose(odd) if doctor and doctor.was_answered else []
    explained = {finding.signal for finding in findings}
    if None not in explained:
        findings += [odd_value(s, value, loop.limits) for s, value in odd.items() if s not in explained]
    if watch.readings:
        findings += await _about_settings(bench, watch.readings[-1])
    law = _law_of(bench.loop, watch.readings) if loop.device.has_pid and watch.readings and not odd else None
    if law and (law.status == "contradicted" or QUIET in law.doubts):
        findings.append(Finding("law", None, law.message))
    findings += _about_state(loop, values) + _about_link(loop, watch) + _about_journal(bench)

    result: dict[str, Any] = {"status": "ok"}
    if not watch.readings:
        is_silent = isinstance(watch.failures[0], LinkError) and not (doctor and doctor.was_answered)
        result = {"status": "unreachable" if is_silent else "refused", "reason": str(watch.failures[0])}
    result |= {
        "emulated": bench.emulated,
        "signals": _signals(loop, values, doctor),
        **_measures(loop, watch),
        **({"law": law_summary(law)} if law else {}),
    }
    return dict(plain(result | {"findings": [asdict(finding) for finding in findings]}))


def _law_of(loop: Loop, readings: list[Reading]) -> StoredLaw:
    trace, gains = Trace(), gains_in(readings[-1].values)
    for reading in readings:
        if not differing(gains, reading.values):
            trace.add(reading)
    loop = loop.at_scales(readings[-1].scales)
    return check_law(LawQuestion(trace.controller_record(loop), loop, gains))


def _odd_values(loop: Loop, rows: list[Values]) -> dict[Signal, float]:
    return {
        signal: value
        for row in rows
        for signal, value in row.items()
        if not is_believable(signal, value, loop.limits)
    }


def _signals(loop: Loop, values: Values, doctor: MapDoctor | None) -> dict[str, dict[str, Any]]:
    registers = dict(loop.device.registers.items()) if loop.device.registers else {}
    shown: dict[str, dict[str, Any]] = {}
    for signal in SIGNALS if loop.device.has_pid else ("pv", "out"):
        if signal not in values and not (doctor and values and signal in doctor.problems):
            continue
        shown[signal] = {"value": values.get(signal)}
        if signal == "mode" and signal in values:
            shown[signal]["value"] = {AUTO: "auto", MANUAL: "manual"}.get(values[signal], "other")
        if doctor and signal in registers:
            place = {"table": registers[signal].table, "address": registers[signal].address}
            shown[signal] |= place | {"raw": doctor.words.get(signal)}
    return shown


def _measures(loop: Loop, watch: _Watch) -> dict[str, Any]:
    measures: dict[str, Any] = {"readings": len(watch.readings)}
    pv = np.array([reading["pv"] for reading in watch.readings if math.isfinite(reading["pv"])])
    if pv.size >= _FEWEST_READINGS:
        # A device that refreshes more slowly than it is read repeats its values, which hides the noise.
        fresh = pv[np.append(True, np.diff(pv) != 0)]
        with np.errstate(all="ignore"):
            measures["noise"] = noise_level(fresh) if fresh.size >= _READINGS / 2 else _spread(pv)
    if watch.trips:
        measures["round_trip"] = {"median": statistics.median(watch.trips), "longest": max(watch.trips)}
    if watch.readings and loop.device.has_pid:
        measures["pid"] = asdict(pid_in(loop.device, watch.readings[-1].values))
    return measures


def _spread(pv: Floats) -> float:
    """About a straight line, so that a drift does not count."""
    steps, centred = np.arange(pv.size) - (pv.size - 1) / 2, pv - np.median(pv)
    return float(np.std(centred - steps * (steps @ centred) / (steps @ steps)))


async def _about_settings(bench: Bench, reading: Reading) -> list[Finding]:
    tolerance = 0.1 * bench.loop.limits.setpoint_step  # as in a run
    try:
        unmet = await unmet_preconditions(bench.loop.device, bench.device, reading, tolerance)
    except DeviceError as error:
        return [Finding("link", None, f"The settings that a run requires could not be read: {error}.")]
    return [Finding("precondition", None, f"A run would be refused: {problem}.") for problem in unmet]


def _about_state(loop: Loop, values: Values) -> list[Finding]:
    if values.get("fault"):
        return [Finding("value", "fault", "The device reports a sensor fault. A run would be refused.")]
    if not loop.device.has_pid and values.get("out"):
        return [
            Finding("value", "out", "The heater is on, with nothing to control it. `hil recover` stops it.")
        ]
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
