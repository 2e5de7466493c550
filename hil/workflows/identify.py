"""Models from trend files, and a design for them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hil.errors import InfeasibleError, InputError
from hil.identify.findings import Finding
from hil.identify.fit import UnusableRecordError
from hil.identify.recording import Study, fit_recording
from hil.model.description import Description
from hil.model.family import Circle, Family, mean_crossover
from hil.results.design import DesignResult
from hil.results.plant import plant_words
from hil.trends.hints import Hints
from hil.trends.limits import MAX_FILES
from hil.trends.reading import Trend, read_trend
from hil.workflows.design_task import DesignTask, Target
from hil.workflows.inputs import GoalEntries
from hil.workflows.live.workers import compute_here
from hil.workflows.simulate import require_plot_path

_ROLES = {
    "time": "time",
    "out_time": "the output's time",
    "out": "output",
    "pv": "measurement",
    "sp": "set-point",
}


class Recording(BaseModel):
    """One file's model, and how the file was read."""

    file: str
    model: str
    description: str  # gain, lags and dead time, in words
    parameters: Description  # the same as figures
    gain: float
    integrating: bool
    fit_percent: float
    noise: float
    samples: int
    closed_loop: bool
    findings: list[Finding]
    columns: dict[str, Any]
    times: dict[str, Any]
    dialect: dict[str, Any]
    warnings: list[str] = []

    @property
    def columns_text(self) -> str:
        return _columns_text(self.columns)


class Identification(DesignResult, Recording):
    """Its own fields are those of the first file."""

    files: list[Recording]
    plot: str | None = None


@dataclass(frozen=True)
class Identify:
    files: Sequence[Path]
    hints: Hints = field(default_factory=Hints)
    goal: GoalEntries = field(default_factory=dict)  # with a goal or a target, it designs too
    target: Target = field(default_factory=Target)
    plot: Path | None = None

    def run(self) -> Identification:
        paths, designs = self.files, self.goal or self.target
        if len(paths) > MAX_FILES:
            raise InputError(f"{len(paths)} files are more than the limit of {MAX_FILES}")
        require_plot_path(self.plot)
        task = DesignTask.of(self.goal, self.target) if designs else None
        is_short = len({path.name for path in paths}) == len(paths)
        units = task.units if task else ("", "")
        studied = [
            study_of(read_trend(path, self.hints), path, path.name if is_short else str(path), units)
            for path in paths
        ]
        studies, files = [study for study, _ in studied], [file for _, file in studied]
        result = Identification(**dict(files[0]), files=files)
        result.warnings = [f"{e.file}: " * (len(files) > 1) + each for e in files for each in e.warnings]
        family = [study.fit.member for study in studies]
        if all(member.plant.ultimate for member in family):
            result.add_circle(crossover := mean_crossover(family), Circle.of(family, crossover))
        if task is not None:
            if self.target.profile:  # whose action follows the plant
                task = DesignTask.of(self.goal, self.target, family[0].plant.sign)
            # The noise was measured at the recording's pace, and so it reaches a PID that has no scan time.
            pace = min(study.fit.record.spacing for study in studies)
            _add_design(result, family, replace(task, structure=replace(task.structure, reading_time=pace)))
        if self.plot is not None:
            from hil.report.trend import save_fits

            names = [(_name(e.columns["out"]), _name(e.columns["pv"])) for e in files]
            save_fits(self.plot, studies, names)
            result.plot = str(self.plot.resolve())
        return result


def study_of(trend: Trend, path: Path | str, name: str, units: tuple[str, str]) -> tuple[Study, Recording]:
    """`path` is for messages, and `name` for the model."""
    record, findings = trend.record, trend.findings
    try:
        study = compute_here(fit_recording, record, name, trend.set_point)
    except UnusableRecordError as error:
        reason = f"{path}: {error}. It was read with {_columns_text(findings.columns)}."
        if record.out_before is None and record.out.min() == record.out.max():
            reason += " If it was stepped just before the first row, give its old value as --out-before."
        raise InputError(" ".join([reason, *findings.warnings])) from None
    fit, plant = study.fit, study.plant
    # The repeats of a sensor that holds its value are left out too, and have their own finding.
    if (spikes := record.times.size - fit.record.times.size) and not fit.process.sensor.update_time:
        findings.warnings.append(f"The fit left out {spikes:,} of {record.times.size:,} samples as spikes.")
    findings.warnings += study.warnings
    return study, Recording(
        file=str(path),
        model=plant.expression(),
        description=plant_words(figures := study.description, *units),
        parameters=figures,
        gain=plant.gain,
        integrating=plant.integrators > 0,
        fit_percent=fit.fit_percent,
        noise=fit.member.noise,
        samples=record.times.size,
        closed_loop=study.closed_loop,
        findings=study.findings,
        **asdict(findings),
    )


def require_same_sign(family: Family, sign: float) -> None:
    """`sign` is what the loop file's action declares of the plant."""
    if all(member.plant.sign != sign for member in family):
        moves = "raises" if family[0].plant.sign > 0 else "lowers"
        raise InputError(
            f"in the recording more output {moves} the measurement, against device.pid.action in the loop "
            "file; check that, and the columns"
        )


def _add_design(result: Identification, family: Family, task: DesignTask) -> None:
    if task.device:
        require_same_sign(family, task.device.pid.sign)
    try:
        design, notes = compute_here(task.solve, family)
    except InfeasibleError as error:
        result.status, result.reason = "infeasible", str(error)
    else:
        result.warnings += notes + task.warnings
        result.add_units(task.device, task.units)
        result.add_design(compute_here(task.with_alternatives, design, family))


def _name(column: Mapping[str, Any]) -> str:
    return str(column["name"] or f"column {column['number']}")


def _columns_text(columns: Mapping[str, Any]) -> str:
    chosen = [(words, columns[role]) for role, words in _ROLES.items() if columns.get(role)]
    return ", ".join(f"{role} = {_name(c)}{' (guessed)' * c['guessed']}" for role, c in chosen)
