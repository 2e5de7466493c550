"""Finds the full id of a remote run, which is all that an agent accepts."""

from collections.abc import Callable

from hil.errors import InputError
from hil.service.client.messages import LoopState
from hil.workflows.inputs import LATEST, RUN_ID, RUN_ID_PART, id_with_part


def full_run_id(name: str, look: Callable[[], LoopState], *, to_apply: bool) -> str:
    """A loop's state shows two runs at most: its latest proposal, and the run of its last command."""
    if RUN_ID.fullmatch(name):
        return name
    if name.lower() != LATEST and not RUN_ID_PART.fullmatch(name):
        raise InputError(f"{name!r:.100} is not a run's id, such as 20260314-093000-4f1c2a, or {LATEST}")
    state = look()
    named = [(each or {}).get("run") for each in (state.proposal, None if to_apply else state.last)]
    shown = sorted({each for each in named if isinstance(each, str) and RUN_ID.fullmatch(each)})
    kind = "proposal" if to_apply else "run"
    if not shown:
        raise InputError(f"the agent shows no {kind} for this loop, so give the run's full id")
    if name.lower() == LATEST:
        return shown[-1]
    found = id_with_part(name, shown)
    # An older run, which cannot be seen from here, may share the date or the time, but hardly the ending.
    if found is None or (to_apply and not name.lower().endswith(found.rpartition("-")[2])):
        raise InputError(
            f"{name!r} may be part of an older run's id, and the agent shows only {' and '.join(shown)}. "
            f"Give a full id, the last six characters of one that it shows, or {LATEST}"
        )
    return found
