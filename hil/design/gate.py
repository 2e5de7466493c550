"""Judges gains on every member of a family, as the device will really run them."""

import copy
import heapq
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hil.design.goal import ENTRIES, Goal
from hil.design.rounding import weight
from hil.design.verdict import Judgement, Rank, Verdict
from hil.model.arrays import Floats
from hil.model.family import Family
from hil.model.laplace import Inversion
from hil.model.law import Law
from hil.model.loop import SETTLING_BAND, Loops, load_area
from hil.model.measures import settling_time
from hil.model.pid import Pid, Structure

# The sensitivity goal must hold at the first number of standard deviations of the plant's uncertainty,
# and be exceeded by at most _TAIL_ALLOWANCE at the second.
_SIGMAS, _TAIL_SIGMAS, _TAIL_ALLOWANCE = 1.0, 3.5, 1.05
# Each further operating point is one more chance to be wrong, and shows that no model is more than local.
_FAMILY_SIGMAS = 3.0
# Its gain for the test's large moves is not quite that for small ones, however long the test.
_LOCAL_GAIN_SIGMA = 0.007
_STEP_SIGMAS = 2.0
_GAIN_SIGMA = 0.015  # a real step moves the plant off the point at which it was measured
_OVERSHOOT_RESOLUTION = 0.02  # percent; the inversion's own ripple lies below it
_DEFAULT_OVERSHOOT = 0.05  # where the goal is silent, a free set-point weight aims below this
_FINENESS = 2.0
_ROUND_WEIGHTS = np.arange(21) / 20
# A share of the sensitivity goal is robustness, and counts for more than the same share of speed.
_SENSITIVITY_WEIGHT = 3.0


class DoesNotFitError(Exception):
    """The device cannot hold these gains."""


Judged = TypeVar("Judged", bound=Judgement)
Realise = Callable[[Pid], Pid]  # to what the device would store; raises DoesNotFitError


def allowance(sigma: Floats, sigmas: float = _SIGMAS) -> Floats:
    """The factor on a sensitivity whose relative standard deviation is `sigma`."""
    return np.maximum(1 + sigmas * sigma, (1 + _TAIL_SIGMAS * sigma) / _TAIL_ALLOWANCE)


