"""The compensator that a user's keys ask for, and the values that the tuning rules suggest for them."""

from contextlib import suppress
from typing import Any

from hil.design.compensators import rules
from hil.design.compensators.controller import Compensator
from hil.design.compensators.model import DelayModel
from hil.design.compensators.shifting import shifted, stable_range
from hil.design.method import NotApplicableError, Settings

_PID_RULES = {"chr": rules.chien_hrones_reswick, "equalization": rules.equalization}
RULES = (*_PID_RULES, "balanced", "shifting")  # names that may stand for a value of lam


def compensator_at(model: DelayModel, settings: Settings, sample_time: float) -> Compensator:
    """Raises NotApplicableError with the range, if a key lies outside it."""
    held, lam, text = model.delayed(sample_time / 2), settings["lam"], model.plant.expression(4)
    if isinstance(lam, str):
        suggested = figures_of(model, sample_time)
        if f"lam_{lam}" not in suggested:
            known = ", ".join(rule for rule in RULES if f"lam_{rule}" in suggested)
            raise NotApplicableError(f"the rule {lam} gives no lam for the model {text}; these do: {known}")
        lam = suggested[f"lam_{lam}"]
    if lam.imag and model.order == 1:
        raise NotApplicableError(f"lam must be real, since the model {text} is of first order")
    if model.stable:
        compensator = Compensator(model, (lam, settings.get("lam2", lam.conjugate()))[: model.order])
    else:
        span = stable_range(held)
        if not span.low < lam < span.high:
            raise NotApplicableError(
                f"at lam = {lam:g} the loop is unstable; for the model {text}, lam must be between "
                f"{span.low:.4g} and {span.high:.4g}"
            )
        compensator = Compensator(model, (settings.get("lam0", 1 / (model.delay + sample_time)),), lam)
    if max(map(abs, compensator.rates)) * sample_time > 1 + 1e-9:
        raise NotApplicableError(
            f"with a sample time of {sample_time:g} s, {'lam' if model.stable else 'lam0'} must be above 0 "
            f"and at most {1 / sample_time:.4g}"
        )
    return compensator


def figures_of(model: DelayModel, sample_time: float) -> dict[str, Any]:
    """The lam of each rule that gives one, fit for JSON."""
    held = model.delayed(sample_time / 2)
    if not model.stable:
        span, (lam, abscissa) = stable_range(held), shifted(held)
        return {"lam_min": span.low, "lam_max": span.high, "lam_shifting": lam, "abscissa": abscissa}
    figures: dict[str, Any] = {"matching": {}}
    for name, rule in _PID_RULES.items():
        with suppress(NotApplicableError):
            matches = rules.matching_rates(held, rule(held.plant, "pid" if model.order == 2 else "pi"))
            figures[f"lam_{name}"] = matches["kc"][0].real
            figures["matching"][name] = {
                terms: [[rate.real, rate.imag] for rate in rates] for terms, rates in matches.items()
            }
    if balanced := rules.balanced_rate(held):
        figures["lam_balanced"] = balanced
    return figures
