"""Switches off a device that is made safe in that way.

It needs neither limits nor a journal entry: off is the state in which such a device is always left.
"""

from drivers.device import DeviceError
from hil.errors import NeedsAttentionError, UnreachableError
from hil.guard.bench import Bench, driver_of

_TRIES = 3  # a board may miss a command while it restarts


async def switch_off(bench: Bench, tries: int = 1) -> None:
    """Does nothing to any other device. Raises UnreachableError."""
    for left in reversed(range(tries if bench.loop.device.off_switch else 0)):
        try:
            return await driver_of(bench).switch_off()
        except DeviceError as error:
            if not left:
                raise UnreachableError(str(error)) from None
    return None


async def confirm_off(bench: Bench) -> str:
    """After it may have been on. Says how it now is, or raises NeedsAttentionError."""
    if not (switch := bench.loop.device.off_switch):
        return ""
    try:
        await switch_off(bench, _TRIES)
    except UnreachableError as error:
        raise NeedsAttentionError(
            f"{error}. A {switch.actuator} may still be on: unplug the device's power, or run `hil recover` "
            "once the link is up."
        ) from None
    return switch.is_off
