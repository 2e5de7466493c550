"""Where the roots of a quasi-polynomial lie, with exact delays."""

import numpy as np

from hil.model.arrays import Complexes, Floats
from hil.model.quasi import Quasi

MANY = 1000  # stands for an endless chain of roots
_MOST_TURNS = 3000


def count_right_of(quasi: Quasi, abscissa: float) -> int:
    """The number of roots whose real part exceeds `abscissa`, by the argument principle."""
    first_delay, coefficients = quasi.terms[0]
    own_roots = np.roots(coefficients).astype(complex)
    own_count = int(np.sum(own_roots.real > abscissa))
    if len(quasi.terms) == 1:
        return own_count
    head, rest = Quasi.polynomial(coefficients), Quasi(quasi.terms[1:]).delayed(-first_delay)
    at_infinity = sum(abs(c[0]) * np.exp(-d * abscissa) for d, c in rest.terms if len(c) == len(coefficients))
    if rest.degree > head.degree or at_infinity >= abs(coefficients[0]):
        return MANY

    # quasi / head = 1 + rest / head can wind only where the second part may reach 1.
    omega = _survey(quasi, own_roots, abscissa)
    s = abscissa + 1j * omega
    reach = sum(np.abs(Quasi((term,))(s)) for term in rest.terms) / np.abs(head(s))
    winding = np.flatnonzero(reach >= 1)
    if winding.size == 0:
        return own_count
    top = omega[min(winding[-1] + 1, omega.size - 1)]
    turns = top * rest.longest_delay / (2 * np.pi)
    if turns > _MOST_TURNS:
        return MANY
    omega = np.union1d(omega[omega <= top], np.linspace(0, top, int(16 * turns) + 2))
    for _ in range(40):
        s = abscissa + 1j * omega
        ratio = 1 + rest(s) / head(s)
        steps = np.angle(ratio[1:] * ratio[:-1].conj())
        coarse = np.flatnonzero(np.abs(steps) > 1)
        if coarse.size == 0:
            break
        omega = np.union1d(omega, (omega[coarse] + omega[coarse + 1]) / 2)
    return own_count - round(float(steps.sum() - np.angle(ratio[-1])) / np.pi)


def _survey(quasi: Quasi, own_roots: Complexes, abscissa: float) -> Floats:
    """Frequencies that resolve the magnitude of every term, sharp resonances included."""
    sizes = root_sizes(quasi)
    low = min(sizes.min() / 1e3, abs(abscissa) / 10 or np.inf)
    high = sizes.max() * 1e4
    sweep = np.geomspace(low, high, int(25 * np.log10(high / low)))
    return np.union1d(np.append(sweep, 0.0), around_resonances(own_roots - abscissa))


def around_resonances(roots: Complexes) -> Floats:
    """Frequencies that step evenly through the phase swing of each lightly damped root."""
    sharp = roots[(roots.imag > 0) & (np.abs(roots.real) < 0.2 * roots.imag)]
    widths = np.maximum(np.abs(sharp.real), 1e-9 * sharp.imag)
    omega: Floats = (sharp.imag[:, None] + widths[:, None] * np.tan(np.linspace(-1.5, 1.5, 40))).ravel()
    return omega[omega > 0]


def root_sizes(*quasis: Quasi) -> Floats:
    """The frequencies at which something happens: each term's roots and each delay's inverse."""
    terms = [term for quasi in quasis for term in quasi.terms]
    sizes = [abs(root) for _, coefficients in terms for root in np.roots(coefficients) if root]
    return np.array(sizes + [1 / delay for delay, _ in terms if delay > 0] or [1.0])
