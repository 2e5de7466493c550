"""From any plant, or a family of them, to a model of the compensators' form."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from scipy.optimize import least_squares

from hil.design.compensators.model import DelayModel, exact_form
from hil.design.method import NotApplicableError
from hil.design.reduction import half_rule, require_one_unstable_mode, require_self_regulating, unstable_lag
from hil.model.arrays import Floats
from hil.model.family import Family, mean_crossover
from hil.model.plant import Plant

_CLOSE_ENOUGH = 0.01  # the root mean square of the relative error, up to the ultimate frequency
_WORTH_A_TERM = 0.6  # the share of that error which a larger model may leave
_MOST_STATE_DELAY = 1.4  # a times the state delay; at pi/2 the model is unstable
_LEAST_LAG = 1e-3  # of the dead time


def lag_model(plant: Plant) -> DelayModel:
    """Of a self-regulating plant, quickly: its own form, or else two lags by the half rule."""
    require_self_regulating(plant)
    if model := exact_form(plant):
        return model
    lags = half_rule(plant, 2)
    least = _LEAST_LAG * lags.delay
    if not max(lags.first, least):
        raise NotApplicableError("it needs a plant with a lag or with dead time")
    a, a2 = 1 / max(lags.first, least), 1 / lags.second if lags.second > least else 0.0
    return DelayModel(lags.gain * a * (a2 or 1.0), lags.delay, a, 0.0, a2)


def central_model(family: Family, *, quickly: bool = False) -> DelayModel:
    """One model for the whole family. Given plants keep their form; measured ones get the simplest."""
    plants = [member.plant for member in family]
    exact = [model for plant in plants if (model := exact_form(plant))]
    alike = len(exact) == len(plants) and len({model.order for model in exact}) == 1
    unstable = [plant for plant in plants if plant.integrators or plant.unstable_poles]  # or integrating
    if alike and not any(member.perturbations for member in family):
        model = _middle(exact)
        if not (unstable and model.stable):
            return model
    if unstable:
        return _middle([exact_form(plant) or _unstable_model(plant) for plant in unstable])
    if quickly:
        lags = [lag_model(plant) for plant in plants]
        return max(lags, key=lambda m: abs(m.plant.at(1 / m.lag_and_delay[1] if m.delay else 0)))
    best, least = _fitted(family, state_delay=False, second=False)
    for state_delay, second in ((True, False), (False, True), (True, True)):
        if least > _CLOSE_ENOUGH:
            model, misfit = _fitted(family, state_delay=state_delay, second=second)
            if misfit < _WORTH_A_TERM * least:
                best, least = model, misfit
    return best


def first_order_model(family: Family) -> DelayModel:
    return _fitted(family, state_delay=False, second=False)[0]


def _unstable_model(plant: Plant) -> DelayModel:
    require_one_unstable_mode(plant, measured=False)
    reduced = unstable_lag(plant)
    return DelayModel(reduced.slope, reduced.delay, -reduced.rate)


def _middle(models: Sequence[DelayModel]) -> DelayModel:
    return DelayModel(*(float(min(each) + max(each)) / 2 for each in zip(*map(astuple, models), strict=True)))


def _fitted(family: Family, *, state_delay: bool, second: bool) -> tuple[DelayModel, float]:
    """To the members' mean log response, with their mean gain."""
    crossover, plants = mean_crossover(family), [member.plant for member in family]
    s = 1j * np.geomspace(0.03, 1, 30)  # in units of the phase crossover
    logs = np.log([plant(s * crossover) / plant.gain for plant in plants])
    target = (logs.real + 1j * np.unwrap(logs.imag)).mean(axis=0)
    free = np.array([True, True, state_delay, second])

    def misfit(values: Floats) -> Floats:
        delay, lag, feedback, second_lag = _spread(values, free)
        below = (lag * s + np.exp(-feedback * lag * s)) * (second_lag * s + 1)
        error = -delay * s - np.log(np.abs(below)) - 1j * np.unwrap(np.angle(below)) - target
        return np.append(error.real, error.imag)

    start = np.array([1.0, math.exp(-target[-1].real), 0.3, 0.3]).clip(0.01)
    low = np.array([0, _LEAST_LAG, 0, _LEAST_LAG])
    high = np.array([np.inf, np.inf, _MOST_STATE_DELAY, np.inf])
    found = least_squares(misfit, start[free], bounds=(low[free], high[free]))
    delay, lag, feedback, second_lag = _spread(found.x, free).tolist()
    gain = plants[0].sign * math.exp(np.mean([math.log(abs(plant.gain)) for plant in plants]))
    a, a2 = crossover / lag, crossover / second_lag if second else 0.0
    model = DelayModel(gain * a * (a2 or 1.0), delay / crossover, a, feedback / a, a2)
    return model, math.sqrt(2 * found.cost / s.size)


def _spread(values: Floats, free: np.ndarray) -> Floats:
    every = np.zeros(free.size)
    every[free] = values
    return every
