"""Tells when the mode's codes are the wrong way round, so that manual is automatic and automatic manual.

The mode is confirmed once the output has moved in automatic, or has stayed where it was put in manual.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from drivers.device import AUTO, MANUAL, Reading, Signal, Values
from hil.config.gains import are_believable, noise_gain, pid_in
from hil.config.loop_file import Loop
from hil.errors import InputError, capitalised
from hil.guard.writing.scan import ScanWatch
from hil.guard.writing.setting import Setting
from hil.model.arrays import Floats

_FEWEST_MOVES = 3  # of the output, that show a PID at work; a preset or an operator makes one
_FEWEST_READINGS, _MOST_READINGS = 8, 48  # for a comparison of two signals
_STILL_READINGS = 3  # for which a signal has stood, and for a scan, once it has stopped moving
_SURE, _SUSPECT = 4.5, 2.0  # standard errors of a correlation
_INDEPENDENT = 2 / 3  # the share of the changes of white noise that count as independent
_FISHER_LOSS = 3  # the variance of z is 1 / (n - 3)
_LEAST_SHARE = 0.3  # of the moves that were due; a readback may share a little of the measurement's noise
_SMOOTH_MISFIT = 0.15  # any two smooth curves correlate, so their sizes must agree this well
_OTHER_SIZE = 2.0  # the factor by which the sizes of two samples of one noise may differ
_DUE_COUNTS = 5  # of the output, by which a PID at work would have moved it
_DUE_SHARE = 1e-3  # of the step, likewise
_RESTLESS = "the mode reads manual while the output goes up and down as much as the PID would move it"
NEVER_MOVED = "The output never moved in automatic"


class SwappedModeError(InputError):
    """The readings have shown that the mode's codes are swapped."""


def _swapped(loop: Loop, evidence: str) -> str:
    return (
        f"{loop.device.describe('mode').key}: the codes for manual and auto seem to be swapped, because "
        f"{evidence}. Compare the mode that `hil check` shows with the panel, and exchange the two codes"
    )


def may_be_swapped(loop: Loop, evidence: str) -> str:
    key = loop.device.describe("mode").key
    return f"{evidence}, so check that the codes for manual and auto in {key} are not swapped"


def _changes(readings: Sequence[Reading], signal: Signal) -> Floats:
    return np.diff([reading[signal] for reading in readings])


def _due_moves(loop: Loop, readings: Sequence[Reading]) -> Floats:
    """Of the output between readings, under the block's proportional and integral action."""
    pid = pid_in(loop.device, readings[-1].values)
    if not (pid.usable and are_believable(readings[-1].values)):
        return np.zeros(len(readings) - 1)
    errors = np.array([reading["sp"] - reading["pv"] for reading in readings])
    areas = np.diff([reading.time for reading in readings]) * (errors[1:] + errors[:-1]) / 2
    due: Floats = pid.kc * (pid.b * _changes(readings, "sp") - _changes(readings, "pv") + areas / pid.ti)
    return due


def _turns(moves: Floats) -> int:
    return int(np.count_nonzero(np.diff(np.sign(moves[moves != 0]))))


def _is_as_restless_as_the_pid(loop: Loop, readings: Sequence[Reading]) -> bool:
    """In manual. A block that scans between two requests of a reading passes on noise that none has shown."""
    if len(readings) <= _FEWEST_READINGS or any(reading["mode"] != MANUAL for reading in readings):
        return False
    moves, pid = _changes(readings, "out"), pid_in(loop.device, readings[-1].values)
    if _turns(moves) < _FEWEST_READINGS or not pid.usable:
        return False
    move, change = np.abs(moves).mean(), np.abs(_changes(readings, "pv")).mean()
    return bool(abs(pid.kc) * change / _OTHER_SIZE < move < noise_gain(loop, pid) * change * _OTHER_SIZE)


