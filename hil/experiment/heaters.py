"""Switches off a board that has no PID and no watchdog.

It needs neither limits nor a journal entry: off is the state in which such a board is always left.
"""

from typing import Protocol, runtime_checkable

from drivers.device import DeviceError
from hil.errors import NeedsAttentionError, UnreachableError
from hil.experiment.bench import Bench
from hil.store.journal import Journal

MAY_BE_ON = "A heater may still be on: unplug the board's power, or run `hil recover` once the link is up."
_TRIES = 3


@runtime_checkable
class _HasOffSwitch(Protocol):
    async def switch_off(self) -> None:
        """Stops every heater, and confirms it by reading."""


async def switch_off(bench: Bench, tries: int = 1) -> None:
    """Does nothing to any other device. Raises UnreachableError."""
    device, problem = bench.device, ""
    if not isinstance(device, _HasOffSwitch):
        return None
    for _ in range(tries):
        try:
            return await device.switch_off()
        except DeviceError as error:
            problem = str(error)
    raise UnreachableError(problem)


async def confirm_off(bench: Bench) -> None:
    """After the heaters may have been on. Raises NeedsAttentionError."""
    try:
        await switch_off(bench, _TRIES)
    except UnreachableError as error:
        raise NeedsAttentionError(f"{error}. {MAY_BE_ON}") from None


async def recover_heaters(bench: Bench, journal: Journal) -> str:
    """With or without a journal, since whoever left them on, off is all there is to restore."""
    await confirm_off(bench)
    unfinished = journal.read()
    journal.remove()
    return (
        f"Run {unfinished[0].run} is undone. Both heaters are off." if unfinished else "Both heaters are off."
    )
