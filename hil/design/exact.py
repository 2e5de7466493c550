"""Design for a plant that is given, not measured: an expression, with intervals for its parameters."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hil.design.choice import Choice, choose, methods_for
from hil.design.gate import Gate, Realise
from hil.design.goal import Goal
from hil.design.method import NotApplicableError
from hil.errors import InfeasibleError
from hil.model.family import Member
from hil.model.intervals import IntervalPlant
from hil.model.pid import Structure

_MOST_ROUNDS = 4


def _is_fixed_rule(goal: Goal) -> bool:
    return goal.method != "auto" and methods_for(goal)[0][0].is_determined_by(goal.set)


def goal_at_desk(goal: Goal, typed: Collection[str]) -> Goal:
    """A named rule with nothing left to choose is held only to stability and to the entries in `typed`."""
    if _is_fixed_rule(goal) and "max_sensitivity" not in typed:
        return goal.model_copy(update={"max_sensitivity": None})
    return goal


def choose_for(
    plant: IntervalPlant, structure: Structure, goal: Goal, realise: Realise | None = None
) -> Choice:
    """Designs on the corners and judges throughout the intervals. A point that fails joins the corners."""
    family = [Member(each) for each in plant.corners().values()]
    everywhere = [Member(each) for each in plant.throughout().values()]
    for _ in range(_MOST_ROUNDS):
        try:
            choice = choose(family, structure, goal, realise)
        except NotApplicableError as error:
            raise InfeasibleError(str(error)) from None
        if len(everywhere) == 1 or not choice.verdict.stable:
            return choice
        with np.errstate(all="ignore"):
            verdict = Gate(everywhere, structure, goal).judge_as_is(choice.verdict.pid)
            if verdict.passed or not choice.verdict.passed or _is_fixed_rule(goal):
                break
            inner = [member for member in everywhere if member not in family] or everywhere
            family.append(max(inner, key=lambda m: Gate([m], structure, goal).judge_as_is(verdict.pid).rank))
    compared = choice.compared | {choice.method: verdict}
    return replace(choice, proposal=replace(choice.proposal, verdict=verdict), compared=compared)
