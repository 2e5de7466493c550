"""The least worst-case load IAE under every entry of the goal: a grid, then a constrained search."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from hil.design.gate import DoesNotFitError, Gate
from hil.design.goal import Controller
from hil.design.knob_search import minimise
from hil.design.method import Method, NotApplicableError, Proposal, Settings
from hil.design.rounding import ROUNDING_PRICE
from hil.design.verdict import Verdict
from hil.model.arrays import Complexes, Floats
from hil.model.loop import Loops
from hil.model.pid import Pid

# The grid is in units of the ultimate frequency, and of the plant's gain there.
_GAINS = np.geomspace(0.004, 30, 36)
_INTEGRAL_TIMES = np.geomspace(0.3, 200, 11)
_DERIVATIVE_TIMES = np.array([0.1, 0.3, 0.5, 0.8, 1.2, 2.0, 3.5])
_LARGEST_GAIN = 100.0  # a plant without dead time would take any gain
_REACH = math.log(2.5)  # of one search, so that it cannot leap across a stability boundary
_MARGIN = 5e-4  # inside each limit, to survive rounding
_MOST_SEARCHES = 7
# Over the ultimate frequency. On an unstable plant, a wish that is out of reach would stretch it without end.
_LONGEST_TI = 100.0
_BISECTIONS = 6
LEAST_DERIVATIVE_CUT = 0.005  # of the load error; a derivative that saves less is left out

# Factors on kc, ti and td, which lead to the gains next to the optimum that a device can hold.
Factors = tuple[float, ...]
_LAST_DIGIT = (1, 0.997, 0.994, 0.99), (1, 1.003, 1.006, 1.01), (1, 0.995, 1.005)
_COARSE_REGISTERS = (1, 0.997, 0.99, 0.97, 0.94, 0.9, 0.8, 1.02), (1, 1.01, 1.04, 1.15), (1, 0.85, 1.15)


def propose(gate: Gate, settings: Settings) -> Proposal:
    # Dropping the derivative lies at infinity for a search in logarithms, so it is tried apart.
    controllers: list[Controller] = ["pid", "pi"] if gate.goal.controller == "pid" else [gate.goal.controller]
    found = [optimise(gate, each, thorough=each == gate.goal.controller) for each in controllers]
    if not any(found):
        raise NotApplicableError(f"no {gate.goal.controller.upper()} controller stabilises every plant")
    if gate.goal.shapes_setpoint_response and not any(verdict and verdict.passed for verdict in found):
        found = [_nearest(gate, controller) for controller in controllers]
    best = min(
        filter(None, found), key=lambda v: (v.excess, v.cost * (1 + LEAST_DERIVATIVE_CUT * bool(v.pid.td)))
    )
    return proposal_of(gate, best)


def proposal_of(gate: Gate, best: Verdict) -> Proposal:
    unbounded = abs(best.pid.kc) > 0.95 * _LARGEST_GAIN * _gain_unit(gate)
    note = "Nothing in this plant limits the gain. Give it its dead time, or the result means little."
    return Proposal(best, notes=(note,) if unbounded else ())


def optimise(gate: Gate, controller: Controller, *, thorough: bool = True) -> Verdict | None:
    """Overshoot and settling give the problem several minima; `thorough` looks for a second one."""
    verdicts, wanted = [], 2 if thorough and gate.goal.shapes_setpoint_response else 1
    for start in _starts(gate, controller):
        verdicts.append(searched_from(gate, start))
        if verdicts[-1].passed and len(verdicts) >= wanted:
            break
    return min(verdicts, key=lambda verdict: verdict.rank, default=None)


def _nearest(gate: Gate, controller: Controller) -> Verdict | None:
    """Robustness is kept. The settling time gives way first, and the overshoot only if it must."""
    loosened = gate.asking(overshoot=None, settling_time=None)
    met = optimise(loosened, controller)
    if met is None or not met.passed:
        return met and gate.judge_as_is(met.pid)
    for entry in ("overshoot", "settling_time"):
        if (wanted := getattr(gate.goal, entry)) is not None:
            met = tightened(loosened, met, entry, wanted)
            loosened = loosened.asking(**{entry: max(getattr(met, entry), wanted)})
    return gate.judge_as_is(met.pid)


def tightened(gate: Gate, met: Verdict, entry: str, wanted: float, most_cost: float = math.inf) -> Verdict:
    """From gains that meet the gate's goal, to those that also come nearest to `wanted` in one entry."""
    limit = failed = wanted
    for _ in range(_BISECTIONS):
        if getattr(met, entry) <= 1.03 * failed:
            break
        verdict = searched_from(gate.asking(**{entry: limit}), met.pid)
        met, failed = (verdict, failed) if verdict.passed and verdict.cost <= most_cost else (met, limit)
        limit = (failed + min(getattr(met, entry), 10 * failed + 100)) / 2
    return met


