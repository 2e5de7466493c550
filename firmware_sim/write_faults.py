"""What the faults in force do to a client's write."""

import math

from drivers.device import GAIN_SIGNALS, Signal, Values
from firmware_sim.faults import ONE_SIGNAL_KINDS, FaultSchedule
from firmware_sim.firmware import Firmware, WriteRefused


def spoil(
    write: Values, faults: FaultSchedule, before_fault: Values, firmware: Firmware
) -> tuple[dict[Signal, float], bool]:
    """What is left of the write, and whether it is answered. Raises WriteRefused."""
    values, answered = dict(write), True
    for fault in faults.active:
        signal = fault.target
        if fault.kind == "lost_reply" and (fault.signal is None or signal in values):
            answered = False
        if fault.kind not in ONE_SIGNAL_KINDS or signal not in values:
            continue
        before = before_fault[signal]
        # As with a real limit in a device, the value it already had stays acceptable.
        if math.isclose(firmware.shown(signal, values[signal]), before, rel_tol=1e-9):
            continue
        if fault.kind == "write_refused":
            raise WriteRefused(f"{signal} is locked")
        if fault.kind == "write_dropped" or signal == "mode":
            del values[signal]
        elif fault.value is None:
            values[signal] = 0.5 * (before + values[signal])
        else:
            values[signal] = min(values[signal], fault.value)
    gains = [signal for signal in values if signal in GAIN_SIGNALS]
    if len(gains) > 1 and (torn := faults.latest("write_torn")):
        faults.clear(torn)
        return dict(list(values.items())[: list(values).index(gains[0]) + 1]), False
    return values, answered
