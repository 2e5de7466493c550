"""Lambda tuning: the PI that makes the closed loop as quick as a chosen time, and no quicker."""

import math

from hil.design.gate import Gate
from hil.design.knob_search import Knobs, KnobSearch, leading_members
from hil.design.method import Method, Proposal, Settings, number_within, refuse_pd
from hil.design.reduction import Lags, half_rule
from hil.design.verdict import Verdict
from hil.model.pid import Pid

_QUICKEST, _SLOWEST = 0.1, 100.0  # ultimate periods, between which a search looks


def rule(model: Lags, time: float) -> Pid:
    """`time` is the closed loop's time constant or, on an integrator, how long a load takes to be stopped."""
    late = time + model.delay
    if math.isinf(model.first):
        return Pid((time + late) / (model.gain * late**2), time + late)
    lag = max(model.first, 1e-3 * model.delay)  # pure dead time gets, in effect, an integrator alone
    return Pid(lag / (model.gain * late), lag)


def propose(gate: Gate, settings: Settings) -> Proposal:
    refuse_pd(gate, gives_pi=True)
    models = [half_rule(plant, 1) for plant in gate.loops.plants]
    if "lambda" in settings:
        # No operating point may be quicker than was asked, so the one that takes the least action sets it.
        time = settings["lambda"]
        pid = min((rule(model, time) for model in models), key=lambda pid: abs(pid.kc / pid.ti))
        verdict = gate.judge(pid, choose_weight=gate.goal.shapes_setpoint_response)
    else:
        found = (_searched(gate, models[member]) for member in leading_members(gate))
        time, verdict = min(found, key=lambda each: each[1].rank)
    return Proposal(verdict, {"lambda": time})


def _searched(gate: Gate, model: Lags) -> tuple[float, Verdict]:
    def time_at(knobs: Knobs) -> float:
        return float(
            2 * math.pi / gate.loops.phase_crossover * _QUICKEST * (_SLOWEST / _QUICKEST) ** knobs[0]
        )

    shaped = gate.goal.shapes_setpoint_response
    knobs, verdict = KnobSearch(gate, lambda at: rule(model, time_at(at)), 1, choose_weight=shaped).best()
    return time_at(knobs), verdict


METHOD = Method(propose, {"lambda": number_within(1e-6, 1e7)})