def searched_from(gate: Gate, start: Pid) -> Verdict:
    """The best gains near `start` that have the same terms."""
    controller: Controller = "pd" if math.isinf(start.ti) else "pid" if start.td else "pi"
    return _rounded(gate, _Search(gate, controller).run(start))


def _gain_unit(gate: Gate) -> float:
    return 1 / max(abs(plant.at(gate.loops.phase_crossover)) for plant in gate.loops.plants)


def _starts(gate: Gate, controller: Controller) -> Iterator[Pid]:
    """Up to three stable grid points, the most promising first, each with a longer integral time."""
    loops, unit = gate.loops, gate.sign * _gain_unit(gate)
    shapes = [
        Pid(unit, ti / loops.phase_crossover, td / loops.phase_crossover)
        for ti in ([math.inf] if controller == "pd" else _INTEGRAL_TIMES.tolist())
        for td in ([0.0] if controller == "pi" else _DERIVATIVE_TIMES.tolist())
        if not gate.structure.series or ti >= 4 * td
    ]
    controllers = np.array([gate.structure.feedback(shape, loops.s[::4]) for shape in shapes])
    peaks = np.max([_grid_peaks(controllers, loops, k) for k in range(len(loops.plants))], axis=0)
    limit = min(gate.goal.max_sensitivity or 2.0, 2.0)
    # The integral gain stands in for the IAE, and a long integral time spares it from oscillation.
    lengths = np.array([max(min(shape.ti * loops.phase_crossover, 1e3), 1.0) for shape in shapes])
    merit = np.log(_GAINS[:, None] / lengths) - 30 * np.log(np.maximum(peaks / limit, 1))
    shortest_ti, count, misses = 0.0, 0, 0
    first_weight = 1.0 if controller == "pd" else 0.5
    for index in np.argsort(-merit, axis=None)[: np.isfinite(merit).sum()]:
        gain, shape = divmod(int(index), len(shapes))
        pid = gate.weighted(replace(shapes[shape], kc=unit * float(_GAINS[gain]), b=first_weight))
        if pid.ti <= shortest_ti:
            continue
        if loops.stable(pid):
            yield pid
            shortest_ti, count = 2.5 * pid.ti, count + 1
        else:
            misses += 1
        if count == 3 or misses == 60:
            return


def _grid_peaks(controllers: Complexes, loops: Loops, member: int) -> Floats:
    """The larger of Ms and Mt for each gain and shape; infinite where the Nyquist plot looks unstable."""
    plant, loop = loops.plants[member], controllers * loops.response[member, ::4]
    gains = _GAINS[:, None, None].astype(np.float32)
    squared = gains**2 * (np.abs(loop) ** 2).clip(max=1e20).astype(np.float32)
    distance = 1 + 2 * gains * loop.real.clip(-1e10, 1e10).astype(np.float32) + squared
    peaks = np.sqrt((np.maximum(squared, 1) / (np.abs(distance) + 1e-9)).max(axis=2))
    # Each crossing of the unit circle adds or removes as many turns round -1 as the phase has made by then.
    phase = plant.phase(loops.omega[::4]) + np.angle(plant.sign * controllers)
    turns = np.floor((np.pi - phase) / (2 * np.pi)).astype(np.float32)
    outside = (squared > 1).astype(np.float32)
    encirclements = np.einsum("gsw,sw->gs", outside[..., :-1] - outside[..., 1:], turns[:, 1:])
    never_rises = (plant.unstable_poles > 0) & ~outside.any(axis=2)
    never_falls = (outside[..., -1] > 0) & (turns[:, -1] != 0)
    return np.where((encirclements != 0) | never_rises | never_falls, np.inf, peaks)


