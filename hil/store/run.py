"""The stored form of a run. Fields may be added, with defaults; none is ever renamed."""

from dataclasses import asdict
from datetime import datetime
from typing import Any, Literal

import numpy as np

from drivers.device import Signal
from hil.design.choice import Choice
from hil.design.method import JudgedCompensator
from hil.design.verdict import Verdict
from hil.errors import Status
from hil.identify.record import Record
from hil.model.discrete import DifferenceEquations
from hil.model.family import Doubt, Family, Member
from hil.model.pid import Pid
from hil.model.plant import Plant
from hil.model.quasi import Quasi
from hil.store.formats import Stored

Terms = list[tuple[float, list[float]]]


class StoredPlant(Stored):
    numerator: Terms
    denominator: Terms

    @staticmethod
    def of(plant: Plant) -> "StoredPlant":
        return StoredPlant.model_validate(
            {"numerator": plant.numerator.terms, "denominator": plant.denominator.terms}
        )

    def restored(self) -> Plant:
        parts = (self.numerator, self.denominator)
        return Plant(*(Quasi(tuple((delay, tuple(c)) for delay, c in terms)) for terms in parts))


class StoredModel(Stored):
    expression: str
    plant: StoredPlant
    doubts: list[tuple[StoredPlant, StoredPlant, float]]
    noise: float
    fit_percent: float

    @staticmethod
    def of(member: Member, fit_percent: float) -> "StoredModel":
        return StoredModel(
            expression=member.plant.expression(),
            plant=StoredPlant.of(member.plant),
            doubts=[(StoredPlant.of(d.base), StoredPlant.of(d.other), d.scale) for d in member.doubts],
            noise=member.noise,
            fit_percent=fit_percent,
        )


class StoredPoint(Stored):
    """One operating point: its record, and what was made of it."""

    name: str
    pv: float
    out: float
    times: list[float]
    measured: list[float]
    fitted: list[float]
    out_times: list[float]
    outputs: list[float]
    out_before: float
    model: StoredModel
    relay: dict[str, float]  # frequency, re, im, ultimate_frequency
    sine: dict[str, float]  # frequency, re, im

    def member(self) -> Member:
        doubts = tuple(Doubt(base.restored(), other.restored(), k) for base, other, k in self.model.doubts)
        return Member(self.model.plant.restored(), self.name, doubts, self.model.noise)

    def record(self) -> Record:
        series = (self.times, self.measured, self.out_times, self.outputs)
        times, pv, out_times, out = (np.array(values) for values in series)
        return Record(times, pv, out_times, out, self.out_before)


class StoredTuning(Stored):
    pid: dict[str, float]
    predicted: dict[str, float]
    misses: list[str]

    @staticmethod
    def of(verdict: Verdict) -> "StoredTuning":
        return StoredTuning(pid=asdict(verdict.pid), predicted=verdict.predicted, misses=list(verdict.misses))

    @property
    def gains(self) -> Pid:
        return Pid(**self.pid)


class StoredCompensator(Stored):
    form: str
    model: str
    parameters: dict[str, float]
    predicted: dict[str, float]
    misses: list[str]
    difference_equations: DifferenceEquations | None  # None for a continuous design

    @staticmethod
    def of(judged: JudgedCompensator) -> "StoredCompensator":
        compensator, model, sample_time = judged.compensator, judged.compensator.model, judged.sample_time
        shape = {name: value for name, value in asdict(model).items() if name != "a2" or value}
        shaping = {"setpoint_lag": compensator.setpoint_lag} if compensator.stabiliser else {}
        return StoredCompensator(
            form=compensator.form,
            model=model.plant.expression(),
            parameters=compensator.parameters | shaping | shape,
            predicted=judged.judgement.predicted,
            misses=list(judged.judgement.misses),
            difference_equations=compensator.difference_equations(sample_time) if sample_time else None,
        )


class StoredDesign(Stored):
    method: str
    goal: dict[str, Any]
    new: StoredTuning
    old: StoredTuning | None = None
    registers: dict[Signal, float] = {}  # the new gains, in the device's own form and units
    details: dict[str, Any] = {}
    compared: dict[str, StoredTuning] = {}
    skipped: dict[str, str] = {}
    schedule: list[dict[str, Any]] = []  # point, pid, improvement
    compensator: StoredCompensator | None = None  # which `new` then approximates

    @property
    def meets_goal(self) -> bool:
        return not self.new.misses or (self.compensator is not None and not self.compensator.misses)

    @staticmethod
    def of(choice: Choice, goal: dict[str, Any]) -> "StoredDesign":
        judged = choice.proposal.compensator
        return StoredDesign(
            method=choice.method,
            goal=goal,
            new=StoredTuning.of(choice.verdict),
            details=choice.proposal.details,
            compared={name: StoredTuning.of(verdict) for name, verdict in choice.compared.items()},
            skipped=choice.skipped,
            schedule=[asdict(entry) for entry in choice.schedule],
            compensator=StoredCompensator.of(judged) if judged else None,
        )


class StoredTrial(Stored):
    """The measurement, and the band in which it was predicted to stay."""

    times: list[float] = []
    setpoint: list[float] = []
    measured: list[float] = []
    lowest: list[float] = []
    highest: list[float] = []


class StoredLaw(Stored):
    """Whether the device was seen to run the law that [device.pid] declares."""

    status: Literal["confirmed", "unconfirmed", "contradicted"]
    message: str
    keys: dict[str, str | float] = {}  # of the loop file, with the values that would explain a contradiction
    doubts: list[str] = []  # what is unconfirmed: gain, integral, lag, latch or quiet
    setpoint: Literal["weighted", "ramped"] | None = None  # if the block does not take it as declared


class StoredControl(Stored):
    """How the loop fared under a controller on this computer."""

    controller: str
    setpoint: float
    duration: float = 0.0
    iae: float = 0.0
    final_error: float = 0.0


class Run(Stored):
    version: int = 1
    id: str
    command: str
    started: datetime
    loop: dict[str, Any]
    loop_key: str
    emulated: bool
    status: Status = "aborted"
    reason: str | None = None
    source_run: str | None = None  # whose experiment this one reuses
    plant_time: float = 0.0
    manual_time: float = 0.0
    found: dict[Signal, float] = {}
    out_limits: tuple[float, float] | None = None  # the device's own, if the experiment ran into one
    points: list[StoredPoint] = []
    design: StoredDesign | None = None
    trial: StoredTrial | None = None
    law: StoredLaw | None = None
    control: StoredControl | None = None
    warnings: list[str] = []

    def family(self) -> Family:
        return [point.member() for point in self.points]
