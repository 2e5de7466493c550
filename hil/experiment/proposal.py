"""Whether a stored design may be used on this loop now."""

from drivers.device import Values
from hil.errors import InputError
from hil.experiment.guard import Guard
from hil.experiment.install import require_writable
from hil.experiment.ledger import differing, gains_in
from hil.loopfile import Loop
from hil.store.home import loop_key
from hil.store.run import Run, StoredDesign
from hil.tomlfile import validated


def require_applicable(proposal: Run, loop: Loop, emulated: bool) -> StoredDesign:
    design = require_own_design(proposal, loop, emulated)
    require_writable(loop)
    if proposal.law and proposal.law.status == "contradicted":
        raise InputError(f"run {proposal.id} cannot be applied. {proposal.law.message} Then tune again")
    if design.new.misses:
        raise InputError(
            f"in run {proposal.id} only the compensator meets the goal, and a PID cannot run it; "
            "`hil control` runs it from this computer"
        )
    return design


def require_own_design(proposal: Run, loop: Loop, emulated: bool) -> StoredDesign:
    """One that was made for this loop as it now is, and that meets its goal."""
    tuned, design = validated(Loop, proposal.loop, f"run {proposal.id}"), proposal.design
    if proposal.emulated and not emulated:
        raise InputError(f"run {proposal.id} tuned an emulated plant, so its gains are not for this device")
    if proposal.loop_key != loop_key(loop, emulated) or tuned.name != loop.name:
        raise InputError(f"run {proposal.id} belongs to another loop: {tuned.name} at {tuned.device.url}")
    if design is None or not design.meets_goal:
        raise InputError(f"run {proposal.id} proposed no gains that meet its goal")
    if _meaning(tuned) != _meaning(loop):
        raise InputError(f"[device] has changed in the loop file since run {proposal.id}; tune again")
    return design


def _meaning(loop: Loop) -> object:
    """What a set of gain registers means depends on these."""
    registers = loop.device.registers.items() if loop.device.registers else ()
    scaled = {
        signal: (r.address, r.type, r.scale) for signal, r in registers if signal in ("pv", "out", *"pidbc")
    }
    return loop.device.pid, loop.scan_time, scaled, loop.device.endpoint.heater


def require_same_gains(expected: Values, guard: Guard) -> None:
    if changed := differing(gains_in(expected), guard.found):
        told = ", ".join(f"{s} is {guard.found[s]:g} and was {value:g}" for s, value in changed.items())
        raise InputError(f"the gains in the device have been changed since: {told}; tune again")
