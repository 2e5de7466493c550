"""The worked examples and tables of Pekař's paper, computed by the product."""

from types import SimpleNamespace

import numpy as np
import pytest

from hil.design.compensators import rules
from hil.design.compensators.controller import Compensator
from hil.design.compensators.model import exact_form
from hil.design.compensators.shifting import shifted, stabilised, stable_range
from hil.model.expression import parse_plant
from hil.model.law import ClosedLoop
from hil.model.measures import settling_time, step_measures
from hil.model.pid import Pid, Structure
from hil.model.spectrum import rightmost_roots
from hil.model.steps import Steps
from tests.support.cases import assert_case, reference_cases


def compensator_of(plant, given):
    model = exact_form(parse_plant(given["model"]) if "model" in given else plant)
    if "lambda0" in given:
        return Compensator(model, (given["lambda0"],), given["lambda"])
    if "lambda_re" in given:
        rate = complex(given["lambda_re"], given["lambda_im"])
        return Compensator(model, (rate, rate.conjugate()))
    if "lambda1" in given:
        return Compensator(model, (given["lambda1"], given["lambda2"]))
    return Compensator(model, (given["lambda"],) * model.order)


def loop_of(plant, given):
    if "Kc" not in given:
        return ClosedLoop(plant, compensator_of(plant, given).law())
    td = given.get("Td", 0)
    structure = Structure(td / given["Tf"] if td else 10)
    return ClosedLoop(plant, structure.law(Pid(given["Kc"], given["Ti"], td, c=1)))


def table_row(plant, given):
    """A unit step of the set-point, and half way a load."""
    loop = loop_of(plant, given)
    if "t_d" not in given:
        return {"abscissa": rightmost_roots(loop.characteristic, 1)[0].real}
    steps, half = Steps(given["t_end"], 2**16), 2**15
    pv, out = (loop.step(steps, to_output=to_output) for to_output in (False, True))
    for values, to_output in ((pv, False), (out, True)):
        values[half:] += given["d"] * loop.step(steps, load=True, to_output=to_output)[: half + 1]
    times, error = steps.times[: half + 1], 1 - pv
    first = SimpleNamespace(**step_measures(times, error[: half + 1], out[: half + 1]))
    second = SimpleNamespace(**step_measures(times, error[half:], out[half:] - out[half]))
    away = np.abs(error)
    # One row settles only after the load has come, and is timed without it.
    unloaded = np.abs(1 - loop.step(steps)) if away[half] > 0.05 else away[: half + 1]
    return {
        "peak_r": max(pv[: half + 1].max(), 1),
        "t95_r": settling_time(steps.times[: unloaded.size], unloaded),
        "iae_r": first.iae,
        "itae_r": first.itae,
        "tv_r": first.total_variation,
        "max_e_d": second.peak_error,
        "t95_d": settling_time(times, away[half:]),
        "iae_d": second.iae,
        "tv_d": second.total_variation,
        "tv_d_paper": second.total_variation + abs(out[half] + given["d"]),
    }


def tuning_rules(plant, _):
    model = exact_form(plant)
    found = {"s0": model.pole.real, "T": model.lag_and_delay[0]}
    found |= {name.capitalize(): value for name, value in rules.equalization_times(plant).items()}
    for name, rule in (("chr", rules.chien_hrones_reswick), ("em", rules.equalization)):
        pid = rule(plant, "pi" if model.order == 1 else "pid")
        found |= {f"{name}_Kc": pid.kc, f"{name}_Ti": pid.ti, f"{name}_Td": pid.td}
        if model.order == 1:
            rates = rules.matching_rates(model, pid)
            found |= {f"lambda_{name}_23": rates["kc"][0], f"lambda_{name}_24": rates["ki"][0]}
    return found


def matches(plant, given):
    model, rule = exact_form(plant), {"chr": rules.chien_hrones_reswick, "em": rules.equalization}
    rates = rules.matching_rates(model, rule[given["rule"]](plant, "pid"))
    found = {"Ti_at_lambda_from_Kc": Compensator(model, rates["kc"]).pid().ti}
    found |= {f"lambda_from_{term}": rates[term.lower()][0] for term in ("Kc", "Ti", "Td")}
    for term in ("Ti", "Td"):
        one, other = rates[f"kc_{term.lower()}"]
        parts = {"re": one.real, "im": one.imag, "lambda1": one.real, "lambda2": other.real}
        found |= {f"Kc{term}_{name}": value for name, value in parts.items()}
    return found


def balance(plant, given):
    return dict(zip(("itae", "itad"), rules.balance(loop_of(plant, given), given["Ti"], 200), strict=True))


def equivalent(plant, given):
    return dict(zip(("Kc", "Ti", "Td", "Tf"), compensator_of(plant, given).pid_terms, strict=True))


def spectrum(plant, _):
    span, (lam, abscissa) = stable_range(exact_form(plant)), shifted(exact_form(plant))
    ends = {"lambda_min": span.low, "lambda_max": span.high, "omega_at_lambda_max": span.frequency}
    return ends | {"lambda_opt": lam, "abscissa_min": abscissa, "lambda0_triple": -abscissa}


def poles(plant, given):
    pole = rightmost_roots(stabilised(exact_form(plant), given["lambda"]), 1)[0]
    return {"pole_re": pole.real, "pole_im": pole.imag}


KINDS = {
    "-rules": tuning_rules,
    "-balance-": balance,
    "-balanced-": lambda plant, _: {"lambda": rules.balanced_rate(exact_form(plant))},
    "-match-": matches,
    "-equivalent": equivalent,
    "-spectrum": spectrum,
    "-poles-": poles,
}


@pytest.mark.parametrize("case", reference_cases("compensator"))
def test_the_case_holds(case):
    compute = next((each for kind, each in KINDS.items() if kind in case["id"]), table_row)
    assert_case(case, compute(parse_plant(case["plant"]), case["inputs"]))
