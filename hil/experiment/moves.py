"""Moves of the output or the set-point, each followed until a reading confirms it."""

from dataclasses import dataclass

from drivers.device import DeviceError, LinkError, Reading, Signal
from hil.errors import AbortedError
from hil.experiment.link import GuardedLink
from hil.loopfile import Loop

_STORED_WRITES_A_POINT = 1000
NAMES: dict[Signal, str] = {"mode": "mode", "sp": "set-point", "out": "output"}


class WriteFailedError(AbortedError):
    """The device refused, dropped or altered a write."""


def write_budget(loop: Loop) -> int:
    """The most that a run writes to a register which the device may store in EEPROM."""
    return _STORED_WRITES_A_POINT * (loop.experiment.point_count + 1)


@dataclass
class _Sent:
    moment: float
    value: float
    answered: bool
    readings_since: int = 0


class Moves:
    def __init__(self, link: GuardedLink, signal: Signal) -> None:
        self._link, self._loop, self._signal = link, link.bench.loop, signal
        self._sent: list[_Sent] = []
        self._count = 0

    @property
    def settled(self) -> bool:
        return not self._sent

    async def send(self, value: float, reading: Reading) -> None:
        """An unanswered write goes again only once `reading` has shown that it did not arrive."""
        signal, link = self._signal, self._link
        if self._sent and not self._sent[-1].answered:
            self._sent.pop()
        elif link.state.ours[signal][-1:] == [value]:
            return
        self._spend()
        try:
            # By the next sample, a value that the device has clamped would look like an operator's.
            moment, seen = await link.write_and_look({signal: value})
            if not (link.ledger.matches(signal, value, seen[signal]) or link.ledger.pending(signal)):
                raise WriteFailedError(
                    f"the device held the {NAMES[signal]} at {seen[signal]:g} when given {value:g}; "
                    "set [limits] within the device's own"
                )
        except LinkError:
            self._sent.append(_Sent(reading.time, value, answered=False))
        except DeviceError as error:
            raise WriteFailedError(str(error)) from None
        else:
            self._sent.append(_Sent(moment, value, answered=True))

    def confirmed_by(self, reading: Reading) -> list[tuple[float, float]]:
        """The time and value of each move that this reading shows to have arrived."""
        signal, arrived = self._signal, 0
        for count, sent in enumerate(self._sent, 1):
            sent.readings_since += 1
            if self._link.ledger.matches(signal, sent.value, reading[signal]):
                arrived = count
        done, self._sent = self._sent[:arrived], self._sent[arrived:]
        patience = 3 + max(3 * self._loop.scan_time, 1.0) / self._loop.sample_time
        if self._sent and self._sent[0].readings_since > patience:
            raise WriteFailedError(f"the device did not take the {NAMES[signal]} {self._sent[0].value:g}")
        return [(sent.moment, sent.value) for sent in done]

    def _spend(self) -> None:
        self._count += not self._loop.device.is_volatile(self._signal)
        if self._count > write_budget(self._loop):
            raise AbortedError(
                f"the limit of {write_budget(self._loop)} writes to a register that may be stored was "
                f"reached; if the device keeps it in RAM, mark device.registers.{self._signal} volatile"
            )
