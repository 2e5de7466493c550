"""To and from python-control, which is optional and knows dead time only as a Pade approximation."""

import math
from functools import reduce
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from hil.config.given_gains import TypedGains, TypedStructure
from hil.config.toml_file import validated
from hil.errors import InputError
from hil.model.expression import parse_plant
from hil.model.pid import Pid
from hil.model.quasi import Quasi

if TYPE_CHECKING:
    from control import LTI, TransferFunction
MAX_PADE_ORDER = 20


def as_expression(plant: "str | LTI", delay: float) -> str:
    text = plant if isinstance(plant, str) else expression_of(plant)
    if not (isinstance(delay, int | float) and 0 <= delay < math.inf):
        raise InputError("delay: it must be a number of seconds, zero or more")
    return f"({text})*exp(-{float(delay)!r}*s)" if delay else text


def to_control(
    system: Pid | str,
    *,
    path: Literal["feedback", "setpoint"] = "feedback",
    derivative_filter: float = 10.0,
    pade_order: int | None = None,
) -> "TransferFunction":
    """A plant expression, or one path of a PID, where u = setpoint r - feedback y. Needs python-control."""
    if isinstance(system, str):
        plant = parse_plant(system)
        return transfer_function(plant.numerator, plant.denominator, pade_order)
    law = validated(TypedStructure, {"derivative_filter": derivative_filter}).structure.law(
        TypedGains.checked(system)
    )
    if path not in ("feedback", "setpoint"):
        raise InputError('path: it must be "feedback" or "setpoint"')
    return transfer_function(law.back if path == "feedback" else law.ahead, law.below, None)


def expression_of(system: Any) -> str:
    """Of a continuous transfer function or state-space system with one input and one output."""
    if not type(system).__module__.startswith("control.") or not hasattr(system, "issiso"):
        raise InputError(f"a plant is an expression or a python-control system, not {type(system).__name__}")
    import control

    if not system.issiso() or system.isdtime(strict=True):
        raise InputError("the python-control system must be continuous, with one input and one output")
    try:
        ratio = control.tf(system)
    except (TypeError, ValueError):
        raise InputError(f"a {type(system).__name__} has no transfer function") from None
    above, below = (np.array(part[0][0], dtype=float) for part in (ratio.num, ratio.den))
    if isinstance(system, control.StateSpace) and above.size > 1 and below.size > 1:
        # The conversion leaves rounding where leading terms cancel.
        sizes = np.abs(above) * np.abs(np.roots(below)).max(initial=0.0) ** np.arange(above.size)[::-1]
        above = above[int(np.argmax(sizes > 1e-11 * sizes.max())) :]
    return "/".join(f"({Quasi.polynomial(part.tolist()).text(17)})" for part in (above, below))


def transfer_function(above: Quasi, below: Quasi, pade_order: int | None) -> Any:
    try:
        import control
    except ImportError:
        raise InputError("this needs python-control: pip install control") from None

    delays = sorted({delay for part in (above, below) for delay, _ in part.terms if delay})
    if delays and not 1 <= (pade_order or 0) <= MAX_PADE_ORDER:
        raise InputError(f"python-control has no dead time: give a pade_order from 1 to {MAX_PADE_ORDER}")
    pades = {delay: control.pade(delay, pade_order) for delay in delays}

    def cleared(quasi: Quasi) -> Any:
        """Times the denominator of every approximation."""
        terms = (
            reduce(np.polymul, (pades[each][each != delay] for each in delays), np.array(coefficients))
            for delay, coefficients in quasi.terms
        )
        return reduce(np.polyadd, terms)

    return control.tf(cleared(above), cleared(below))
