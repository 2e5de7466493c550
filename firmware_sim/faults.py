"""What can go wrong, and when."""

import heapq
from itertools import count
from typing import Literal, Self

from pydantic import model_validator

from drivers.device import Signal
from firmware_sim.settings import NonNegative, Number, Settings

FaultKind = Literal[
    "load",
    "drift",
    "link_down",
    "link_silent",
    "lost_reply",
    "late_reply",
    "sensor_frozen",
    "sensor_nan",
    "sensor_fault",
    "spikes",
    "actuator_dead",
    "reversed",
    "gain_change",
    "stiction",
    "backlash",
    "operator",
    "reboot",
    "write_refused",
    "write_dropped",
    "write_clamped",
    "write_torn",
]

MAX_FAULTS = 1000  # waiting or in force at one time
LONGEST_REPLY_DELAY = 60.0  # real seconds

SETTABLE_SIGNALS: tuple[Signal, ...] = ("sp", "out", "mode", "p", "i", "d", "b", "c", "heartbeat")
ONE_SIGNAL_KINDS: tuple[FaultKind, ...] = ("write_refused", "write_dropped", "write_clamped")
_NEEDS_SIZE = ("late_reply", "stiction", "backlash")
_NEEDS_VALUE = (*_NEEDS_SIZE, "load", "drift", "spikes", "gain_change", "operator")


class Fault(Settings):
    """`at` and `duration` are in plant seconds. Without a duration the fault stays for good."""

    kind: FaultKind
    at: NonNegative = 0.0
    duration: NonNegative | None = None
    value: Number | None = None
    signal: Signal | None = None

    @model_validator(mode="after")
    def _check_against_kind(self) -> Self:
        if self.kind in _NEEDS_VALUE and self.value is None:
            raise ValueError(f"the fault {self.kind} needs a value")
        if self.kind in (*_NEEDS_SIZE, "write_clamped") and self.size < 0:
            raise ValueError(f"the value of the fault {self.kind} must not be negative")
        if self.kind == "late_reply" and self.size > LONGEST_REPLY_DELAY:
            raise ValueError(f"a reply can be at most {LONGEST_REPLY_DELAY:g} seconds late")
        if self.kind == "operator" and self.signal is None:
            raise ValueError("the fault operator needs the signal that the operator sets")
        if self.signal is not None and self.signal not in SETTABLE_SIGNALS:
            raise ValueError(f"the signal must be one of {', '.join(SETTABLE_SIGNALS)}, not {self.signal}")
        return self

    @property
    def size(self) -> float:
        return 0.0 if self.value is None else self.value

    @property
    def target(self) -> Signal:
        """The signal that a write fault or an operator acts on."""
        return self.signal or "i"


class FaultSchedule:
    """The starts and ends of faults, in order of time. Times are in ticks."""

    def __init__(self) -> None:
        self.active: list[Fault] = []
        self._events: list[tuple[int, int, bool, Fault]] = []
        self._order = count()

    def add(self, fault: Fault, start: int, end: int | None) -> None:
        if len(self.active) + sum(starts for _, _, starts, _ in self._events) >= MAX_FAULTS:
            raise ValueError(f"the emulator holds at most {MAX_FAULTS} faults")
        heapq.heappush(self._events, (start, next(self._order), True, fault))
        if end is not None:
            heapq.heappush(self._events, (end, next(self._order), False, fault))

    @property
    def next_change(self) -> int | None:
        return self._events[0][0] if self._events else None

    def pop(self) -> tuple[Fault, bool]:
        """Take the next change: its fault, and whether that starts (or else ends)."""
        _, _, starts, fault = heapq.heappop(self._events)
        if starts:
            self.active.append(fault)
        else:
            self.clear(fault)
        return fault, starts

    def clear(self, fault: Fault) -> None:
        if fault in self.active:
            self.active.remove(fault)

    def latest(self, *kinds: FaultKind) -> Fault | None:
        for fault in reversed(self.active):
            if fault.kind in kinds:
                return fault
        return None

    def total(self, kind: FaultKind) -> float:
        return sum(fault.size for fault in self.active if fault.kind == kind)
