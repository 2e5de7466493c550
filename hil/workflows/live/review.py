"""What a user must know of a proposal before agreeing to apply it."""

from drivers.device import gains_in
from hil.config.gains import structure_of
from hil.config.loop_file import Loop
from hil.design.goal import ENTRIES
from hil.design.styles import spelled_out, wishes_of
from hil.results.comparison import register_names
from hil.results.words import rounded, table
from hil.store.run import TYPED, Run, StoredDesign


def review(proposal: Run, design: StoredDesign, loop: Loop) -> str:
    style = f" in the style {design.goal['style']}" if design.goal.get("style") else ""
    origin = f"a what-if on run {proposal.source_run}, " * (proposal.command == "design")
    lines = [
        f"The gains are those of run {proposal.id}, {origin}made at {proposal.started:%Y-%m-%d %H:%M} UTC by "
        f"{'hand' if design.method == TYPED else f'the method {design.method}'}{style}."
    ]
    if file := proposal.trend_file:
        lines.append(f"Their model is of the trend file {file}. Only you can tell that it shows this loop.")
    columns = {"present": gains_in(proposal.found)} if loop.device.has_pid else {}
    columns["new"] = design.registers
    names = register_names(loop.device, loop.pv_unit).items()
    rows = [
        [name, *(rounded(each[s], 5) for each in columns.values())]
        for s, name in names
        if s in design.registers
    ]
    lines.append(table([["", *columns], *rows]))
    if loop.device.has_pid:
        lines.append("If the device holds other gains than these present ones, hil writes nothing.")
    if misses := misses_of_own_goal(proposal, design, loop):
        return "\n".join(
            [
                *lines,
                "In the worst case, the new gains miss the loop file's goal:",
                *(f"  - {each}" for each in misses),
            ]
        )
    return "\n".join([*lines, "The new gains meet the loop file's goal."])


def misses_of_own_goal(proposal: Run, design: StoredDesign, loop: Loop) -> list[str]:
    """Flags or a what-if may have loosened the goal that the gains were designed for."""
    wishes = wishes_of(loop.full_goal, proposal.family(), structure_of(loop, proposal.found))
    goal, reached, misses = spelled_out(loop.full_goal, wishes), design.new.predicted, []
    for entry in ENTRIES:
        if (limit := getattr(goal, entry)) is not None and reached[entry] > limit:
            source = f"the style {goal.style}" if entry in wishes else "the file"
            misses.append(f"{entry} is {rounded(reached[entry], 4)}, and {source} allows {limit:g}")
    pid = design.new.gains
    kind = "p" + "i" * (pid.ti < float("inf")) + "d" * bool(pid.td)
    if kind != goal.controller and (kind, goal.controller) != ("pi", "pid"):
        misses.append(f"controller is {kind}, and the goal asks for {goal.controller}")
    return misses
