"""Responses, margins and poles: of each plant, and the worst of them."""

import math

from pydantic import BaseModel, Field

from hil.model.margins import Margins
from hil.model.simulation import Simulation
from hil.results.design import DesignResult, Tuning


class MemberResult(BaseModel):
    name: str
    stable: bool
    setpoint: dict[str, float]  # the measures of its Response
    load: dict[str, float]
    margins: Margins
    poles: list[tuple[float, float]]

    @staticmethod
    def of(name: str, found: Simulation) -> "MemberResult":
        setpoint, load = (
            {key: value for key, value in vars(response).items() if isinstance(value, float)}
            for response in (found.setpoint, found.load)
        )
        poles = [(pole.real, pole.imag) for pole in found.poles]
        return MemberResult(
            name=name, stable=found.stable, setpoint=setpoint, load=load, margins=found.margins, poles=poles
        )


class SimulationResult(DesignResult):
    stable: bool = False
    setpoint: dict[str, float] = {}
    load: dict[str, float] = {}
    margins: Margins | None = None
    poles: list[tuple[float, float]] = []
    members: list[MemberResult] = []
    plot: str | None = None

    def add_members(self, members: list[MemberResult]) -> None:
        """Of each figure it takes the worst."""
        self.members, self.stable = members, all(each.stable for each in members)
        self.setpoint = {key: max(each.setpoint[key] for each in members) for key in members[0].setpoint}
        self.load = {key: max(each.load[key] for each in members) for key in members[0].load}
        self.margins = least = Margins.least([each.margins for each in members])
        peak = max(least.peak_sensitivity, least.peak_complementary_sensitivity)
        self.poles = max((each.poles for each in members), key=lambda poles: poles[:1])
        self.predicted = {
            "max_sensitivity": peak if self.stable else math.inf,
            "overshoot": self.setpoint["overshoot"],
            "settling_time": self.setpoint["settling_time"],
            "load_iae": self.load["iae"],
        }


class WhatIfResult(SimulationResult):
    """`pid` and the figures are those of the user's own gains."""

    run: str
    yours: Tuning | None = Field(default=None, exclude=True)
    limits: dict[str, float] = {}  # the entries of the run's goal
    misses: list[str] = []  # of those
    proposal: Tuning | None = None

    @property
    def point_count(self) -> int:
        return len(self.members)
