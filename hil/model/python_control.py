"""To and from python-control, which is optional and knows dead time only as a Pade approximation."""

from functools import reduce
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.model.quasi import Quasi

MAX_PADE_ORDER = 20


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
