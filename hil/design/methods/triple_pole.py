"""The PI that gives an integrator with dead time a triple real pole, one of which its weight cancels."""

from hil.design.gate import Gate
from hil.design.method import Method, Proposal, Settings
from hil.design.portraits.intervals import Integrator, integrators
from hil.design.portraits.poles import TRIPLE_OMEGA_C, TRIPLE_OMEGA_F, TRIPLE_POLE, TRIPLE_WEIGHT
from hil.model.pid import Pid


def rule(model: Integrator, sign: int = 1) -> Pid:
    kc = sign * TRIPLE_OMEGA_C / (model.gain * model.delay)
    return Pid(kc, model.delay / TRIPLE_OMEGA_F, b=TRIPLE_WEIGHT)


def propose(gate: Gate, settings: Settings) -> Proposal:
    """The rule is for one plant. Of a family it takes the member that bears the least gain."""
    models = integrators(gate)
    model = max(models, key=lambda each: each.gain * each.delay)
    verdict, notes = gate.judge(rule(model, gate.sign)), []
    if len(set(models)) > 1:
        notes.append(
            "The triple pole holds only where gain times dead time is largest, and the loop may overshoot "
            "elsewhere. The method portrait covers every point."
        )
    if gate.structure.b is not None and abs(gate.structure.b - TRIPLE_WEIGHT) > 0.005:
        notes.append(
            f"The rule wants a set-point weight of {TRIPLE_WEIGHT:.3f}. "
            f"It was judged with the device's, which is {gate.structure.b:g}."
        )
    details = {"gain": model.gain, "delay": model.delay, "pole": TRIPLE_POLE / model.delay}
    return Proposal(verdict, details, tuple(notes))


METHOD = Method(propose)