def _agreement(moves: Floats, due: Floats) -> float:
    """How surely these moves are the ones that were due, in standard errors (Fisher's z)."""
    if moves.size < _FEWEST_READINGS or not (np.ptp(moves) > 0 and 0 < np.ptp(due) < math.inf):
        return 0.0
    is_smooth = _turns(moves) < _FEWEST_MOVES
    is_other_size = np.linalg.norm(moves - due) > _SMOOTH_MISFIT * np.linalg.norm(due)
    if (is_smooth and is_other_size) or moves @ due < _LEAST_SHARE * (due @ due):
        return 0.0
    correlation = float(np.corrcoef(moves, due)[0, 1])
    z = math.atanh(correlation) if abs(correlation) < 1 else math.copysign(math.inf, correlation)
    return z * math.sqrt(_INDEPENDENT * moves.size - _FISHER_LOSS)


def _contradiction(loop: Loop, readings: Sequence[Reading]) -> tuple[float, str]:
    """How surely readings in one mode show the other, in standard errors, and by what."""
    if len(readings) <= _FEWEST_READINGS or not loop.device.has_pid:
        return 0.0, ""
    moves = _changes(readings, "out")
    with np.errstate(all="ignore"):
        if all(reading["mode"] == MANUAL for reading in readings):
            words = "the mode reads manual while the output follows the measurement as the PID would move it"
            return _agreement(moves, _due_moves(loop, readings)), words
        if all(reading["mode"] == AUTO for reading in readings) and not moves.any():
            words = "the mode reads auto while the output is still and the set-point tracks the measurement"
            return _agreement(_changes(readings, "sp"), _changes(readings, "pv")), words
    return 0.0, ""


def doubt_about_the_mode(loop: Loop, readings: Sequence[Reading]) -> str | None:
    """In words, from readings alone. There must be one at least."""
    sureness, evidence = _contradiction(loop, readings)
    if sureness > _SURE:
        return _swapped(loop, evidence)
    if sureness > _SUSPECT or _is_as_restless_as_the_pid(loop, readings):
        evidence = evidence if sureness > _SUSPECT else _RESTLESS
        return may_be_swapped(loop, capitalised(evidence))
    out, (low, high) = readings[-1]["out"], loop.limits.out
    is_still = all(reading["mode"] == AUTO and reading["out"] == out for reading in readings)
    if not (is_still and low < out < high and len(readings) > _STILL_READINGS):
        return None
    least = max(_DUE_COUNTS * loop.device.describe("out").resolution, _DUE_SHARE * loop.limits.step)
    is_long = readings[-1].time - readings[0].time > _STILL_READINGS * loop.scan_time
    if not (is_long and np.abs(_due_moves(loop, readings).cumsum()).max() > least):
        return None
    return may_be_swapped(
        loop,
        f"The mode reads auto, but the output stays at {out:.4g} although the PID should move it. Unless a "
        "dead band or a limit holds it there, the loop is really in manual",
    )


