"""Tells our own writes from an operator's."""

import math
from collections.abc import Iterable

from drivers.device import AUTO, GAIN_SIGNALS, MANUAL, Signal, Values
from hil.store.journal import JournalState

SETTINGS: tuple[Signal, ...] = ("mode", "sp", "out", *GAIN_SIGNALS)


def same(one: float, other: float, tolerance: float = 0.0) -> bool:
    both_nan = math.isnan(one) and math.isnan(other)
    return both_nan or math.isclose(one, other, rel_tol=1e-6, abs_tol=tolerance)


def differing(wanted: Values, actual: Values) -> dict[Signal, float]:
    return {signal: value for signal, value in wanted.items() if not same(value, actual[signal])}


def gains_in(values: Values) -> dict[Signal, float]:
    return {signal: values[signal] for signal in GAIN_SIGNALS if signal in values}


class Ledger:
    def __init__(self, state: JournalState, out_tolerance: float) -> None:
        """A device may hold its output more coarsely than its register, by up to `out_tolerance`."""
        self.state = state
        self._out_tolerance = out_tolerance

    @staticmethod
    def starting_from(values: Values) -> JournalState:
        found = {signal: values[signal] for signal in SETTINGS if signal in values}
        ours = {signal: [value] for signal, value in found.items()}
        if found["mode"] != MANUAL:
            ours["out"] = []
        return JournalState(found=found, ours=ours)

    def matches(self, signal: Signal, one: float, other: float) -> bool:
        return same(one, other, self._out_tolerance if signal == "out" else 0.0)

    def intend(self, values: Values) -> None:
        """Until a reading shows the new value, the old one is ours as well."""
        ours = self.state.ours
        for signal, value in values.items():
            if signal in ours:
                ours[signal] = [*ours[signal][-15:], value]
        if values.get("mode") == AUTO:
            ours["out"] = []

    def pending(self, signal: Signal) -> bool:
        return len(self.state.ours[signal]) > 1

    def adopt(self, values: Values, signals: Iterable[Signal]) -> None:
        for signal in signals:
            self.state.ours[signal] = [values[signal]]

    def review(self, values: Values) -> list[Signal]:
        """Notes which writes have arrived, and returns the settings that someone else has newly changed."""
        state, changed = self.state, []
        held = values["mode"] == MANUAL and "mode" not in state.theirs
        if held and self.pending("mode") and state.ours["out"]:
            # An output sent along with the change to manual may take a scan to show.
            state.ours["out"] = [values["out"], *state.ours["out"]]
        for signal, ours in state.ours.items():
            value = values[signal]
            if signal in state.theirs or (signal == "out" and not held):
                continue
            if signal == "sp" and state.setpoint_tracks and MANUAL in (values["mode"], *state.ours["mode"]):
                state.ours[signal] = [value]
            elif not ours:
                if state.ours["mode"] == [MANUAL]:
                    state.ours[signal] = [value]
            elif self.matches(signal, ours[-1], value):
                state.ours[signal] = [ours[-1]]
            elif not any(self.matches(signal, earlier, value) for earlier in ours):
                changed.append(signal)
        state.theirs += changed
        return changed
