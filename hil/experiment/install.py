"""Changes a device's gains without a bump."""

from drivers.device import MANUAL, Signal, Values
from hil.errors import InputError, RolledBackError
from hil.experiment.bump import LARGEST_BUMP
from hil.experiment.gains import pid_in
from hil.experiment.guard import Guard, JumpError
from hil.experiment.ledger import differing
from hil.experiment.moves import WriteFailedError
from hil.experiment.transfer import to_manual
from hil.loopfile import Loop


def require_writable(loop: Loop) -> None:
    """Refuses what the loop file alone rules out, so that no experiment is made in vain."""
    if (
        loop.experiment.excite == "setpoint"
        and loop.device.registers
        and loop.device.registers.output_follows_p
    ):
        raise InputError(
            "experiment.excite: this block multiplies its whole integral by the gains, so writing them in "
            'automatic would bump the output; use excite = "output"'
        )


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
        require_writable(guard.loop)
        _require_no_bump(guard, registers)
    order = [signal for signal in order or () if signal in changes] if one_by_one else []
    guard.link.state.gain_order = order[::-1]
    try:
        if in_manual and changes:
            await to_manual(guard)
        for part in [{signal: changes[signal]} for signal in order] or [changes]:
            await guard.put(part, whole=True)
    except WriteFailedError as error:
        raise RolledBackError(f"the new gains could not be written: {error}") from None
    except JumpError as error:
        raise RolledBackError(
            f'as the new gains were written in automatic, {error}; use excite = "output"'
        ) from None
    return order


def _require_no_bump(guard: Guard, registers: Values) -> None:
    """In automatic a positional PID jumps by the change in its proportional term, kc (b r - y)."""
    old, new = (pid_in(guard.loop.device, values) for values in (guard.found, {**guard.found, **registers}))
    sp, pv = guard.reading["sp"], guard.sensor.level
    bump = abs(new.kc * (new.b * sp - pv) - old.kc * (old.b * sp - pv))
    if bump > LARGEST_BUMP * guard.loop.limits.step:
        remedy = "wait until the measurement is at its set-point" if old.b == 1 else "enter them at the panel"
        raise InputError(f"writing these gains in automatic could bump the output by {bump:.3g}; {remedy}")
