"""A transfer function with dead times as a state-space model, and its exact discretisation."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, matrix_balance

from firmware_sim.transfer import Term, Transfer

Array = NDArray[np.float64]

MAX_ORDER = 40
MAX_DELAYS = 16  # in the numerator, and again in the denominator


@dataclass(frozen=True)
class Realisation:
    """z' = dynamics z and y = readout z, where z stacks four groups:

    the states; the input at each of `input_delays`; the output at each of `state_delays`; and the slopes
    of those delayed outputs. Holding the last three in z makes one matrix product a whole step.
    """

    dynamics: Array
    readout: Array
    order: int
    input_delays: tuple[float, ...]
    state_delays: tuple[float, ...]

    def transition(self, seconds: float) -> Array:
        # A companion matrix spans many decades when the time constants do; balancing keeps its digits.
        balanced, (scale, _) = matrix_balance(self.dynamics * seconds, permute=False, separate=True)
        return np.asarray(expm(balanced) * scale[:, None] / scale, dtype=np.float64)


def realise(transfer: Transfer) -> Realisation:
    """The observer form of D0 y = sum of Nk u(t - Lk), less the sum of Dj y(t - Tj)."""
    inputs, feedbacks = _by_delay(transfer.numerator), _by_delay(transfer.denominator)
    if not feedbacks:
        raise ValueError("the plant's denominator is zero")
    shift = min(feedbacks)
    principal = feedbacks.pop(shift)
    order = len(principal) - 1
    if order > MAX_ORDER:
        raise ValueError(f"the plant is of order {order}; the emulator takes at most {MAX_ORDER}")
    if any(delay < shift - 1e-12 for delay in inputs):
        raise ValueError("the plant has a negative dead time: it would answer before it is driven")
    if any(len(polynomial) > order + 1 for polynomial in inputs.values()):
        raise ValueError("the plant has more zeros than poles, so its step response is infinite")
    if any(len(polynomial) > order for polynomial in feedbacks.values()):
        raise ValueError("the highest power of s in the plant's denominator must have no dead time")

    monic = principal[1:] / principal[0]
    first_slope = order + len(inputs) + len(feedbacks)
    size = first_slope + len(feedbacks)
    dynamics, readout = np.zeros((size, size)), np.zeros(size)
    if order:
        dynamics[:order, :order] = np.eye(order, k=1)
        dynamics[:order, 0] = -monic
        readout[0] = 1.0
    sources = [*inputs.values(), *(-polynomial for polynomial in feedbacks.values())]
    for column, polynomial in enumerate(sources, start=order):
        padded = np.pad(polynomial, (order + 1 - len(polynomial), 0)) / principal[0]
        readout[column] = padded[0]
        dynamics[:order, column] = padded[1:] - padded[0] * monic
    for slope in range(first_slope, size):
        dynamics[slope - len(feedbacks), slope] = 1.0
    return Realisation(
        dynamics,
        readout,
        order,
        input_delays=tuple(max(delay - shift, 0.0) for delay in inputs),
        state_delays=tuple(delay - shift for delay in feedbacks),
    )


def _by_delay(terms: tuple[Term, ...]) -> dict[float, Array]:
    """The non-zero polynomial at each delay, without leading zeros."""
    sums: dict[float, Array] = {}
    for delay, coefficients in terms:
        if not all(map(math.isfinite, (delay, *coefficients))):
            raise ValueError("the plant has a coefficient or dead time that is not finite")
        sums[delay] = np.asarray(np.polyadd(sums.get(delay, [0.0]), coefficients), dtype=np.float64)
    if len(sums) > MAX_DELAYS:
        raise ValueError(f"the plant has {len(sums)} dead times; the emulator takes at most {MAX_DELAYS}")
    return {delay: np.trim_zeros(total, "f") for delay, total in sums.items() if total.any()}
