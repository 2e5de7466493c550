"""Looks for friction and play between the output and the plant."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from hil.identify.fit import Fit
from hil.identify.hypothesis import Hypothesis
from hil.identify.record import Record, correlation_length, noise_level
from hil.identify.regression import Regression, Solution
from hil.identify.search import Scope, Search

_WIDTHS = (0.03, 0.05, 0.07, 0.1, 0.13, 0.16, 0.2, 0.25, 0.32, 0.42)  # shares of the output's swing
_CONVINCING = 20.0  # twice the log-likelihood ratio
_LEAST_IMPROVEMENT = 0.85


def _backlash(position: float, demand: float, width: float) -> float:
    return min(max(position, demand - width / 2), demand + width / 2)


def _stiction(position: float, demand: float, width: float) -> float:
    return demand if abs(demand - position) > width else position


_FAULTS: dict[str, Callable[[float, float, float], float]] = {"backlash": _backlash, "stiction": _stiction}


def _undisturbed(record: Record, hypothesis: Hypothesis) -> Solution:
    """Without the loads and the drift, which may have soaked up what a valve did."""
    return Regression(record).refine(hypothesis.with_loads().having(drift=False), 4)


def valve_warning(fit: Fit) -> str | None:
    """A warning if the record is explained much better when the valve lags behind its demand."""
    record = fit.record.thinned(2000)
    hypothesis, swing = fit.solution.hypothesis, float(np.ptp(record.out))
    with np.errstate(all="ignore"):
        linear = Regression(record).refine(hypothesis, 4)
        # A bad valve may have led the fit to a wrong form, so a poor fit is not the only start.
        is_poor = linear.cost > 2 * record.pv.size * noise_level(linear.residual) ** 2
        if not is_poor and correlation_length(_undisturbed(record, hypothesis).residual) < 1.2:
            return None  # white noise is all that is left to explain
        trials = []
        for name, follow in _FAULTS.items():
            for share in _WIDTHS:
                positions = [record.resting_out]
                for demand in record.out.tolist():
                    positions.append(follow(positions[-1], demand, share * swing))
                moved = replace(record, out=np.array(positions[1:]), out_before=record.resting_out)
                regression = Regression(moved)
                starts = [hypothesis, *islice(Search(regression, Scope()).survey(), 2 * is_poor)]
                trials += [(regression.refine(start, 2), name, share * swing) for start in starts]
    best, name, width = min(trials, key=lambda trial: trial[0].cost)
    floor = record.pv.size * (0.01 * float(np.std(record.pv))) ** 2
    ratio = (best.cost + floor) / (linear.cost + floor)
    samples = best.residual.size / correlation_length(best.residual)
    if ratio > _LEAST_IMPROVEMENT or -samples * math.log(ratio) < _CONVINCING:
        return None
    return (
        f"The record looks like a sticking valve or backlash ({name} of about {width:.2g} output units). "
        "No gains can cure that: service the valve or its linkage, then tune again."
    )
