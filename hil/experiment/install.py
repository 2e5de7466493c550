"""Changes a device's gains without a bump."""

from drivers.device import MANUAL, Signal, Values
from hil.errors import InputError, RolledBackError
from hil.experiment.gains import pid_in
from hil.experiment.guard import Guard
from hil.experiment.ledger import differing
from hil.experiment.moves import WriteFailedError

_LARGEST_BUMP = 0.25  # of the step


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
    if not in_manual:
        _require_no_bump(guard, registers)
    order = [signal for signal in order or () if signal in changes] if one_by_one else []
    guard.link.state.gain_order = order[::-1]
    try:
        if in_manual and changes:
            await guard.put({"mode": MANUAL})
        for part in [{signal: changes[signal]} for signal in order] or [changes]:
            await guard.put(part, whole=True)
    except WriteFailedError as error:
        raise RolledBackError(f"the new gains could not be written: {error}") from None
    return order


def _require_no_bump(guard: Guard, registers: Values) -> None:
    """In automatic a positional PID jumps by the change in its proportional term, kc (b r - y)."""
    if (mapped := guard.loop.device.registers) and mapped.output_follows_p:
        raise InputError(
            "this block multiplies its whole integral by the gains, so writing them in automatic would bump "
            'the output; use excite = "output"'
        )
    old, new = (pid_in(guard.loop.device, values) for values in (guard.found, {**guard.found, **registers}))
    sp, pv = guard.reading["sp"], guard.sensor.level
    bump = abs(new.kc * (new.b * sp - pv) - old.kc * (old.b * sp - pv))
    if bump > _LARGEST_BUMP * guard.loop.limits.step:
        remedy = "wait until the measurement is at its set-point" if old.b == 1 else "enter them at the panel"
        raise InputError(f"writing these gains in automatic could bump the output by {bump:.3g}; {remedy}")
