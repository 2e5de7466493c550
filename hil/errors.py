"""The ways in which a command can end badly. The pytest plugin loads this, so it imports no driver."""

from typing import ClassVar, Literal

Status = Literal[
    "ok",
    "proposed",
    "applied",
    "refused",
    "unreachable",
    "aborted",
    "infeasible",
    "rolled_back",
    "needs_attention",
]

EXIT_CODES: dict[Status, int] = {
    "ok": 0,
    "proposed": 0,
    "applied": 0,
    "refused": 2,
    "unreachable": 3,
    "aborted": 4,
    "infeasible": 5,
    "rolled_back": 6,
    "needs_attention": 7,
}


class HilError(Exception):
    """Its message is fit for the user."""

    status: ClassVar[Status]


class InputError(HilError, ValueError):
    """A file, flag, value or starting state that cannot be used. The plant is untouched."""

    status = "refused"


class UnreachableError(HilError):
    status = "unreachable"


class AbortedError(HilError):
    status = "aborted"


class InfeasibleError(HilError):
    status = "infeasible"


class RolledBackError(HilError):
    status = "rolled_back"


class NeedsAttentionError(HilError):
    status = "needs_attention"


def capitalised(text: str) -> str:
    """A key such as sample_time or limits.pv keeps its spelling."""
    return text if {".", "_"} & set(text.partition(" ")[0].rstrip(".")) else text[:1].upper() + text[1:]
