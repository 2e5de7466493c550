"""The stored form of a run. Fields may be added, with defaults; none is ever renamed."""

from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np

from drivers.config import DeviceConfig
from drivers.device import Signal
from hil.config.loop_file import Loop
from hil.config.toml_file import validated
from hil.design.choice import Choice
from hil.design.method import JudgedCompensator
from hil.design.verdict import Verdict
from hil.errors import Status
from hil.identify.findings import Finding
from hil.identify.record import Record
from hil.model.actuator import Actuator
from hil.model.discrete import DifferenceEquations
from hil.model.disturbance import Disturbance
from hil.model.family import Circle, Family, Member, Perturbation
from hil.model.pid import Pid
from hil.model.plant import Plant
from hil.model.process import Process, Sensor
from hil.model.quasi import Quasi
from hil.store.formats import Figure, Stored

TYPED = "typed"  # in place of a method, for gains that a user gave
_READINGS_FOR_SCALE = 200
Terms = list[tuple[float, list[float]]]


class StoredPlant(Stored):
    numerator: Terms
    denominator: Terms

    @staticmethod
    def of(plant: Plant) -> "StoredPlant":
        terms = {"numerator": plant.numerator.terms, "denominator": plant.denominator.terms}
        return StoredPlant.model_validate(terms)

    def restored(self) -> Plant:
        parts = (self.numerator, self.denominator)
        return Plant(*(Quasi(tuple((delay, tuple(c)) for delay, c in terms)) for terms in parts))


class StoredProcess(Stored):
    plant: StoredPlant  # without the lag of actuator and sensor
    disturbance: Disturbance
    actuator: Actuator
    sensor: Sensor

    @staticmethod
    def of(process: Process) -> "StoredProcess":
        return StoredProcess(**vars(process) | {"plant": StoredPlant.of(process.plant)})

    def restored(self) -> Process:
        return Process(self.plant.restored(), self.disturbance, self.actuator, self.sensor)


