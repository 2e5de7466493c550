"""Design for a plant that is given, not measured: an expression, with intervals for its parameters."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hil.design.choice import Choice, choose, methods_for
from hil.design.gate import Gate, Realise
from hil.design.goal import Goal
from hil.design.method import Proposal
from hil.design.verdict import Judgement
from hil.model.family import Family, Member
from hil.model.intervals import IntervalPlant
from hil.model.pid import Structure

_MOST_ROUNDS = 4


def is_fixed_rule(goal: Goal) -> bool:
    return goal.method != "auto" and methods_for(goal)[goal.method][0].is_determined_by(goal.set)


def goal_without_experiment(goal: Goal, typed: Collection[str]) -> Goal:
    """A named rule with nothing left to choose is held only to stability and to the entries in `typed`."""
    if is_fixed_rule(goal) and not goal.style and "max_sensitivity" not in typed:
        return goal.model_copy(update={"max_sensitivity": None})
    return goal


def choose_for(
    plant: IntervalPlant,
    structure: Structure,
    goal: Goal,
    realise: Realise | None = None,
    sample_time: float | None = None,
) -> Choice:
    """Designs on the corners and judges throughout the intervals. A point that fails joins the corners."""
    family = [Member(each) for each in plant.corners().values()]
    everywhere = [Member(each) for each in plant.throughout().values()]

    def judged_on(members: Family, proposal: Proposal) -> Proposal:
        gate = Gate(members, structure, choice.goal, sample_time=sample_time)
        if proposal.verdict.stable:
            proposal = replace(proposal, verdict=gate.judge_as_is(proposal.verdict.pid))
        if judged := proposal.compensator:
            judgement = gate.on_this_computer().judge_law(judged.law)
            proposal = replace(proposal, compensator=replace(judged, judgement=judgement))
        return proposal

    for _ in range(_MOST_ROUNDS):
        choice = choose(family, structure, goal, realise, sample_time)
        if len(everywhere) == 1 or not any(each.stable for each in _judgements(choice.proposal)):
            return choice
        with np.errstate(all="ignore"):
            proposal = judged_on(everywhere, choice.proposal)
            pairs = zip(_judgements(choice.proposal), _judgements(proposal), strict=True)
            lost = [k for k, (before, after) in enumerate(pairs) if before.passed and not after.passed]
            if not lost or is_fixed_rule(goal):
                break
            inner = [member for member in everywhere if member not in family] or everywhere
            family.append(max(inner, key=lambda m: _judgements(judged_on([m], proposal))[lost[0]].rank))
    return replace(choice, proposal=proposal, compared=choice.compared | {choice.method: proposal.verdict})


def _judgements(proposal: Proposal) -> list[Judgement]:
    return [proposal.verdict, *([proposal.compensator.judgement] if proposal.compensator else [])]
