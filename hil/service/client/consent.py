"""What a command will make an agent do to its plant, in words."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from hil.results.words import listed
from hil.service.client.messages import LoopState
from hil.service.client.remote_loop import Target
from hil.workflows.live.consent import of_limits, of_points
from hil.workflows.watch import Bounds

_INTENTIONS = {
    "tune": [
        "test the plant by moving the output in manual, or the set-point, as the site's loop file says",
        "keep to that file's limits, and put mode, set-point and output back as they were",
        "propose gains, and write none",
    ],
    "apply": [
        "try them in automatic, even if the loop is now in manual, with a set-point step and back",
        "keep them if the plant does as predicted, and otherwise put the old gains back",
    ],
    "rollback": ["undo the last change of gains, by writing the gains from before it"],
}
_INTENTIONS_WITHOUT_PID = _INTENTIONS | {
    "tune": [
        "test the plant by moving the output, as the site's loop file says",
        "keep to that file's limits, and at the end switch the output off or put it back",
        "propose gains, and write none",
    ],
    "apply": [
        "go to where the plant was tested, step the set-point and back, "
        "and switch the output off or put it back",
        "keep the gains with the run, since the device has no PID to write them to",
    ],
}


def consent_text(
    target: Target, broker: str, action: str, state: LoopState, fields: Mapping[str, Any]
) -> str:
    lines = (_INTENTIONS if state.has_pid else _INTENTIONS_WITHOUT_PID)[action]
    proposal, misses = state.proposal or {}, list[str]()
    if action == "apply":
        is_latest = proposal.get("run") == fields["run"] and isinstance(proposal.get("pid"), dict)
        gains = ", which is not the latest proposal"
        if proposal.get("run") == fields["run"]:
            gains = (
                ", which the broker's limit on size hides, along with any warnings; fetch the run to see them"
            )
        if is_latest:
            gains = f", by the method {proposal.get('method')}: {listed(proposal['pid'])}"
            misses = proposal.get("misses_of_loop_file") or []
        use = "write" if state.has_pid else "control the plant from its own computer, with"
        lines = [f"{use} the gains of run {fields['run']}{gains}", *lines]
    if action != "rollback":
        lines = [*lines, *_within(getattr(state, "bounds", None), action)]
    if fields.get("goal"):
        lines = [*lines, f"aim for {listed(fields['goal'])}"]
    now = [f"The gains are now {listed(state.pid)}."] if state.pid else []
    now += [f"The new gains miss the loop file's goal: {miss}." for miss in misses]
    heading = f"On {target}, through {broker}, the agent will:"
    return "\n".join([heading, *(f"  - {line}" for line in lines), *now])


def _within(told: object, action: str) -> list[str]:
    """An agent of an earlier release does not tell its limits."""
    try:
        bounds = Bounds.model_validate(told)
    except ValidationError:
        return []
    by_output = action == "tune" and bounds.excite == "output"
    moved, step = ("output", bounds.step) if by_output else ("set-point", bounds.sp_step)
    lines = [f"move the {moved} by up to {step:g} from where it rests"]
    if action == "tune":
        lines += of_points(bounds.setpoints, bounds.outputs)
    return [*lines, of_limits(bounds.pv, bounds.out, bounds.duration)]
