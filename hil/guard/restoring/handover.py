"""How a loop was left, as a verdict and in words."""

from dataclasses import dataclass

from drivers.device import AUTO, MANUAL, DeviceError, Reading, Signal, Values, differing, gains_in
from hil.errors import AbortedError, HilError, InputError, NeedsAttentionError, UnreachableError, capitalised
from hil.guard.writing.link import GuardedLink


@dataclass(frozen=True)
class Handover:
    as_found: bool  # apart from what an operator changed
    words: str  # how the loop now is
    last: Reading | None  # None if the device was out of reach
    warnings: tuple[str, ...] = ()  # what happened after the hand-back

    def failure(self, cause: BaseException) -> HilError:
        """How a run ends that `cause` stopped, once it has written to the device."""
        words = as_sentence(cause) + self.words
        if not self.as_found:
            return NeedsAttentionError(words)
        # These promise a plant that is untouched, or one that is not as it was found.
        untrue = isinstance(cause, InputError | UnreachableError | NeedsAttentionError)
        return type(cause)(words) if isinstance(cause, HilError) and not untrue else AbortedError(words)


def as_sentence(error: BaseException) -> str:
    expected = isinstance(error, HilError | DeviceError) and str(error)
    text = str(error).rstrip(".") if expected else f"the run was stopped by {error!r}"
    return f"{capitalised(text)}. "


def handed_over(
    link: GuardedLink, reading: Reading, problems: list[str], warnings: list[str], *, watchdog_armed: bool
) -> Handover:
    state, wrong = link.state, _not_as_found(link, reading)
    taken_over = bool({"mode", "out"} & set(state.theirs))
    left = wrong - set(state.theirs) - ({"mode", "out"} if taken_over else set())
    # With no uptime to tell, a change across an outage may be a restart and nobody may be there.
    unexplained = link.rebooted or (link.silent_before_change and "uptime" not in reading.values)
    # Whoever has taken the loop may not know that it is blind, unless they hold it in manual.
    blind = state.parked and not (taken_over and reading["mode"] == MANUAL and wrong)
    as_found = not (left or blind or watchdog_armed or (unexplained and wrong))

    mode = {AUTO: "automatic", MANUAL: "manual"}.get(reading["mode"], "another mode")
    words = [
        f"The loop is in {mode}, with set-point {reading['sp']:g}, output {reading['out']:.4g} and "
        f"gains {_listed(gains_in(reading.values))}.",
        *problems,
        *warnings,
    ]
    if watchdog_armed:
        words.append("The device's watchdog could not be disarmed, and may bring back what was found.")
    if not as_found and wrong:
        words.append(f"It was found in {_described(state.found)}: put that back when it is safe.")
    return Handover(as_found, " ".join(sentence.strip() for sentence in words), reading, tuple(warnings))


def _not_as_found(link: GuardedLink, reading: Reading) -> set[Signal]:
    found, manual = link.state.found, reading["mode"] == MANUAL
    wrong = set(differing(found, reading.values))
    if not manual or link.readback["out"].matches(found["out"], reading["out"]):
        wrong.discard("out")
    if manual and link.state.setpoint_tracks:
        wrong.discard("sp")
    return wrong


def out_of_reach(link: GuardedLink, problem: str) -> Handover:
    state, loop = link.state, link.bench.loop
    last = {signal: values[-1] for signal, values in state.ours.items() if values}
    words = (
        f"The device stayed out of reach for {loop.limits.reconnect:g} s ({problem}). "
        + ("Its watchdog should have taken over. Otherwise it" if loop.device.has_watchdog else "It")
        + f" may still be in {_described(last)}. It belongs in {_described(state.found)}. "
        "Put that back at the panel, or run `hil recover` once the link is up."
    )
    return Handover(False, words, None)


def _listed(values: Values) -> str:
    return ", ".join(f"{signal} = {value:g}" for signal, value in values.items() if signal != "mode")


def _described(values: Values) -> str:
    return f"{'manual' if values['mode'] == MANUAL else 'automatic'} with {_listed(values)}"
