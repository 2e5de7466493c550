"""Designs along one scale, from gentle to fast, and a user's own gains, each beside the old gains.

It stores nothing. Each design names its goal, with which `hil design --run` gives the same gains.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from drivers.device import Values
from hil.config.gains import NO_GAINS, pid_in
from hil.config.loop_file import Loop
from hil.design.styles import STYLES
from hil.errors import InfeasibleError
from hil.model.family import Family
from hil.model.performance import nominal_loops
from hil.model.pid import Pid
from hil.report.candidate import Comparison, spans_for
from hil.report.plain import plain_chart
from hil.results.base import Result
from hil.results.comparison import figure_rows, in_one_unit, register_names, trade_off
from hil.results.design import nearest_goal
from hil.results.words import rounded
from hil.store.home import Home
from hil.store.run import StoredDesign, StoredPoint, StoredTuning
from hil.workflows.design import last_known_state, measured_run
from hil.workflows.design_task import DesignTask, Target
from hil.workflows.inputs import GoalEntries, with_goal
from hil.workflows.typed_gains import judged_as_typed, typed_design

Controller = Literal["pi", "pid"] | None  # None leaves it to the style
STEPS_BETWEEN_STYLES = 5
STYLE_AT: dict[int, str] = {STEPS_BETWEEN_STYLES * place: name for place, name in enumerate(STYLES)}
_IDEAL_NAMES = {
    "kc": "kc: gain",
    "ti": "ti: integral time, s",
    "td": "td: derivative time, s",
    "b": "b: set-point weight",
}
_LEAST_OVERSHOOT = 1.0  # percent, for a geometric mean
_DIGITS = 3


class Setting(BaseModel):
    """One gain, in the device's own form and units."""

    key: str
    name: str
    old: str
    value: float


class Candidate(Result):
    """With the status `ok` it may be proposed. Otherwise `reason` says why not."""

    goal: dict[str, Any] = {}  # the entries that give it
    limits: dict[str, Any] = {}  # all that it was held to
    pid: Pid | None = None
    predicted: dict[str, float] = {}
    settings: list[Setting] = []
    figures: list[tuple[str, str, str]] = []  # name, old and new
    summary: str = ""
    warnings: list[str] = []
    charts: dict[str, dict[str, Any]] = {}