class _Search:
    def __init__(self, gate: Gate, controller: Controller) -> None:
        self.gate = gate
        self.names = {"pi": ["kc", "ti"], "pd": ["kc", "td"], "pid": ["kc", "ti", "td"]}[controller]
        has_free_weight = gate.structure.b is None and controller != "pd"
        self.weight_matters = has_free_weight and gate.goal.shapes_setpoint_response
        may_be_out_of_reach = gate.goal.style and any(plant.unstable_poles for plant in gate.loops.plants)
        self.longest_ti = _LONGEST_TI / gate.loops.phase_crossover if may_be_out_of_reach else math.inf

    def run(self, pid: Pid) -> Pid:
        reach, gap = _REACH, math.inf
        for _ in range(_MOST_SEARCHES):
            moved, travel, left = self._search_near(pid, reach)
            if not self.gate.loops.stable(moved):
                reach /= 3
                continue
            pid = moved
            if travel < 0.9 * reach or left > max(0.85 * gap, 0.3):  # arrived, or getting nowhere
                break
            gap = left
        return self.gate.with_best_weight(replace(pid, b=round(pid.b, 6)))

    def _at(self, centre: Pid, x: tuple[float, ...]) -> Pid:
        pid = replace(centre, **{n: getattr(centre, n) * math.exp(x[k]) for k, n in enumerate(self.names)})
        return replace(pid, b=x[len(self.names)]) if self.weight_matters else pid

    def _search_near(self, centre: Pid, reach: float) -> tuple[Pid, float, float]:
        """The best point within `reach`, how far it lies, and its excess, which comes before the cost."""
        gate, window = self.gate, self.gate.window(centre)
        visited: dict[tuple[float, ...], tuple[float, float]] = {}

        @cache
        def evaluate(x: tuple[float, ...]) -> tuple[float, Floats]:
            pid = self._at(centre, x)
            parts = [gate.frequency_excesses(pid), gate.time_excesses(pid, window)]
            if gate.structure.series and pid.td:
                parts.append(np.array([10 * math.log(4 * pid.td / pid.ti + 1e-9)]))
            excesses, cost = np.concatenate(parts) + _MARGIN, math.log(gate.cost(pid, window))
            # The solver closes in from outside the limits, so a slight excess is penalised, not refused.
            excess = max(float(excesses.max()), 0.0)
            visited[x] = (excess if excess > 0.005 else 0.0, cost + 20 * excess)
            return cost, excesses

        def best() -> tuple[float, ...]:
            return min(visited, key=visited.__getitem__)

        headroom = max(math.log(_LARGEST_GAIN * _gain_unit(gate) / abs(centre.kc)), 0.0)
        bounds = [(-reach, min(reach, headroom))] + [(-reach, reach)] * (len(self.names) - 1)
        if "ti" in self.names:
            bounds[1] = -reach, min(reach, max(math.log(self.longest_ti / centre.ti), 0.0))
        start = [0.0] * len(self.names)
        if self.weight_matters:
            bounds, start = [*bounds, (0.0, 1.0)], [*start, centre.b]

        def widest_gap(x: Floats) -> Floats:
            return np.asarray(x[-1] - evaluate(tuple(x[:-1]))[1])

        # `visited` holds every point that the solver tries, so its last one is of no use.
        if (gap := float(evaluate(tuple(start))[1].max())) > 0.1:
            # Far outside the goal, first close the widest gap. The last variable bounds every excess.
            minimise(lambda x: float(x[-1]), widest_gap, [*start, gap], [*bounds, (-0.01, 1e3)])
        if visited[best()][0] <= 0.1:
            minimise(lambda x: evaluate(tuple(x))[0], lambda x: -evaluate(tuple(x))[1], [*best()], bounds)
        return self._at(centre, best()), max(map(abs, best()[: len(self.names)])), visited[best()][0]


def _rounded(gate: Gate, pid: Pid) -> Verdict:
    """Rounding may push the optimum over a limit; then a neighbour is taken."""
    verdict = gate.judge(pid)
    if verdict.passed:
        return verdict
    if verdict.stable:
        exact = gate.judge_as_is(gate.weighted(pid))
        if exact.excess > 0.03:
            return verdict
        with suppress(DoesNotFitError):
            near = gate.best(dict.fromkeys(map(gate.stored, _neighbours(gate, pid, *_LAST_DIGIT))), most=12)
            if near.passed and near.cost <= (1 + ROUNDING_PRICE) * exact.cost:
                return near
    return gate.best(_neighbours(gate, pid, *_COARSE_REGISTERS), most=24)


def _neighbours(
    gate: Gate, pid: Pid, gains: Factors, integrals: Factors, derivatives: Factors
) -> Iterator[Pid]:
    for gain, integral, derivative in product(
        gains, integrals, derivatives if pid.td and gate.realise else (1,)
    ):
        yield replace(pid, kc=pid.kc * gain, ti=pid.ti * integral, td=pid.td * derivative)


METHOD = Method(propose, is_rule=False)
