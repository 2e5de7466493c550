"""Bucz, Kozakova and Vesely's rule: put the dispersion circle's centre on the negative real axis."""

import cmath
import math

import numpy as np

from hil.design.gate import Gate
from hil.design.goal import Controller
from hil.design.method import NO_ULTIMATE_POINT, Method, NotApplicableError, Proposal, Settings, number_within
from hil.design.verdict import Verdict
from hil.model.family import Circle, mean_crossover
from hil.model.pid import Pid

PAPER_LEVEL = 0.65  # the excitation frequency over the ultimate one
LEVELS = (0.3, 0.4, 0.5, 0.58, PAPER_LEVEL, 0.72, 0.8, 0.88, 0.95, 1.05, 1.15, 1.25, 1.4, 1.6, 1.8, 2.0)
_TI_OVER_TD = 4.0
_LOOP_SAFETY, _SENSITIVITY_SAFETY = 1.2, 1.1  # the paper's two lambdas
_PHASE_RANGES: dict[Controller, tuple[float, float]] = {"pid": (-90, 90), "pi": (-90, 0), "pd": (0, 90)}


def controller_phase(centre: complex) -> float:
    """What the controller must add, in radians, to bring `centre` to -180 degrees."""
    return cmath.phase(-1 / centre)


def rule(circle: Circle, gain_margin_db: float, controller: Controller = "pid") -> Pid:
    """Table 1 as it stands, for a plant of positive sign. Outside its phase range a term is negative."""
    phase, omega = controller_phase(circle.centre), circle.frequency
    kc, slope = math.cos(phase) / (10 ** (gain_margin_db / 20) * abs(circle.centre)), math.tan(phase)
    if controller == "pi":
        return Pid(kc, -1 / (omega * slope))
    if controller == "pd":
        return Pid(kc, math.inf, slope / omega)
    td = (slope / 2 + math.sqrt(slope**2 / 4 + 1 / _TI_OVER_TD)) / omega
    return Pid(kc, _TI_OVER_TD * td, td)


def stability_bound_db(circle: Circle, loop_safety: float = _LOOP_SAFETY) -> float:
    """Eq. (24). It looks at one frequency, so it is needed but proves nothing."""
    return 20 * math.log10(1 + loop_safety * circle.spread)


def performance_bound_db(
    circle: Circle,
    clearance: float,
    loop_safety: float = _LOOP_SAFETY,
    sensitivity_safety: float = _SENSITIVITY_SAFETY,
) -> float:
    """Eq. (30), for a forbidden circle of radius `clearance` round -1. Infinite if no margin will do."""
    room = 1 - sensitivity_safety * clearance
    return stability_bound_db(circle, loop_safety) - 20 * math.log10(room) if room > 0 else math.inf


def propose(gate: Gate, settings: Settings) -> Proposal:
    circles = _usable_circles(gate, [settings["level"]] if "level" in settings else list(LEVELS))
    choices: dict[Pid, tuple[float, float]] = {}

    def tuned(level: float, margin: float) -> Pid:
        pid = _signed(gate, circles[level], margin)
        choices[pid] = level, margin
        return pid

    def margins(level: float) -> list[float]:
        if "gain_margin_db" in settings:
            return [settings["gain_margin_db"]]
        return [stability_bound_db(circles[level]) + float(extra) for extra in np.geomspace(1, 36, 22)]

    def origin(pid: Pid) -> tuple[float, float]:
        """Of gains that the device has rounded."""
        return choices[min(choices, key=lambda p: sum(map(_log_distance, _terms(p), _terms(pid))))]

    chooses = not METHOD.is_determined_by(settings)
    best = gate.best([tuned(k, m) for k in circles for m in margins(k)], choose_weight=chooses)
    level, margin = origin(best.pid)
    if "gain_margin_db" not in settings and best.stable:
        finer = [tuned(level, margin * share) for share in np.linspace(0.86, 1.06, 21).tolist()]
        best = min(best, gate.best(finer, choose_weight=True), key=lambda verdict: verdict.rank)
        level, margin = origin(best.pid)
    circle = circles[level]
    details = {
        "level": level,
        "gain_margin_db": margin,
        "stability_bound_db": stability_bound_db(circle),
        "performance_bound_db": performance_bound_db(circle, 1 / (gate.goal.max_sensitivity or math.inf)),
        "worst_point": [gate.sign * circle.worst_point.real, gate.sign * circle.worst_point.imag],
    }
    return Proposal(best, details)


def parabolas(gate: Gate, levels: list[float]) -> dict[float, dict[float, Verdict]]:
    """The B-parabolas of the plant at hand: by level, the verdict at each gain margin that damps the loop."""
    curves = {}
    for level, circle in _usable_circles(gate, levels).items():
        verdicts = {m: gate.judge(_signed(gate, circle, m)) for m in np.arange(6.0, 27.0, 2.0).tolist()}
        curves[level] = {margin: verdict for margin, verdict in verdicts.items() if verdict.overshoot < 100}
    return curves


def _usable_circles(gate: Gate, levels: list[float]) -> dict[float, Circle]:
    """By level, with the plant's sign taken out, where the controller can supply the phase."""
    if any(member.plant.ultimate is None for member in gate.family):
        raise NotApplicableError(NO_ULTIMATE_POINT)
    ultimate, (low, high) = mean_crossover(gate.family), _PHASE_RANGES[gate.goal.controller]
    circles, phases = {}, []
    for level in levels:
        circle = Circle.of(gate.family, level * ultimate)
        circle = Circle(circle.frequency, gate.sign * circle.centre, circle.radius)
        phases.append(math.degrees(controller_phase(circle.centre)))
        if low + 1e-3 < phases[-1] < high - 1e-3:
            circles[level] = circle
    if not circles:
        needed = " to ".join(dict.fromkeys(f"{phase:.0f}" for phase in (min(phases), max(phases))))
        raise NotApplicableError(
            f"the controller would have to add {needed} degrees, and a {gate.goal.controller.upper()} "
            f"gives {low} to {high}; change the level (0.3 to 2) or the controller"
        )
    return circles


def _signed(gate: Gate, circle: Circle, margin: float) -> Pid:
    pid = rule(circle, margin, gate.goal.controller)
    return Pid(gate.sign * pid.kc, pid.ti, pid.td)


def _terms(pid: Pid) -> tuple[float, float, float]:
    return abs(pid.kc), 1 / pid.ti, pid.td


def _log_distance(one: float, other: float) -> float:
    return abs(one - other) / (one + other or 1.0)


METHOD = Method(propose, {"gain_margin_db": number_within(0.1, 80), "level": number_within(0.3, 2)})
