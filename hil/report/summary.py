"""The opening of a report: what was done, what it changes, where the gains are, and what is left to do."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from drivers.device import MANUAL
from hil.errors import Status, capitalised
from hil.report.subject import Subject
from hil.results.comparison import trade_off
from hil.results.words import command_line, duration
from hil.store.run import TYPED

_TITLES: dict[Status, str] = {
    "ok": "Finished",
    "proposed": "New gains proposed",
    "applied": "New gains applied",
    "refused": "Refused",
    "unreachable": "The device did not answer",
    "aborted": "Stopped early",
    "infeasible": "The goal cannot be met",
    "rolled_back": "New gains rejected",
    "needs_attention": "The loop needs attention",
}
_NEXT: dict[Status, str] = {
    "refused": "Put right the cause that is given above, and run the command again.",
    "unreachable": "Check the connection to the device, and run the command again.",
    "aborted": "Put right the cause that is given above, and run the command again.",
    "infeasible": "Loosen the goal, and tune again.",
    "rolled_back": "See how the trial went, put right the cause, and tune again.",
    "needs_attention": "Go to the loop now, and check its mode, its output and its gains.",
}
_SUCCESSES = ("ok", "proposed", "applied")


@dataclass(frozen=True)
class Summary:
    title: str
    tone: Literal["good", "poor", "bad"]
    answers: dict[str, str]  # by what a reader asks; an empty one is left out
    command: str  # that the last answer leads up to


class Fate(NamedTuple):
    """What became of the run's gains."""

    title: str  # of their table
    found: str  # the heads of its columns
    new: str
    sentence: str


def fate(subject: Subject) -> Fate:
    """Only gains that were written and kept are said to be in the device."""
    run, kept = subject.run, "In the device"
    if not subject.loop.device.has_pid:
        sentence = "The device has no PID, so it holds no gains."
        return Fate(
            "Gains for a PID on this computer", "", "Nearest" if _misses(subject) else "New", sentence
        )
    if run.status == "needs_attention":
        sentence = "The loop is not as it was found. Read its gains from the device."
        return Fate("Gains: check which the device holds", "As found", "Intended", sentence)
    if run.status == "applied":
        return Fate("New gains, written to the device", "Old", "New", "The new gains were written, and kept.")
    if run.status == "ok" and run.command == "rollback":
        return Fate("Earlier gains, written back", "Before", "Restored", "The earlier gains are back.")
    if run.status == "rolled_back":
        return Fate("Rejected gains, not kept", kept, "Rejected", "The loop is back on its old gains.")
    if run.status == "aborted":
        sentence = "No new gains were kept: the device has its old ones."
        return Fate("Intended gains, not kept", kept, "Intended", sentence)
    name, sentence = (
        "Nearest" if _misses(subject) else "Proposed",
        "This run wrote no gains, so the old ones stay.",
    )
    return Fate(f"{name} gains, not written", kept, name, sentence)


def summary(subject: Subject) -> Summary:
    run = subject.run
    reason, (left_to_do, arguments) = run.reason or "", _left_to_do(subject)
    command = command_line("hil", *arguments) if arguments else ""
    answers = {
        "What was done": _done(subject),
        "Why it ended so": capitalised(reason),
        "Better and worse": _better_and_worse(subject),
        "In the device": fate(subject).sentence,
        "Left to do": left_to_do,
    }
    if run.status == "ok":
        answers["What was done"] += " " + answers.pop("Why it ended so")
    if run.status == "needs_attention":
        return Summary(_title(subject), "bad", answers, command)
    return Summary(_title(subject), "good" if run.status in _SUCCESSES else "poor", answers, command)


def _misses(subject: Subject) -> bool:
    return bool(subject.run.design and subject.run.design.new.misses)


def _title(subject: Subject) -> str:
    run = subject.run
    if run.status == "ok" and run.command == "rollback":
        return "Earlier gains restored"
    if run.status == "applied" and not subject.loop.device.has_pid:
        return "New gains passed their trial"
    return (
        "A compensator is proposed" if run.status == "proposed" and _misses(subject) else _TITLES[run.status]
    )


