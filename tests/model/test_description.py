import json
import math
from dataclasses import asdict

import numpy as np
import pytest

from hil.model.description import Description, Estimate, describe
from hil.model.expression import parse_plant
from hil.model.family import Member, Perturbation
from hil.results.plant import plant_words
from tests.support.plants import expression_loop, tuned

WORDS = {
    "2.66*exp(-4.65*s)/(156*s^3+142*s^2+63.7*s+1)": "gain 2.66 °C per %, lag 61.5 s, dead time 6.97 s",
    "0.0102*exp(-4.1*s)/(s*(5.9*s+1))": "integrator, 0.0102 °C a second per %, lag 5.9 s, dead time 4.1 s",
    "1e-4*exp(-600*s)/s": "integrator, 0.006 °C a minute per %, dead time 10 min",
    "-3*exp(-s)/((2*s+1)*(s+1))": "gain -3 °C per %, lag 2 s, lag 1 s, dead time 1 s",
    "1/(s+1)^6": "gain 1 °C per %, 6 lags of 1 s, no dead time",
    "(1-2*s)/(s+1)^3": "gain 1 °C per %, 3 lags of 1 s, inverse response 2 s, no dead time",
    "(20*s+1)*exp(-s)/((5*s+1)*(2*s+1))": "gain 1 °C per %, lag 5 s, lag 2 s, lead 20 s, dead time 1 s",
    "(30*s+1)*exp(-2*s)/((31*s+1)*(10*s+1))": "gain 1 °C per %, lag 10.4 s, dead time 1.99 s",
    "(0.1*s+1)*exp(-5*s)/((9*s+1)*(0.3*s+1))": "gain 1 °C per %, lag 9.02 s, dead time 5.19 s",
    "-0.4*exp(-2*s)/(60*s-1)": "gain -0.4 °C per %, unstable lag 60 s, dead time 2 s",
    "exp(-s)/(s^2+0.8*s+1)": "gain 1 °C per %, oscillation of period 6.28 s and damping 0.4, dead time 1 s",
    "0.8*exp(-10*s)/(10*s+exp(-5*s))": "gain 0.8 °C per %, oscillation of period 27.7 s and damping 0.713, "
    "dead time 8.71 s; these include the effect of a state delay of 5 s",
}
ODD = ["exp(-s)/s^2", "2*exp(-s)", "exp(-s)/(s^2+1)", "s*exp(-s)/(s+1)^2", "(exp(-s)+0.5*exp(-4*s))/(5*s+1)"]


def response(found, s):
    """From the description's fields alone, as their comments define them."""
    value = (found.gain or found.slope).value * np.exp(-found.dead_time.value * s) / s**found.integrators
    value *= math.prod(1 + each.value * s for each in found.leads)
    value *= math.prod(1 - each.value * s for each in found.inverse_responses)
    value /= math.prod(1 + each.value * s for each in found.lags)
    value /= math.prod(each.value * s - 1 for each in found.unstable_lags)
    for pairs, power in ((found.notches, 1), (found.oscillations, -1)):
        for pair in pairs:
            x = s * pair.period.value / (2 * math.pi)
            value *= (1 + 2 * pair.damping.value * x + x**2) ** power
    return value


@pytest.mark.parametrize("text", WORDS)
def test_a_formula_in_words(text):
    assert plant_words(describe(Member(parse_plant(text))), "°C", "%") == WORDS[text]


@pytest.mark.parametrize("text", [*WORDS, *ODD])
def test_the_description_gives_the_response_up_to_the_ultimate_frequency(text):
    plant = parse_plant(text)
    found, s = describe(Member(plant)), 1j * plant.phase_crossover * np.geomspace(1e-4, 0.9, 200)
    assert np.abs(response(found, s) / plant(s) - 1).max() <= 0.03
    assert json.loads(json.dumps(asdict(found), allow_nan=False))["dead_time"]["plus_minus"] is None


def test_a_plant_that_no_few_terms_describe_says_so():
    found = describe(Member(parse_plant("exp(-s)/(5*s+1-0.5*exp(-30*s))")))
    assert "state delay of 30 s; this is a rough description" in plant_words(found, "", "")


@pytest.mark.parametrize(
    ("units", "gain"),
    [
        (("°C", "%"), " °C per %"),
        (("", ""), ""),
        (("bar", ""), " bar per output unit"),
        (("", "%"), " per %"),
    ],
)
def test_the_uncertainty_is_rounded_up_to_the_last_digit(units, gain):
    found = Description(Estimate(6.9213, 1e-5), Estimate(2.6604, 0.2031), lags=(Estimate(614.0, 52.0),))
    expected = f"gain 2.66 ± 0.21{gain}, lag 10.2 ± 0.9 min, dead time 6.92 ± 0.01 s"
    assert plant_words(found, *units) == expected


def test_a_lag_that_may_be_an_integrator_has_a_slope_and_no_gain():
    lag, integrator = parse_plant("4*exp(-3*s)/(400*s+1)"), parse_plant("0.01*exp(-3*s)/s")
    found = describe(Member(lag, perturbations=(Perturbation(lag, integrator, 0.5),)))
    assert (found.gain, found.lags, found.long_lag) == (None, (), pytest.approx(400))
    assert found.slope.value == pytest.approx(0.01)
    assert found.slope.plus_minus < 0.001
    assert plant_words(found, "", "").endswith(
        "a lag of 6.67 min fits best, but the record is too short to show it, so the gain is unknown"
    )


def test_the_truth_lies_within_the_stated_uncertainty_about_19_times_in_20(tmp_path):
    truths = {  # the gain or the slope, the lags and the dead time
        "2*exp(-3*s)/(12*s+1)": (2, 12, 3),
        "0.02*exp(-4*s)/(s*(6*s+1))": (0.02, 6, 4),
        "1.5*exp(-2*s)/((20*s+1)*(5*s+1))": (1.5, 20, 5, 2),
    }
    misses = []
    for k, (text, truth) in enumerate(truths.items()):
        for seed in range(3):
            loop = expression_loop(text, 0.5, emulator={"seed": seed, "noise": 0.05}, goal={"method": "simc"})
            found = describe(tuned(loop, tmp_path / f"{k}-{seed}")[0].family()[0])
            stated = zip((found.gain or found.slope, *found.lags, found.dead_time), truth, strict=True)
            misses += [abs(each.value - true) / each.plus_minus for each, true in stated]
    assert np.mean(np.array(misses) <= 1) >= 0.85
    assert 0.2 < np.sqrt(np.mean(np.square(misses))) < 0.8  # 0.5 for two standard deviations
