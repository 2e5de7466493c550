"""The performance portrait: the class and the IAE of every loop on a grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.design.portraits.poles import root_weights, stability_limit, stable
from hil.design.portraits.shapes import classes, setpoint_flaws
from hil.design.portraits.traces import Traces
from hil.model.arrays import Floats

_BATCH = 256  # loops whose traces fit in a processor's cache


@dataclass(frozen=True)
class Portrait:
    """Grids are [omega_f, omega_c], for Ks = Td = 1. An unstable cell has infinite flaws and IAE."""

    omega_c: Floats
    omega_f: Floats
    flaws: Floats  # one grid for each of the three tests
    iae: Floats

    def classes(self, eps: float) -> np.ndarray:
        """The narrowest `Shape` of each cell."""
        return classes(self.flaws, eps)


def portrait(omega_c: Floats, omega_f: Floats, weight: float | None = None) -> Portrait:
    """Of a set-point step. With no `weight`, each cell has that of its leftmost real root."""
    if not all(np.all(np.isfinite(axis) & (axis > 0)) for axis in (omega_c, omega_f)):
        raise ValueError("omega_c and omega_f must be positive and finite")
    across, up = (grid.ravel() for grid in np.meshgrid(omega_c, omega_f))
    weights = root_weights(across, up)[0] if weight is None else np.full(up.size, float(weight))
    found, cells = np.full((4, up.size), np.inf), np.flatnonzero(stable(across, up))
    # A batch runs until its slowest loop has settled, so loops of like speed go together.
    limit = np.tile(np.maximum(stability_limit(omega_c), 1e-9), omega_f.size)
    decay = np.minimum(up, (1 - up / limit) * across * (1.58 - across) / 3)
    cells = cells[np.argsort(decay[cells])]
    for start in range(0, cells.size, _BATCH):
        batch = cells[start : start + _BATCH]
        traces = Traces.of(across[batch], up[batch])
        found[:3, batch] = setpoint_flaws(traces, weights[batch])
        found[3, batch] = traces.setpoint_iae(weights[batch])
    grids = found.reshape(4, omega_f.size, omega_c.size)
    return Portrait(omega_c, omega_f, grids[:3], grids[3])


def portrait_around(details: Mapping[str, Any], size: int) -> Portrait:
    """The portrait on which to draw `details["trapezoid"]` of a proposal, with the weight that it uses."""
    reach, shares = 1.8 * np.max(details["trapezoid"], axis=0), np.arange(1.0, size + 1) / size
    return portrait(reach[0] * shares, reach[1] * shares, details["weight"])
