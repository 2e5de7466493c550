"""A run, as its command reports it."""

from pydantic import BaseModel, Field

from hil.config.loop_file import Loop
from hil.identify.findings import Finding
from hil.model.description import Description, describe
from hil.model.family import mean_crossover
from hil.results.design import DesignResult
from hil.results.plant import plant_words
from hil.store.formats import Figure
from hil.store.run import Run, StoredControl, StoredLaw, StoredPoint


class PointModel(BaseModel):
    name: str
    model: str
    fit_percent: Figure
    noise: Figure
    findings: list[Finding] = []
    description: str = ""  # gain, lags and dead time, in words
    parameters: Description | None = None  # the same as figures

    @staticmethod
    def of(point: StoredPoint, loop: Loop) -> "PointModel":
        figures = describe(point.member())
        own = {"description": plant_words(figures, loop.pv_unit, loop.out_unit), "parameters": figures}
        return PointModel.model_validate(
            {**dict(point), **dict(point.model), "model": point.model.expression, **own}
        )


class LawResult(BaseModel):
    status: str
    message: str
    keys: dict[str, str | float]

    @staticmethod
    def of(law: StoredLaw) -> "LawResult":
        return LawResult(status=law.status, message=law.message, keys=law.keys)


class RunResult(DesignResult):
    run: str
    emulated: bool = False
    plant_time: float = 0.0
    manual_time: float = 0.0
    points: list[PointModel] = []
    law: LawResult | None = None
    control: StoredControl | None = None
    gains_kept_with_run: bool = False  # since the device has no PID
    misses_of_loop_file: list[str] = []  # of a proposal, whose own goal flags may have loosened
    report: str | None = None
    loop_file: str | None = Field(default=None, exclude=True)  # as the user typed it
    left_as: str = Field(default="", exclude=True)  # in words, for a device that is left switched off

    @property
    def point_count(self) -> int:
        return len(self.points)

    @staticmethod
    def of(run: Run) -> "RunResult":
        result = RunResult(run=run.id, emulated=run.emulated, warnings=run.warnings)
        result.plant_time, result.manual_time = run.plant_time, run.manual_time
        result.loop_file, loop = run.loop_file, run.read_loop()
        if run.points:
            result.add_circle(mean_crossover(run.family()), run.measured_circle())
            result.points = [PointModel.of(point, loop) for point in run.points]
        if run.design is not None:
            result.add_units(device := loop.device, (loop.pv_unit, loop.out_unit))
            result.add_design(run.design)
            if not device.has_pid:
                result.gains_kept_with_run = True
                result.left_as = device.off_switch.is_off if device.off_switch and run.plant_time else ""
        if run.law is not None:
            result.law = LawResult.of(run.law)
        if run.control is not None:
            result.control = run.control
        result.status = run.status
        if run.reason:
            result.reason = run.reason
        return result

    @staticmethod
    def at_least_the_status(run: Run) -> "RunResult":
        """The status says how the plant is, so it must come out whatever else fails."""
        try:
            return RunResult.of(run)
        except Exception as error:
            reason = f"{run.reason or run.status}; the rest of the result cannot be shown: {error!r:.300}"
            return RunResult(status=run.status, run=run.id, reason=reason)
