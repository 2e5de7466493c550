"""Takes the output from the device's PID, and gives it back, a scan at a time."""

from drivers.device import AUTO, MANUAL
from hil.experiment.bump import LARGEST_BUMP
from hil.experiment.guard import Guard


async def to_manual(guard: Guard) -> None:
    """A block that starts manual from a preset or a stale register gets its output back at once."""
    before, was_manual = guard.reading["out"], guard.reading["mode"] == MANUAL
    await guard.put({"mode": MANUAL})
    allowed = LARGEST_BUMP * guard.loop.limits.step + 2 * guard.link.state.flutter
    if not was_manual and abs(guard.reading["out"] - before) > allowed:
        await guard.put({"out": guard.link.inside("out", before, *guard.out_window)})


async def to_automatic(guard: Guard, output: float) -> None:
    """The block resumes from `output`. Raises JumpError if it does not."""
    ledger = guard.link.ledger
    low, high = guard.out_window
    while not ledger["out"].matches(guard.output, guard.link.inside("out", output, low, high)):
        before = guard.output
        await guard.set_output(output)
        await guard.sample()
        if guard.output == before:
            break  # it is as near as the register or the device allows
    await guard.put({"mode": AUTO})
