"""Simulations as the JSON that `hil design` and `hil simulate` print."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from hil.model.simulation import Simulation


def member_summary(simulation: Simulation) -> dict[str, Any]:
    steps = {
        name: {key: value for key, value in vars(response).items() if isinstance(value, float)}
        for name, response in (("setpoint", simulation.setpoint), ("load", simulation.load))
    }
    poles = [[pole.real, pole.imag] for pole in simulation.poles]
    return {"stable": simulation.stable, **steps, "margins": asdict(simulation.margins), "poles": poles}


def worst_summary(members: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Of each figure the worst, and then every member's own."""
    every = list(members.values())
    worst: dict[str, Any] = {"stable": all(member["stable"] for member in every)}
    for part in ("setpoint", "load", "margins"):
        worst[part] = {key: max(member[part][key] for member in every) for key in every[0][part]}
    margins = worst["margins"]
    margins |= {key: min(member["margins"][key] for member in every) for key in ("phase", "delay")}
    margins["gain"] = min((member["margins"]["gain"] for member in every), key=lambda g: abs(math.log(g)))
    worst["poles"] = max((member["poles"] for member in every), key=lambda poles: poles[:1])
    peak = max(margins["peak_sensitivity"], margins["peak_complementary_sensitivity"])
    worst["predicted"] = {
        "max_sensitivity": peak if worst["stable"] else math.inf,
        "overshoot": worst["setpoint"]["overshoot"],
        "settling_time": worst["setpoint"]["settling_time"],
        "load_iae": worst["load"]["iae"],
    }
    return worst | {"members": [{"name": name, **member} for name, member in members.items()]}
