"""Designs for a style. Its entries are wishes, which give way where they cannot all be met."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from hil.design.gate import Gate
from hil.design.goal import USUAL_SENSITIVITY, Controller, Goal
from hil.design.method import Method, NotApplicableError, Proposal, Settings
from hil.design.methods import optimal
from hil.design.rounding import significant
from hil.design.styles import derivative_cut
from hil.design.verdict import Verdict

_IN_ORDER = ("max_sensitivity", "output_noise", "overshoot")  # of importance
# The very least of an entry takes an endless integral time, so a wish that is out of reach stops short of it.
_BEYOND_THE_LEAST = 1.05  # the factor on the least peak sensitivity that a plant allows
_MOST_PRICE = 2.0  # the factor on the load error that coming nearer to a wish may cost
_CLEARLY_NEARER = 0.15  # of the gate's excess


class Reached(NamedTuple):
    gate: Gate  # its goal holds each wish as far as it was reached
    proposal: Proposal


class StyleSearch:
    def __init__(self, gate: Gate, wishes: dict[str, float], method: Method, settings: Settings) -> None:
        """The gate's goal has the wishes spelled out."""
        self._gate, self._wishes, self._method, self._settings = gate, wishes, method, settings
        self._is_free = method is optimal.METHOD  # a rule has few gains to offer, and no steps between them

    def best(self, goal: Goal) -> Reached:
        """`goal` is as it was given. Raises NotApplicableError."""
        cut = derivative_cut(goal)
        has_choice = goal.controller == "pid" and (cut != 0 or self._is_free)
        found = self._pi_or_pid(cut) if has_choice else self._nearest(goal.controller)
        if found is None:  # what is required cannot be met, and the method says how near it comes
            *_, loosest = self._loosened(self._gate.asking(controller=goal.controller))
            return Reached(loosest, self._method.propose(loosest, self._settings))
        return found

    def _pi_or_pid(self, cut: float | None) -> Reached | None:
        pi = self._nearest("pi")
        if pi is None:
            return self._nearest("pid")
        verdict, short = pi.proposal.verdict, self._shortfall(pi)
        if cut is None and verdict.max_sensitivity <= max(USUAL_SENSITIVITY, self._sensitivity):
            return pi
        worthwhile = (1 - max(cut or 0.0, optimal.LEAST_DERIVATIVE_CUT)) * verdict.cost
        pid = self._nearest("pid", math.inf if short else worthwhile)
        if pid is None:
            return pi
        its_short = self._shortfall(pid)
        if bool(its_short) != bool(short) or abs(its_short - short) > _CLEARLY_NEARER:
            return pid if its_short < short else pi
        return pid if pid.proposal.verdict.cost <= worthwhile else pi

    @property
    def _sensitivity(self) -> float:
        return self._gate.goal.max_sensitivity or math.inf

    def _shortfall(self, found: Reached) -> float:
        return self._gate.held_to_goal(found.proposal.verdict).excess

    def _nearest(self, controller: Controller, most_cost: float = math.inf) -> Reached | None:
        """It starts from the loosest goal that it needs, which is quick, and tightens one wish at a time."""
        attempts = map(self._attempt, self._loosened(self._gate.asking(controller=controller)))
        found = next(filter(None, attempts), None)
        for entry in filter(self._wishes.__contains__, _IN_ORDER):
            if found is None or (self._is_free and found.proposal.verdict.cost > most_cost):
                return None
            found = self._tightened(found, entry)
        return found

    def _loosened(self, gate: Gate) -> Iterator[Gate]:
        """Robustness gives way last: to that of a goal with no style, and further only if the plant must."""
        if "overshoot" in self._wishes:
            gate = gate.asking(overshoot=None)
        yield gate
        if "output_noise" in self._wishes:
            yield (gate := gate.asking(output_noise=None))
        if "max_sensitivity" not in self._wishes:
            return
        if self._sensitivity < USUAL_SENSITIVITY:
            yield (gate := gate.asking(max_sensitivity=USUAL_SENSITIVITY))
        bare = gate.asking(overshoot=None, settling_time=None, output_noise=None)
        least = optimal.optimise(bare, gate.goal.controller)
        if least and least.stable and not least.passed:
            yield gate.asking(max_sensitivity=_rounded_up(_BEYOND_THE_LEAST * least.max_sensitivity))

    def _attempt(self, gate: Gate) -> Reached | None:
        if self._is_free:
            verdict = optimal.optimise(gate, gate.goal.controller)
            return _reached(gate, verdict) if verdict and verdict.passed else None
        with suppress(NotApplicableError):
            if (proposal := self._method.propose(gate, self._settings)).meets_goal:
                return Reached(gate, proposal)
        return None

    def _tightened(self, found: Reached, entry: str) -> Reached:
        wish, verdict = self._wishes[entry], found.proposal.verdict
        if (limit := getattr(found.gate.goal, entry)) == wish:
            return found
        wished = found.gate.asking(**{entry: wish})
        if verdict.passed and getattr(verdict, entry) <= wish:
            return Reached(wished, found.proposal)
        if entry == "max_sensitivity" and limit > USUAL_SENSITIVITY:
            return found  # which is as near as the plant allows
        if met := self._attempt(wished):
            return met
        if not self._is_free:
            return found
        nearest = optimal.tightened(found.gate, verdict, entry, wish, _MOST_PRICE * verdict.cost)
        return _reached(
            found.gate.asking(**{entry: max(_rounded_up(getattr(nearest, entry)), wish)}), nearest
        )


def _rounded_up(value: float) -> float:
    return significant(1.005 * value)


def _reached(gate: Gate, verdict: Verdict) -> Reached:
    return Reached(gate, optimal.proposal_of(gate, verdict))