@dataclass(frozen=True)
class Basis:
    """The plant and the device that gains are chosen for. Without a loop, the PID is an ideal one."""

    family: Family
    loop: Loop | None = None
    found: Values = field(default_factory=lambda: NO_GAINS)
    scales: Values = field(default_factory=dict)
    designed: StoredDesign | None = None
    reading_time: float = 0.0  # of a recording, at whose pace its noise reaches a PID with no scan time
    warnings: tuple[str, ...] = ()
    spans: tuple[float, float] = (0.0, 0.0)  # seconds of the responses that are shown
    own: Candidate | None = None  # for the loop file's own goal, where its style does not give the same gains

    @staticmethod
    def of_run(home: Home, run_id: str, present: Values | None = None) -> "Basis":
        run = measured_run(home, run_id)
        loop = run.read_loop()
        warnings = dict.fromkeys(run.lasting_warnings + run.shortfall(loop.experiment.point_count))
        found, scales = last_known_state(home, run, present), run.known_scales(loop.device)
        return Basis(run.family(), loop, found, scales, run.design, warnings=tuple(warnings)).prepared()

    @staticmethod
    def of_recording(point: StoredPoint, reading_time: float) -> "Basis":
        return Basis([point.member()], reading_time=reading_time).prepared()

    @property
    def own_style(self) -> str:
        """Where the scale starts. A goal with no style is as fast."""
        return (self.loop.goal.style or "fast") if self.loop else "balanced"

    @property
    def lack_of_a_derivative(self) -> str:
        return self.loop.device.lack_of_a_derivative if self.loop else ""

    def prepared(self) -> "Basis":
        """All candidates share their time axes, which the gentlest gains decide."""
        task, gentle = self._task({}), self.designed.styles.get("gentle") if self.designed else None
        with suppress(InfeasibleError):
            entries = {"style": "gentle", "method": "optimal", "set": {}}
            gentle = gentle or self._task(entries).solve(self.family)[0].new
        with np.errstate(all="ignore"):
            loops = nominal_loops(self.family, task.structure)
            basis = replace(self, spans=spans_for(loops, gentle.gains if gentle else None, self._old))
        if self.designed is None or self.designed.styles.get(self.own_style) == self.designed.new:
            return basis
        own = basis.for_goal({})
        return basis if own.pid == basis.at_style(self.own_style, None).pid else replace(basis, own=own)

    def at_style(self, style: str, controller: Controller) -> Candidate:
        return self.for_goal({"style": style} | ({"controller": controller} if controller else {}))

    def between(self, gentler: Candidate, faster: Candidate, share: float) -> Candidate:
        """Each limit lies `share` of the way, and is never tighter than the gentler gains need."""
        if gentler.status != "ok" or faster.status != "ok":
            return Candidate(status="infeasible", reason="A style beside this place has no gains that pass.")
        has_derivative = bool(faster.pid and faster.pid.td) or bool(gentler.pid and gentler.pid.td)
        entries: dict[str, Any] = {"style": None, "controller": "pid" if has_derivative else "pi"}
        for key, least in (("max_sensitivity", 1.0), ("overshoot", _LEAST_OVERSHOOT), ("output_noise", 1e-9)):
            low, high = (max(each.limits[key] or each.predicted[key], least) for each in (gentler, faster))
            is_shared = gentler.limits[key] == faster.limits[key]  # as the loop file's own entry is, or none
            limit = float(rounded(low * max(high / low, 1.0) ** share, _DIGITS))
            entries[key] = gentler.limits[key] if is_shared else max(limit, low)
        if gentler.limits["method"] == "auto":  # the rules would only be beaten
            entries["method"] = "optimal"
        return self.for_goal(entries)

    def typed(self, gains: Mapping[str, float]) -> Candidate:
        """Raises InputError if they are no gains for this device."""
        task = self._task({})
        if self.loop:
            loop = self.loop.at_scales(self.scales)
            design = typed_design(gains, self.family, loop, self.found, self.designed)
        else:
            design = judged_as_typed(gains, self.family, task, self.found, None)
        candidate = self._shown(design, task, {})
        if design.new.misses:
            candidate.status = "infeasible"
            candidate.reason = f"These gains do not pass: {' and '.join(design.new.misses)}."
        return candidate

    def _task(self, entries: GoalEntries) -> DesignTask:
        if self.loop:
            return DesignTask.for_loop(with_goal(self.loop, entries).at_scales(self.scales), self.found)
        task = DesignTask.of(entries, Target(), self.family[0].plant.sign)
        return replace(task, structure=replace(task.structure, reading_time=self.reading_time))

    @property
    def _old(self) -> Pid | None:
        old = pid_in(self.loop.device, self.found) if self.loop and self.loop.device.has_pid else None
        return old if old and old.usable else None

    def for_goal(self, entries: dict[str, Any]) -> Candidate:
        task = self._task(entries)
        try:
            design, _ = task.solve(self.family)
        except InfeasibleError as error:
            return Candidate(status="infeasible", reason=str(error))
        candidate = self._shown(design, task, entries)
        if design.new.misses:
            candidate.status, candidate.reason = "infeasible", nearest_goal(design)
        return candidate

    def _shown(self, design: StoredDesign, task: DesignTask, entries: dict[str, Any]) -> Candidate:
        new, old = design.new, self._old and task.judged(self.family, design.goal, self._old)
        rows = figure_rows(task.units[1], with_travel=any(member.noise for member in self.family))
        rows = in_one_unit(rows, [(old or new).nominal])
        with np.errstate(all="ignore"):
            loops = nominal_loops(self.family, task.structure)
            beside = Comparison(self.family, loops, self._old, task.units, self.spans)
            charts = beside.charts(new.gains, design.goal["max_sensitivity"]) if new.gains.usable else {}
        return Candidate(
            goal=entries,
            limits=design.goal,
            pid=new.gains,
            predicted=new.predicted,
            settings=self._settings(task, new),
            figures=[
                (row.label, row.cell(old.nominal) if old else "-", row.cell(new.nominal)) for row in rows
            ],
            summary=trade_off(old.nominal if old else None, new.nominal, task.units[1]),
            warnings=design.notes,
            charts={name: plain_chart(chart) for name, chart in charts.items()},
        )

    def _settings(self, task: DesignTask, new: StoredTuning) -> list[Setting]:
        if not (task.device and task.device.has_pid):
            ideal = {key: value if math.isfinite(value) else 0.0 for key, value in new.pid.items()}
            return [
                Setting(key=key, name=name, old="-", value=ideal[key]) for key, name in _IDEAL_NAMES.items()
            ]
        return [
            Setting(
                key=signal,
                name=name,
                old=rounded(self.found[signal], 6) if signal in self.found else "-",
                value=new.registers[signal],
            )
            for signal, name in register_names(task.device, task.units[0]).items()
            if signal in new.registers
        ]
