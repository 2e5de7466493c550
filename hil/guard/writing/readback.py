"""Tells our own writes, and what the device makes of them, from an operator's."""

from collections.abc import Collection

from drivers.device import AUTO, GAIN_SIGNALS, MANUAL, Reading, Signal, Values
from hil.config.loop_file import Loop
from hil.guard.watches.sensor import SensorWatch
from hil.guard.writing.scan import ScanWatch
from hil.guard.writing.setting import Setting, rounding_grids
from hil.guard.writing.tracking import TrackingWatch
from hil.store.journal import JournalState

SETTINGS: tuple[Signal, ...] = ("mode", "sp", "out", *GAIN_SIGNALS)

_SAME_OUTPUT = (1e-3, 0.02)  # of the range and of the step: a device's arithmetic may move it this much
# How coarsely a device may round. A value that is further from what was written is an operator's.
_COARSEST = 0.02  # of the output's or the set-point's range
_WHOLE = 1.0  # for gains, and for a set-point whose limits are at least _FEWEST_COUNTS apart
_FEWEST_COUNTS = 4
_PWM_STEP = 100 / 255  # percent, for an output of eight bits


class Readback:
    def __init__(self, state: JournalState, loop: Loop, sensor: SensorWatch, scan: ScanWatch) -> None:
        self.state, self._tracking = state, TrackingWatch(sensor, loop)
        span = loop.limits.out[1] - loop.limits.out[0]
        tolerance = min(_SAME_OUTPUT[0] * span, _SAME_OUTPUT[1] * loop.limits.step)
        pv_span = loop.limits.pv[1] - loop.limits.pv[0]
        grids = dict.fromkeys(SETTINGS, rounding_grids(_WHOLE)) | {
            "out": (*rounding_grids(_COARSEST * max(span, loop.limits.out[1])), _PWM_STEP),
            "sp": rounding_grids(max(_COARSEST * pv_span, min(_WHOLE, pv_span / _FEWEST_COUNTS))),
        }
        self._settings = {s: Setting(s, state, scan, tolerance * (s == "out"), grids[s]) for s in state.ours}

    @staticmethod
    def starting_from(values: Values) -> JournalState:
        found = {signal: values[signal] for signal in SETTINGS if signal in values}
        ours = {signal: [value] for signal, value in found.items()}
        if found["mode"] != MANUAL:
            ours["out"] = []
        return JournalState(found=found, ours=ours)

    def __getitem__(self, signal: Signal) -> Setting:
        return self._settings[signal]

    def note_as_found(self) -> None:
        for signal, setting in self._settings.items():
            if setting.standing is not None and signal != "mode":
                setting.note_held(setting.standing)

    def waiting(self, but: Collection[Signal] = ()) -> list[Signal]:
        """The settings whose last write the block may not have acted on yet."""
        ignored = {*but, *self.state.theirs}
        return [s for s, each in self._settings.items() if each.is_waiting and s not in ignored]

    @property
    def is_tracking_undecided(self) -> bool:
        return self._tracking.is_undecided and "sp" not in self.state.theirs

    def adopt(self, signal: Signal, value: float) -> None:
        """An operator's value counts as found from now on, so it is put back if our own steps disturb it."""
        self.state.theirs.remove(signal)
        self.state.found[signal] = value
        self[signal].leave_to_device(value)

    def intend(self, values: Values, moment: float) -> None:
        for signal, value in values.items():
            self[signal].intend(value, moment)
        if values.get("mode") == AUTO:
            self["out"].leave_to_device(None)

    def review(self, reading: Reading, just_written: Collection[Signal] = ()) -> list[Signal]:
        """Notes which writes have arrived, and returns the settings that someone else has newly changed."""
        state, changed = self.state, []
        in_transfer, in_manual = self["mode"].is_waiting, MANUAL in (reading["mode"], *state.ours["mode"])
        for signal, setting in self._settings.items():
            value = reading[signal]
            setting.note_time(reading.time)
            if signal in state.theirs:
                continue
            if signal == "out":
                is_ours = self._follow_output(reading, in_transfer)
            elif signal == "sp" and in_manual:
                is_ours = self._follow_idle_setpoint(reading, in_transfer)
            else:
                is_ours = setting.follow(reading.time, value)
            if not is_ours and signal in just_written and signal != "mode" and setting.writes:
                setting.take_as_spoilt(value)
            elif not is_ours:
                changed.append(signal)
        if not in_manual:
            self._tracking.start_again()
        state.theirs += changed
        return changed

    def _follow_output(self, reading: Reading, in_transfer: bool) -> bool:
        output, value = self["out"], reading["out"]
        if reading["mode"] != MANUAL or "mode" in self.state.theirs:
            output.note_held(value, exactly=False)
            if not in_transfer:
                output.leave_to_device(None)
            return True
        if self["mode"].asked != MANUAL and not output.writes:  # it has some if automatic was refused
            return True
        if in_transfer or output.standing is None:
            # Until it has scanned manual, the block may still move the output, or jump to a preset.
            output.leave_to_device(value, keep_writes=True)
            if not output.follow(reading.time, value):
                output.leave_to_device(value)
            return True
        return output.follow(reading.time, value)

    def _follow_idle_setpoint(self, reading: Reading, in_transfer: bool) -> bool:
        state, setpoint, tracking = self.state, self["sp"], self._tracking
        tracking.see(reading)
        if not state.setpoint_tracks:
            if setpoint.follow(reading.time, reading["sp"]):
                return True
            if not tracking.explains(reading, in_transfer):
                return False
        state.setpoint_tracks = not tracking.was_mistaken
        setpoint.leave_to_device(reading["sp"])
        return state.setpoint_tracks