class Gate:
    def __init__(
        self,
        family: Family,
        structure: Structure,
        goal: Goal,
        realise: Realise | None = None,
        sample_time: float | None = None,
    ):
        """`sample_time` is that of a controller on this computer; by default the device's scan time."""
        self.sample_time = structure.scan_time if sample_time is None else sample_time
        self.family, self.structure, self.goal, self.realise = family, structure, goal, realise
        self.loops = Loops(family, structure)
        self._unscanned = replace(structure, scan_time=0.0)
        self.sign = family[0].plant.sign

    def asking(self, **entries: float | str | None) -> "Gate":
        """The same gate, with these entries of the goal changed."""
        other = copy.copy(self)
        other.goal = self.goal.model_copy(update=entries)
        return other

    def on_this_computer(self) -> "Gate":
        """The gate for a controller that acts once a sample, and that no register rounds."""
        return Gate(self.family, replace(self.structure, scan_time=self.sample_time), self.goal)

    def window(self, pid: Pid | Law) -> Inversion:
        return self.loops.window(pid, _FINENESS)

    def sensitivity(self, pid: Pid | Law) -> Floats:
        """The larger of |S| and |T| at each frequency, with the allowance for uncertainty."""
        structures, td = [self.structure], 0.0 if isinstance(pid, Law) else pid.td
        if td and self.structure.filter_time(td) > 1.02 * self._unscanned.filter_time(td):
            # Scanning blunts a fast derivative, but by how much is up to the firmware: do not count on it.
            structures.append(self._unscanned)
        sigmas, of_gain = (_SIGMAS, 0.0) if len(self.family) == 1 else (_FAMILY_SIGMAS, _LOCAL_GAIN_SIGMA)
        found = [self.loops.sensitivities(pid, structure, of_gain) for structure in structures]
        worst: Floats = np.max([each.size * allowance(each.sigma, sigmas) for each in found], axis=(0, 1, 2))
        return worst

    def _setpoint_envelope(self, pid: Pid | Law, window: Inversion) -> tuple[Floats, Floats]:
        """At each time, the furthest that the response may lie above its end, and from its end."""
        step = self.loops.setpoint(pid, window)
        final = np.maximum(np.abs(step.final), 1e-9)[:, None]
        error = (step.values - step.final[:, None]) / final
        sigma = _STEP_SIGMAS * self.loops.setpoint_sigma(pid, window, _GAIN_SIGMA) / final
        return (error + sigma).max(axis=0), (np.abs(error) + sigma).max(axis=0)

    def frequency_excesses(self, pid: Pid | Law) -> Floats:
        """Smooth measures that are positive where the goal is missed, for an optimiser."""
        parts = [np.array([-1.0])]
        if self.goal.max_sensitivity is not None:
            peaks = _binned(self.sensitivity(pid), 40)
            parts.append(_SENSITIVITY_WEIGHT * np.log(peaks / self.goal.max_sensitivity))
        if self.goal.output_noise is not None:
            parts.append(np.log([self.loops.output_noise(pid) / self.goal.output_noise + 1e-6]))
        return np.concatenate(parts)

    def time_excesses(self, pid: Pid, window: Inversion) -> Floats:
        """As `frequency_excesses`, for overshoot and settling."""
        parts = [np.array([-1.0])]
        if self.goal.shapes_setpoint_response:
            above, away = self._setpoint_envelope(pid, window)
            if self.goal.overshoot is not None:
                allowed = max(self.goal.overshoot, _OVERSHOOT_RESOLUTION) / 100
                parts.append((_binned(above, 24) - allowed) / max(allowed, 0.1))
            if self.goal.settling_time is not None:
                at_deadline = np.interp(self.goal.settling_time, window.times, away)
                late = np.append(at_deadline, away[window.times > self.goal.settling_time])
                parts.append((_binned(late, 24) - SETTLING_BAND) / 0.2)
        return np.concatenate(parts)

    def bound(self, pid: Pid | Law) -> Rank:
        """No judgement ranks better: the load IAE is at least its net area, and the time entries only add."""
        return max(float(self.frequency_excesses(pid).max()), 0.0), abs(load_area(pid))

    def cost(self, pid: Pid | Law, window: Inversion) -> float:
        if math.isinf(load_area(pid)):
            return float(np.abs(self.loops.load(pid, window).final).max())
        return float(self.loops.load_iae(pid, window).max())

    def weighted(self, pid: Pid) -> Pid:
        """With the weights that the device has, where they are not the designer's to choose."""
        b, c = self.structure.b, self.structure.c
        return replace(pid, b=pid.b if b is None else b, c=pid.c if c is None else c)

    def in_form(self, pid: Pid) -> Pid:
        """A series PID has real zeros. The nearest one keeps kc and ti, and has the most td that it can."""
        return replace(pid, td=pid.ti / 4) if self.structure.series and 0 < pid.ti < 4 * pid.td else pid

    def stored(self, pid: Pid) -> Pid:
        pid = self.in_form(self.weighted(pid))
        return self.realise(pid) if self.realise else pid

    def judge(self, pid: Pid, *, choose_weight: bool = False) -> Verdict:
        """Of new gains: they are first rounded as the device would round them."""
        if choose_weight:
            pid = self.with_best_weight(self.weighted(pid))
        try:
            return self.judge_as_is(self.stored(pid))
        except DoesNotFitError as error:
            return Verdict(pid, misses=(f"the gains do not fit the device: {error}",))

    def judge_as_is(self, pid: Pid) -> Verdict:
        return Verdict(pid, **vars(self.judge_law(pid)))

    def judge_law(self, pid: Pid | Law) -> Judgement:
        """Of any linear controller. A Law comes without the hold of its output."""
        if not self.loops.stable(pid):
            return Judgement(misses=("the loop is not stable",))
        window = self.window(pid)
        above, away = self._setpoint_envelope(pid, window)
        overshoot = 100 * float(above.max())
        cost = self.cost(pid, window)
        measures = {
            "max_sensitivity": float(self.sensitivity(pid).max()),
            "overshoot": overshoot if overshoot > _OVERSHOOT_RESOLUTION else 0.0,
            "settling_time": settling_time(window.times, away),
            "output_noise": self.loops.output_noise(pid),
            "load_iae": cost if math.isfinite(load_area(pid)) else math.inf,
        }
        return self.held_to_goal(Judgement(**measures, cost=cost, misses=()))

    def held_to_goal(self, measured: Judged) -> Judged:
        """With the misses that the figures of a stable loop have under this gate's goal."""
        misses, excess = [], 0.0
        for name in ENTRIES:
            value, limit = getattr(measured, name), getattr(self.goal, name)
            if limit is not None and value > limit:
                misses.append(f"{name} is {value:.4g}, above the goal's {limit:g}")
                excess = max(excess, _excess(name, value, limit))
        return replace(measured, excess=excess, misses=tuple(misses))

    def load_peak(self, pid: Pid) -> float:
        """The largest error after a unit load, with the allowance for uncertainty."""
        window = self.loops.window(pid)
        sigma = _STEP_SIGMAS * self.loops.load_sigma(pid, window, _GAIN_SIGMA)
        return float((np.abs(self.loops.load(pid, window).values) + sigma).max())

    def with_best_weight(self, pid: Pid) -> Pid:
        """The set-point weight that follows a step most closely within the goal, if there is a choice."""
        if self.structure.b is not None or math.isinf(pid.ti) or not self.loops.stable(pid):
            return pid
        window = self.window(replace(pid, b=0.0))
        none, full = (self.loops.setpoint(replace(pid, b=b), window).values for b in (0.0, 1.0))
        # Its own weight serves only where no round one does, as between narrow limits.
        weights = np.append(_ROUND_WEIGHTS, weight(min(max(pid.b, 0), 1)))
        errors = [none + b * (full - none) - 1 for b in weights]  # the response is affine in b
        allowed = _DEFAULT_OVERSHOOT if self.goal.overshoot is None else math.inf
        ranks = [(max(e.max() - allowed, 0), np.abs(e).sum(axis=1).max()) for e in errors]
        ranks[-1] = math.inf, math.inf
        excesses = {}
        for k in sorted(range(len(weights)), key=ranks.__getitem__):
            candidate = replace(pid, b=float(weights[k]))
            # A weight that overshoots even without the allowance for uncertainty is not worth a closer look.
            if k and self.goal.overshoot is not None and 100 * errors[k].max() > self.goal.overshoot + 0.1:
                continue
            excesses[candidate] = self.time_excesses(candidate, window).max()
            if excesses[candidate] <= -1e-4:
                return candidate
        return min(excesses, key=excesses.__getitem__)

    def best(self, candidates: Iterable[Pid], *, choose_weight: bool = False, most: int = 40) -> Verdict:
        """The best verdict. Cheap bounds order the candidates, and at most `most` are simulated."""
        waiting = [(0.0, _least_cost(p), False, k, p) for k, p in enumerate(map(self.in_form, candidates))]
        heapq.heapify(waiting)
        best: Verdict | None = None
        while waiting and (best is None or (waiting[0][:2] < best.rank and most > 0)):
            _, least_cost, screened, k, pid = heapq.heappop(waiting)
            if not screened:
                excess = self.bound(pid)[0] if pid.usable else math.inf
                heapq.heappush(waiting, (excess, least_cost, True, k, pid))
                continue
            verdict = self.judge(pid, choose_weight=choose_weight)
            most -= verdict.stable
            if best is None or verdict.rank < best.rank:
                best = verdict
        if best is None:
            raise ValueError("there is no candidate to judge")
        return best


def _least_cost(pid: Pid) -> float:
    return abs(pid.ti / pid.kc) if pid.usable and math.isfinite(pid.ti) else 0.0


def _excess(name: str, value: float, limit: float) -> float:
    if name == "overshoot":
        return (value - limit) / max(limit, 10.0)
    return min(math.log(value / limit), 100.0) * (_SENSITIVITY_WEIGHT if name == "max_sensitivity" else 1.0)


def _binned(values: Floats, count: int) -> Floats:
    """The largest in each of `count` stretches, so that each peak is a constraint of its own."""
    return np.maximum.reduceat(values, np.linspace(0, values.size, count, endpoint=False).astype(int))
