"""Changes a device's gains without a bump."""

from drivers.device import MANUAL, Signal, Values
from hil.errors import InputError, RolledBackError
from hil.experiment.guard import Guard
from hil.experiment.ledger import differing
from hil.experiment.moves import WriteFailedError


async def install(guard: Guard, registers: Values, order: list[Signal] | None) -> list[Signal]:
    """In manual where the loop may go there, and leaves it so. Returns the order, if one had to be kept."""
    changes = differing(registers, guard.reading.values)
    in_manual = guard.reading["mode"] == MANUAL or guard.loop.experiment.excite == "output"
    one_by_one = not in_manual and not guard.bench.device.writes_at_once(changes)
    if one_by_one and order is None:
        raise InputError(
            "device.registers: the gains cannot be written in one request or in manual, and no order of "
            "single writes is known to keep the loop stable on the way; map p, i and d side by side"
        )
    order = [signal for signal in order or () if signal in changes] if one_by_one else []
    guard.link.state.gain_order = order[::-1]
    try:
        if in_manual and changes:
            await guard.put({"mode": MANUAL})
        for part in [{signal: changes[signal]} for signal in order] or [changes]:
            # Once only: a set that was half written goes back whole, and is not patched up.
            await guard.put(part, tries=1)
    except WriteFailedError as error:
        raise RolledBackError(f"the new gains could not be written: {error}") from None
    return order