def _done(subject: Subject) -> str:
    run, loop, count = subject.run, subject.loop.name, len(subject.points)
    points = f"at {count} operating points" if count > 1 else "at one operating point"
    origin = f"the trend file {run.trend_file}" if run.trend_file else f"an earlier test of {loop} {points}"
    undid = "undid" if run.status in _SUCCESSES else "tried to undo"
    sentences = [
        {
            "tune": f"hil tested {loop} {points}." if count else f"hil completed no test of {loop}.",
            "design": f"hil worked from {origin}, and did not touch the plant.",
            "identify": f"hil worked from {origin}, and only read the device.",
            "apply": f"hil took up the gains that an earlier run proposed for {loop}.",
            "rollback": f"hil {undid} the last change to the gains of {loop}.",
            "control": f"hil {'controlled' if run.control else 'tried to control'} {loop} from a computer.",
        }.get(run.command, f"hil ran {run.command} on {loop}.")
    ]
    if (design := run.design) and run.command in ("tune", "design", "identify"):
        style = f" in the {design.goal['style']} style" if design.goal.get("style") else ""
        is_short = any(design.new.predicted[key] > wish for key, wish in design.wishes.items())
        if design.method == TYPED:
            sentences.append("The gains were typed, and meet the goal.")
        elif not design.new.misses and is_short:
            sentences.append(
                f"It found gains that come as near to the {design.goal['style']} style as it could."
            )
        elif not design.new.misses:
            sentences.append(f"It found gains{style} that meet the goal.")
        elif design.meets_goal:
            sentences.append("A dead-time compensator meets the goal; the PID nearest to it does not.")
        else:
            sentences.append(f"It found no gains{style} that meet the goal.")
    if run.status == "applied":
        sentences.append("They passed a trial on the plant.")
    if run.plant_time:
        in_manual = f", with {duration(run.manual_time)} in manual" if run.manual_time else ""
        sentences.append(f"This took {duration(run.plant_time)}{in_manual}.")
    return " ".join(sentences + ["The plant was emulated: no real device was touched."] * run.emulated)


def _better_and_worse(subject: Subject) -> str:
    run, design = subject.run, subject.run.design
    if design is None or not subject.points or run.command == "control":
        return ""
    old = subject.nominal(design.old) if design.old and design.old.gains.usable else None
    name = "the nearest gains" if design.new.misses else "the new gains"
    words = trade_off(old, subject.nominal(design.new), subject.loop.out_unit, name)
    if run.status == "rolled_back":
        return "Nothing has changed. The figures below are predictions, and no trial confirmed them."
    return words if run.status in _SUCCESSES else f"Only a prediction: {words[0].lower()}{words[1:]}"


def _left_to_do(subject: Subject) -> tuple[str, list[str]]:
    """In words, and the arguments of the command that they lead up to."""
    run, loop_file = subject.run, subject.run.loop_file or "LOOP"
    if run.status == "infeasible" and run.points:
        return "Loosen the goal. That needs no new test: add its flags to", ["design", "--run", run.id]
    if run.status not in _SUCCESSES:
        return _NEXT[run.status], []
    if run.status == "ok":
        return "Nothing.", []
    if run.emulated:
        return "Tune the real loop. Gains from an emulated plant are only a rehearsal.", []
    if _misses(subject) or not subject.loop.device.has_pid:
        return "Run the controller from a computer:", ["control", loop_file, run.id]
    if run.status == "proposed":
        return "Decide whether to use the gains. To write and try them:", ["apply", loop_file, run.id]
    in_manual = "The loop was found in manual and is still so: put it in automatic. "
    watch = "Watch the loop through its usual upsets. To bring back the old gains:"
    return in_manual * (run.found.get("mode") == MANUAL) + watch, ["rollback", loop_file]
