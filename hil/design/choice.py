"""Runs the method that the goal names, or all that apply, and picks the best."""

import difflib
import math
from dataclasses import dataclass
from pkgutil import resolve_name

import numpy as np

from hil.design.concessions import StyleSearch
from hil.design.gate import Gate, Realise
from hil.design.goal import Goal
from hil.design.method import Method, NotApplicableError, Proposal, Settings
from hil.design.methods import METHODS, optimal
from hil.design.rounding import ROUNDING_PRICE
from hil.design.styles import spelled_out, wishes_of
from hil.design.verdict import Rank, Verdict
from hil.errors import InputError
from hil.model.family import Family
from hil.model.pid import Pid, Structure

_WORTH_A_SCHEDULE = 1.5  # load IAE with one PID, over that with a point's own
_METHODS: dict[str, Method] = {name: resolve_name(f"hil.design.methods.{at}") for name, at in METHODS.items()}


@dataclass(frozen=True)
class ScheduleEntry:
    point: str
    pid: Pid
    improvement: float  # load IAE with the common PID, over that with this one


@dataclass(frozen=True)
class Choice:
    method: str
    proposal: Proposal
    compared: dict[str, Verdict]
    skipped: dict[str, str]  # with the reason
    goal: Goal  # with every entry given, and each wish as far as it was reached
    wishes: dict[str, float]
    schedule: tuple[ScheduleEntry, ...] = ()

    @property
    def verdict(self) -> Verdict:
        return self.proposal.verdict


def methods_for(goal: Goal) -> dict[str, tuple[Method, Settings]]:
    """By name. Raises InputError for an unknown method or key."""
    if goal.method == "auto":
        if goal.set:
            key = next(iter(goal.set))
            owners = " or ".join(name for name, method in _METHODS.items() if key in method.keys)
            hint = f"; name the method {owners}, with --method or under [goal]" * bool(owners)
            raise InputError(f"the key {key!r} belongs to a named method, not to auto{hint}")
        return {name: (method, {}) for name, method in _METHODS.items()}
    if goal.method not in METHODS:
        near = difflib.get_close_matches(goal.method, ["auto", *METHODS], n=1)
        hint = f"did you mean {near[0]}?" if near else f"the methods are auto, {', '.join(METHODS)}"
        raise InputError(f"there is no method {goal.method!r}; {hint}")
    method = _METHODS[goal.method]
    return {goal.method: (method, method.parse(goal.method, goal.set))}


def choose(
    family: Family,
    structure: Structure,
    goal: Goal,
    realise: Realise | None = None,
    sample_time: float | None = None,
    *,
    with_schedule: bool = True,
) -> Choice:
    """Raises NotApplicableError if no method gives gains at all."""
    methods = methods_for(goal)
    if len({member.plant.sign for member in family}) > 1:
        raise NotApplicableError("the plant's gain changes sign within the family, so no one PID can serve")
    proposals, skipped, wishes = {}, {}, wishes_of(goal, family, structure)
    with np.errstate(all="ignore"):
        gate = Gate(family, structure, spelled_out(goal, wishes), realise, sample_time)
        for place, (name, (method, settings)) in enumerate(methods.items()):
            try:
                if goal.style and place == 0:  # the others are held to what the first has reached
                    gate, proposals[name] = StyleSearch(gate, wishes, method, settings).best(goal)
                else:
                    proposals[name] = method.propose(gate, settings)
            except NotApplicableError as error:
                skipped[name] = str(error)
        if not proposals:
            name, reason = next(iter(skipped.items()))
            raise NotApplicableError(f"the method {name} does not apply: {reason}")
        name = min(proposals, key=lambda name: _preference(name, proposals[name].verdict, gate.goal))
        best = proposals[name].verdict
        schedule = _schedule(gate, best) if with_schedule and "optimal" in proposals else ()
    compared = {name: proposal.verdict for name, proposal in proposals.items()}
    return Choice(name, proposals[name], compared, skipped, gate.goal, wishes, schedule)


def _preference(name: str, verdict: Verdict, goal: Goal) -> tuple[bool, Rank]:
    """Where no gains meet the goal, the nearest are robust ones, however slow.

    A rule does not take the place of the optimum only because its gains happen to round better.
    """
    excess, cost = verdict.rank
    cost *= 1 + ROUNDING_PRICE * (name != "optimal")
    return verdict.max_sensitivity > (goal.max_sensitivity or math.inf), (excess, cost)


def _schedule(gate: Gate, common: Verdict) -> tuple[ScheduleEntry, ...]:
    """One PID for each operating point, if that is much better than one for all, or the only way."""
    if len(gate.family) < 2 or not all(member.name for member in gate.family) or not common.stable:
        return ()
    entries = []
    for member in gate.family:
        alone = Gate([member], gate.structure, gate.goal, gate.realise)
        own = optimal.optimise(alone, "pi" if not common.pid.td else gate.goal.controller, thorough=False)
        if own is None or not own.passed:
            return ()
        entries.append(ScheduleEntry(member.name, own.pid, alone.judge_as_is(common.pid).cost / own.cost))
    worthwhile = not common.passed or max(entry.improvement for entry in entries) > _WORTH_A_SCHEDULE
    return tuple(entries) if worthwhile else ()
