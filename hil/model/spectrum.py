"""The rightmost roots of a quasi-polynomial, by Chebyshev collocation of each delay."""

import numpy as np

from hil.model.arrays import Complexes, Floats
from hil.model.quasi import Quasi

_NODES = 32
_TRUSTED_TURN, _TRUSTED_DECAY = 0.9 * _NODES, 14.0  # of s times the delay


def rightmost_roots(quasi: Quasi, count: int = 6) -> list[complex]:
    """Rightmost first, and of a pair only the one above the real axis. No term may outrank the first."""
    quasi = quasi.delayed(-quasi.terms[0][0])
    longest = quasi.longest_delay
    if not longest:
        roots = np.roots(quasi.terms[0][1]).astype(complex)
    else:
        roots = np.linalg.eigvals(_generator(quasi)).astype(complex) / longest
        scaled = roots * longest
        resolved = (np.abs(scaled.imag) < _TRUSTED_TURN) & (scaled.real > -_TRUSTED_DECAY)
        roots = _polished(quasi, roots[resolved | (scaled.real > _TRUSTED_DECAY)])
    # Rounding splits a multiple real root into a small star.
    roots = np.where(np.abs(roots.imag) < 1e-4 * np.abs(roots), roots.real, roots)
    return sorted(map(complex, roots[roots.imag >= 0]), key=lambda root: -root.real)[:count]


def _generator(quasi: Quasi) -> Floats:
    """The state is the first term's companion form, and then a line of nodes for each delayed term."""
    unit, (_, head) = quasi.longest_delay, quasi.terms[0]
    order = len(head) - 1

    def scaled(coefficients: tuple[float, ...]) -> Floats:
        """Lowest power first, with the longest delay as the unit of time."""
        padded = np.pad(coefficients[::-1], (0, order + 1 - len(coefficients)))
        return np.asarray(padded / head[0] * unit ** np.arange(order, -1, -1.0))

    size = order + _NODES * (len(quasi.terms) - 1)
    highest = np.zeros(size)  # the highest derivative, in terms of the state
    highest[:order] = -scaled(head)[:-1]
    highest[order + _NODES - 1 :: _NODES] = -1
    derivatives = np.vstack([np.eye(order, size), highest])
    matrix, slopes = np.zeros((size, size)), _differentiation()
    matrix[:order] = derivatives[1:]
    for k, (delay, coefficients) in enumerate(quasi.terms[1:]):
        line = slice(order + k * _NODES, order + (k + 1) * _NODES)
        matrix[line] = np.outer(slopes[1:, 0], scaled(coefficients) @ derivatives) * unit / delay
        matrix[line, line] += slopes[1:, 1:] * unit / delay
    return matrix


def _differentiation() -> Floats:
    """On Chebyshev nodes that run from 0 to -1."""
    nodes = (np.cos(np.pi * np.arange(_NODES + 1) / _NODES) - 1) / 2
    weights = (-1.0) ** np.arange(_NODES + 1)
    weights[[0, -1]] *= 2
    slopes = np.outer(weights, 1 / weights) / (nodes[:, None] - nodes + np.eye(_NODES + 1))
    return np.asarray(slopes - np.diag(slopes.sum(axis=1)))


def _polished(quasi: Quasi, roots: Complexes) -> Complexes:
    """By Newton's method, in steps too small to reach another root."""
    slope = quasi.derivative()
    with np.errstate(all="ignore"):
        for _ in range(4):
            moved = roots - quasi(roots) / slope(roots)
            better = (np.abs(quasi(moved)) < np.abs(quasi(roots))) & (np.abs(moved / roots - 1) < 0.02)
            roots = np.where(better, moved, roots)
    return roots
