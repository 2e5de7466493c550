"""Models from trend files, and a design for them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hil.errors import InfeasibleError, InputError
from hil.identify.fit import Fit, UnusableRecordError
from hil.identify.recording import fit_recording, warnings_about
from hil.model.family import Circle, Family, mean_crossover
from hil.results.design import DesignResult
from hil.trends.hints import Hints
from hil.trends.limits import MAX_FILES
from hil.trends.reading import read_trend
from hil.workflows.design import DesignTask
from hil.workflows.inputs import Form, GoalEntries
from hil.workflows.live.workers import compute_here
from hil.workflows.simulate import require_plot_path

_ROLES = {"time": "time", "out_time": "the output's time", "out": "output", "pv": "measurement"}


class Recording(BaseModel):
    """One file's model, and how the file was read."""

    file: str
    model: str
    gain: float
    integrating: bool
    fit_percent: float
    noise: float
    samples: int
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
    goal: GoalEntries = field(default_factory=dict)  # with a goal, a form or a loop file, it designs too
    form: Form = field(default_factory=dict)
    loop_file: Path | None = None
    plot: Path | None = None

    def run(self) -> Identification:
        paths, designs = self.files, self.goal or self.form or self.loop_file
        if len(paths) > MAX_FILES:
            raise InputError(f"{len(paths)} files are more than the limit of {MAX_FILES}")
        require_plot_path(self.plot)
        task = DesignTask.of(self.goal, self.form, self.loop_file) if designs else None
        is_short = len({path.name for path in paths}) == len(paths)
        studied = [_study(path, path.name if is_short else str(path), self.hints) for path in paths]
        fits, files = [fit for fit, _ in studied], [file for _, file in studied]
        result = Identification(**dict(files[0]), files=files)
        result.warnings = [f"{e.file}: " * (len(files) > 1) + each for e in files for each in e.warnings]
        family = [fit.member for fit in fits]
        if all(member.plant.ultimate for member in family):
            result.add_circle(crossover := mean_crossover(family), Circle.of(family, crossover))
        if task is not None:
            _add_design(result, family, task)
        if self.plot is not None:
            from hil.report.trend import save_fits

            save_fits(self.plot, fits, [(_name(e.columns["out"]), _name(e.columns["pv"])) for e in files])
            result.plot = str(self.plot.resolve())
        return result


def _study(path: Path, name: str, hints: Hints) -> tuple[Fit, Recording]:
    trend = read_trend(path, hints)
    record, findings = trend.record, trend.findings
    try:
        fit = compute_here(fit_recording, record, name)
    except UnusableRecordError as error:
        reason = f"{path}: {error}. It was read with {_columns_text(findings.columns)}."
        if hints.out_before is None and record.out.min() == record.out.max():
            reason += " If it was stepped just before the first row, give its old value as --out-before."
        raise InputError(" ".join([reason, *findings.warnings])) from None
    if spikes := record.times.size - fit.record.times.size:
        findings.warnings.append(f"The fit left out {spikes:,} of {record.times.size:,} samples as spikes.")
    findings.warnings += warnings_about(fit)
    return fit, Recording(
        file=str(path),
        model=fit.plant.expression(),
        gain=fit.plant.gain,
        integrating=fit.plant.integrators > 0,
        fit_percent=fit.fit_percent,
        noise=fit.member.noise,
        samples=record.times.size,
        **asdict(findings),
    )


def _add_design(result: Identification, family: Family, task: DesignTask) -> None:
    if task.rounding and all(member.plant.sign != task.rounding.device.pid.sign for member in family):
        moves = "raises" if family[0].plant.sign > 0 else "lowers"
        raise InputError(
            f"in the recording more output {moves} the measurement, against device.pid.action in the loop "
            "file; check that, and the columns"
        )
    try:
        design, notes = compute_here(task.solve, family)
    except InfeasibleError as error:
        result.status, result.reason = "infeasible", str(error)
    else:
        result.warnings += notes + task.warnings
        result.add_design(design)


def _name(column: Mapping[str, Any]) -> str:
    return str(column["name"] or f"column {column['number']}")


def _columns_text(columns: Mapping[str, Any]) -> str:
    chosen = [(words, columns[role]) for role, words in _ROLES.items() if columns.get(role)]
    return ", ".join(f"{role} = {_name(c)}{' (guessed)' * c['guessed']}" for role, c in chosen)