class StoredModel(Stored):
    expression: str
    plant: StoredPlant
    doubts: list[tuple[StoredPlant, StoredPlant, float]]
    noise: float
    fit_percent: float
    process: StoredProcess | None = None
    at_rest: Disturbance | None = None  # where it is less than the process's own

    @staticmethod
    def of(member: Member, fit_percent: float, process: Process | None = None) -> "StoredModel":
        return StoredModel(
            expression=member.plant.expression(),
            plant=StoredPlant.of(member.plant),
            doubts=[(StoredPlant.of(d.base), StoredPlant.of(d.other), d.scale) for d in member.perturbations],
            noise=member.noise,
            fit_percent=fit_percent,
            process=StoredProcess.of(process) if process else None,
            at_rest=member.at_rest,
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
    relay: dict[str, float]  # frequency, re, im, ultimate_frequency; corrected, if free of the transient
    sine: dict[str, float]  # frequency, re, im
    findings: list[Finding] = []
    finished: bool = True  # otherwise the run stopped first, and the model gives what the tests did not
    file: str | None = None  # the trend file that it comes from, in place of a test

    def member(self) -> Member:
        errors = tuple(Perturbation(one.restored(), two.restored(), k) for one, two, k in self.model.doubts)
        member = Member(
            self.model.plant.restored(), self.name, errors, self.model.noise, at_rest=self.model.at_rest
        )
        if process := self.model.process:
            return replace(member, disturbance=process.disturbance, update_time=process.sensor.update_time)
        return member

    def process(self) -> Process:
        model = self.model
        return (
            model.process.restored()
            if model.process
            else Process(model.plant.restored(), Disturbance(model.noise))
        )

    def record(self) -> Record:
        series = (self.times, self.measured, self.out_times, self.outputs)
        times, pv, out_times, out = (np.array(values) for values in series)
        return Record(times, pv, out_times, out, self.out_before)


class StoredTuning(Stored):
    pid: dict[str, Figure]
    predicted: dict[str, Figure]
    misses: list[str]
    nominal: dict[str, Figure] = {}  # the fields of a Performance, where it is shown beside others
    registers: dict[Signal, Figure] = {}  # likewise, the gains in the device's own form and units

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
    predicted: dict[str, Figure]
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
    wishes: dict[str, float] = {}  # a style's own entries, which `goal` holds as far as they were reached
    styles: dict[str, StoredTuning] = {}  # what each style gives, with no other entries
    best_pi: StoredTuning | None = None  # for the same goal
    notes: list[str] = []  # its own among the run's warnings

    @property
    def meets_goal(self) -> bool:
        return not self.new.misses or (self.compensator is not None and not self.compensator.misses)

    @staticmethod
    def of(choice: Choice, new: StoredTuning) -> "StoredDesign":
        judged, compared = choice.proposal.compensator, choice.compared.items()
        return StoredDesign(
            method=choice.method,
            goal=choice.goal.model_dump(mode="json"),
            wishes=choice.wishes,
            new=new,
            registers=new.registers if choice.verdict.stable else {},
            details=choice.proposal.details,
            compared={name: StoredTuning.of(each) for name, each in compared},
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
    loop_file: str | None = None  # as it was typed at a terminal
    source_run: str | None = None  # whose experiment this one reuses
    plant_time: float = 0.0
    manual_time: float = 0.0
    found: dict[Signal, float] = {}
    scales: dict[Signal, float] = {}  # of the signals whose scale is a setting in the device
    out_limits: tuple[float, float] | None = None  # the device's own, if the experiment ran into one
    points: list[StoredPoint] = []
    design: StoredDesign | None = None
    trial: StoredTrial | None = None
    law: StoredLaw | None = None
    control: StoredControl | None = None
    warnings: list[str] = []

    @staticmethod
    def begun(run_id: str, command: str, loop: Loop, key: str, emulated: bool) -> "Run":
        run = Run(
            id=run_id, command=command, started=datetime.now(UTC), loop={}, loop_key=key, emulated=emulated
        )
        run.describe(loop)
        return run

    def describe(self, loop: Loop) -> None:
        self.loop = loop.model_dump(mode="json", exclude_none=True)

    def reuse(self, source: "Run") -> None:
        """Its experiment and its design."""
        self.source_run, self.found, self.points = source.id, source.found, source.points
        self.scales, self.out_limits = source.scales, source.out_limits
        self.design, self.warnings = source.design, list(source.warnings)

    @property
    def lasting_warnings(self) -> list[str]:
        """Those that would hold for another design too."""
        return [each for each in self.warnings if not (self.design and each in self.design.notes)]

    def family(self) -> Family:
        return [point.member() for point in self.points]

    @property
    def trend_file(self) -> str | None:
        return self.points[0].file if self.points else None

    def shortfall(self, planned: int) -> list[str]:
        """Warnings, if it stopped before it had measured all of the `planned` operating points."""
        if self.trend_file:
            return [f"The trend file shows one operating point, and the loop file lists {planned}."] * (
                planned > 1
            )
        warnings = [f"The run measured only {len(self.points)} of {planned} operating points."] * (
            len(self.points) < planned
        )
        return warnings + [
            f"The run stopped during its test at {point.name}, so that model is less certain than usual."
            for point in self.points
            if not point.finished
        ]

    def measured_circle(self) -> Circle:
        points = [complex(point.sine["re"], point.sine["im"]) for point in self.points]
        return Circle.around(self.points[0].sine["frequency"], points)

    def read_loop(self) -> Loop:
        """As its file stood. Raises InputError."""
        return validated(Loop, self.loop, f"run {self.id}")

    def known_scales(self, device: DeviceConfig) -> dict[Signal, float]:
        """A run that did not keep them shows them: the fewest decimal places that hold all it saw."""
        seen = [*self.found.items(), *(self.design.registers.items() if self.design else ())]
        seen += [("pv", pv) for point in self.points[:1] for pv in point.measured[:_READINGS_FOR_SCALE]]
        return self.scales or device.scales_shown_by(seen)
