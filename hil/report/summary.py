"""The opening of a report: what was done, what it changes, where the gains are, and what is left to do."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from drivers.device import MANUAL
from hil.errors import Status
from hil.report.subject import Subject
from hil.results.comparison import trade_off
from hil.results.words import duration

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
    "infeasible": "Loosen the goal. The command hil design --run {run} tries another without a new test.",
    "rolled_back": "See how the trial went, put right the cause, and tune again.",
    "needs_attention": "Go to the loop now, and check its mode, its output and its gains.",
}
_SUCCESSES = ("ok", "proposed", "applied")


@dataclass(frozen=True)
class Summary:
    title: str
    tone: Literal["good", "poor", "bad"]
    answers: dict[str, str]  # by what a reader asks; an empty one is left out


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
        "No gains were written: it has its old ones.",
    )
    return Fate(f"{name} gains, not written", kept, name, sentence)


def summary(subject: Subject) -> Summary:
    run = subject.run
    reason = run.reason or ""
    answers = {
        "What was done": _done(subject),
        "Why it ended so": reason[:1].upper() + reason[1:],
        "Better and worse": _better_and_worse(subject),
        "In the device": fate(subject).sentence,
        "Left to do": _left_to_do(subject),
    }
    if run.status == "ok":
        answers["What was done"] += " " + answers.pop("Why it ended so")
    if run.status == "needs_attention":
        return Summary(_title(subject), "bad", answers)
    return Summary(_title(subject), "good" if run.status in _SUCCESSES else "poor", answers)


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
    has_ended = run.status in _SUCCESSES
    sentences = [
        {
            "tune": f"hil tested {loop} {points}." if count else f"hil did not complete a test of {loop}.",
            "design": f"hil worked from an earlier test of {loop} {points}, and did not touch the plant.",
            "apply": f"hil took up the gains that an earlier run proposed for {loop}.",
            "rollback": f"hil {'undid' if has_ended else 'set out to undo'} the last change of gains on {loop}.",
            "control": f"hil {'controlled' if run.control else 'set out to control'} {loop} from a computer.",
        }.get(run.command, f"hil ran {run.command} on {loop}.")
    ]
    if (design := run.design) and run.command in ("tune", "design"):
        style = f" in the {design.goal['style']} style" if design.goal.get("style") else ""
        if not design.new.misses:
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
    words = trade_off(old, subject.nominal(design.new), subject.loop.out_unit)
    if run.status == "rolled_back":
        return f"Nothing has changed. The trial did not bear out the prediction, which was this. {words}"
    if design.new.misses:
        return f"This is predicted for the PID that comes nearest to the goal. {words}"
    return words if run.status in _SUCCESSES else f"This was predicted for gains that are not in use. {words}"


def _left_to_do(subject: Subject) -> str:
    run, has_pid = subject.run, subject.loop.device.has_pid
    if run.status not in _SUCCESSES:
        return _NEXT[run.status].format(run=run.id)
    if run.status == "ok":
        return "Nothing."
    if run.emulated:
        return "Tune the real loop. Gains from an emulated plant are only a rehearsal."
    if _misses(subject) or not has_pid:
        return "To run this controller from a computer, use the command hil control."
    if run.status == "proposed":
        return f"Decide whether to use the gains. The command hil apply, with --run {run.id}, writes and tries them."
    in_manual = "The loop was found in manual and is still so: put it in automatic. "
    watch = "Watch the loop through its usual upsets. The command hil rollback brings the old gains back."
    return in_manual * (run.found.get("mode") == MANUAL) + watch