class ModeWatch:
    def __init__(self, loop: Loop, output: Setting, scan: ScanWatch) -> None:
        self._loop, self._output, self._scan = loop, output, scan
        self._is_confirmed = not loop.device.has_pid
        self._readings: deque[Reading] = deque(maxlen=_MOST_READINGS)  # since the mode last changed
        self._asked: float | None = None  # our last output
        self._asked_from = math.nan  # the output before our first
        self._sides: set[float] = set()  # the ways in which we have tried to move it
        self._has_asked_for_manual = self._has_stepped_setpoint = False
        self._moves_in_automatic = 0
        self._stirs = 0  # moves that nobody should make: of the output in manual, or else of the set-point
        self._stirred_at, self._still_readings = -math.inf, _STILL_READINGS
        self._sureness, self._evidence = 0.0, ""

    def note_write(self, values: Values) -> None:
        if self._is_confirmed or not self._readings:
            return
        last = self._readings[-1]
        self._has_asked_for_manual |= values.get("mode") == MANUAL
        self._has_stepped_setpoint |= last["mode"] == AUTO and values.get("sp", last["sp"]) != last["sp"]
        if "out" in values and not self._output.matches(values["out"], last["out"]):
            self._asked_from = last["out"] if self._asked is None else self._asked_from
            self._asked = values["out"]
            self._sides.add(math.copysign(1, self._asked - self._asked_from))

    def see(self, reading: Reading) -> None:
        if self._is_confirmed:
            return
        last = self._readings[-1] if self._readings else reading
        if reading["mode"] != last["mode"]:
            self._readings.clear()
        self._readings.append(reading)
        out, asked, before = reading["out"], self._asked, last["out"]
        if reading["mode"] == last["mode"] == AUTO:
            self._moves_in_automatic += out != before
            self._is_confirmed = self._moves_in_automatic >= _FEWEST_MOVES
            has_stirred = reading["sp"] != last["sp"] and not self._has_stepped_setpoint
        else:
            if asked is not None and self._has_followed:
                self._is_confirmed = self._output.has_taken(asked)
            # A readback that lags only ever comes nearer to what was written.
            is_astray = out != before if asked is None else abs(out - asked) > abs(before - asked)
            has_stirred = is_astray and reading["mode"] == MANUAL
        self._still_readings += 1
        if has_stirred:
            self._stirs, self._stirred_at, self._still_readings = self._stirs + 1, reading.time, 0
            self._sureness, self._evidence = _contradiction(self._loop, [*self._readings])

    @property
    def _was_still_until_manual(self) -> bool:
        return self._has_asked_for_manual and not self._moves_in_automatic

    @property
    def _has_followed(self) -> bool:
        """The output is nearer to what we wrote than to where it was before."""
        out = self._readings[-1]["out"]
        return self._asked is not None and abs(out - self._asked) < abs(self._asked_from - self._asked) / 2

    @property
    def _is_back(self) -> bool:
        """The output is where it was before we wrote it."""
        return self._asked is not None and self._output.matches(self._readings[-1]["out"], self._asked_from)

    def proof(self, *, is_overruled: bool = False) -> SwappedModeError | None:
        """Less is enough once the output `is_overruled`, so that the run has to stop in any case."""
        if self._is_confirmed:
            return None
        # A PID that runs to its limit moves only once, but then no write gets the output off it.
        fewest = 1 if is_overruled and self._is_back else _FEWEST_MOVES
        if self._was_still_until_manual and self._stirs >= fewest:
            evidence = "the output stood still in auto, and began to move by itself once hil asked for manual"
        elif self._sureness > _SURE:
            evidence = self._evidence
        elif (
            is_overruled
            and not self._has_followed
            and _is_as_restless_as_the_pid(self._loop, [*self._readings])
        ):
            evidence = _RESTLESS
        else:
            return None
        return SwappedModeError(_swapped(self._loop, evidence))

    @property
    def is_undecided(self) -> bool:
        """Something has just moved that should stand still. A few more readings will tell if it goes on."""
        if self._is_confirmed or not 0 < self._stirs < _MOST_READINGS or self.proof():
            return False
        has_scanned = self._scan.has_scanned(self._stirred_at, self._readings[-1].time)
        return self._still_readings < _STILL_READINGS or not has_scanned

    @property
    def is_suspect(self) -> bool:
        """Likewise, where swapped codes would explain it well."""
        return self.is_undecided and (self._sureness > _SUSPECT or self._was_still_until_manual)

    @property
    def ignores_output(self) -> bool:
        """Both ways, so that no limit of the device explains it."""
        return not self._is_confirmed and len(self._sides) > 1 and self._is_back

    @property
    def ignores_setpoint(self) -> bool:
        return self._has_stepped_setpoint and not (self._is_confirmed or self._moves_in_automatic)

    @property
    def doubt(self) -> str | None:
        """A sentence, if swapped codes are one explanation of what the device has done."""
        if self._is_confirmed:
            return None
        if self._stirs >= _FEWEST_READINGS:
            return may_be_swapped(self._loop, "It kept changing, as if the device itself moved it")
        if self._is_back:
            return may_be_swapped(self._loop, "No output that was written in manual stayed in place")
        return may_be_swapped(self._loop, NEVER_MOVED) if self.ignores_setpoint else None
