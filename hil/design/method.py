"""What a design method is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hil.design.compensators.controller import Compensator
from hil.design.gate import Gate
from hil.design.verdict import Judgement, Verdict
from hil.errors import InfeasibleError, InputError
from hil.model.law import Law

Settings = Mapping[str, Any]
Parser = Callable[[str], object]  # of a key's value; raises ValueError

NO_DEAD_TIME = "it needs a plant with some dead time, or with lags that act as such"
NO_ULTIMATE_POINT = "the plant's phase never falls through -180 degrees: it has no ultimate point"


class NotApplicableError(InfeasibleError):
    """The method does not suit this plant or these settings. The message gives the reason and the range."""


def refuse_pd(gate: Gate, *, gives_pi: bool = False) -> None:
    if gate.goal.controller == "pd":
        only_pi = "it gives a PI, so the controller must be pi or pid"
        raise NotApplicableError(only_pi if gives_pi else "it has rules for PI and PID only")


@dataclass(frozen=True)
class JudgedCompensator:
    compensator: Compensator
    sample_time: float  # 0 for a continuous one
    judgement: Judgement

    @property
    def law(self) -> Law:
        """Without the hold of its output."""
        return self.compensator.law(self.sample_time)


@dataclass(frozen=True)
class Proposal:
    verdict: Verdict
    details: dict[str, Any] = field(default_factory=dict)  # the method's own figures, fit for JSON
    notes: tuple[str, ...] = ()
    compensator: JudgedCompensator | None = None  # which the gains of `verdict` approximate

    @property
    def meets_goal(self) -> bool:
        return self.verdict.passed or bool(self.compensator and self.compensator.judgement.passed)


@dataclass(frozen=True)
class Method:
    propose: Callable[[Gate, Settings], Proposal]
    keys: Mapping[str, Parser] = field(default_factory=dict)
    optional_keys: frozenset[str] = frozenset()  # those with a default, which nothing searches for
    is_rule: bool = True  # with its keys set, it gives its gains whatever the goal

    def parse(self, name: str, given: Mapping[str, float | str]) -> Settings:
        settings = {}
        for key, value in given.items():
            if key not in self.keys:
                known = f"its keys are {', '.join(self.keys)}" if self.keys else "it has none"
                raise InputError(f"the method {name} has no key {key!r}; {known}")
            try:
                settings[key] = self.keys[key](str(value))
            except ValueError as error:
                raise InputError(f"{key} = {value!r} for the method {name}: {error}") from None
        return settings

    def is_determined_by(self, given: Mapping[str, object]) -> bool:
        return self.is_rule and set(self.keys) - self.optional_keys <= set(given)


def number_within(low: float, high: float) -> Parser:
    def parse(text: str) -> float:
        try:
            if low <= float(text) <= high:
                return float(text)
        except ValueError:
            pass
        raise ValueError(f"it must be a number from {low:g} to {high:g}")

    return parse
