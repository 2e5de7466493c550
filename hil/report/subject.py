"""A stored run, with what the parts of its report have in common."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

from drivers.device import Values
from hil.config.gains import structure_of
from hil.config.loop_file import MAX_POINTS, Loop
from hil.errors import InputError
from hil.model.arrays import Floats
from hil.model.family import Family
from hil.model.loop import Loops
from hil.model.performance import nominal_loops, performance
from hil.model.pid import Pid, Structure
from hil.results.comparison import Figures
from hil.store.history import History
from hil.store.home import Home
from hil.store.run import Run, StoredPoint, StoredTuning
from hil.store.runs import load_samples


@dataclass(frozen=True)
class Subject:
    run: Run
    folder: Path

    @cached_property
    def loop(self) -> Loop:
        return self.run.read_loop()

    @cached_property
    def samples(self) -> Floats:
        return load_samples(self.folder)

    @property
    def points(self) -> list[StoredPoint]:
        return self.run.points[:MAX_POINTS]

    @cached_property
    def family(self) -> Family:
        return [point.member() for point in self.points]

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.loop, self.run.found)

    @cached_property
    def loops(self) -> Loops:
        return nominal_loops(self.family, self.structure)

    @cached_property
    def _performances(self) -> dict[Pid, Figures]:
        return {}

    def nominal(self, tuning: StoredTuning) -> Figures:
        """Those of the old and the new gains are worked out now, as their curves are."""
        design, pid = self.run.design, tuning.gains
        is_own = design is not None and pid in (design.new.gains, design.old and design.old.gains)
        if not self.points or (tuning.nominal and not is_own):
            return tuning.nominal
        if pid not in self._performances:
            self._performances[pid] = asdict(performance(self.loops, pid))
        return self._performances[pid]

    def point_label(self, place: int) -> str:
        """With the number that its curves carry, where there are several."""
        return f"{place + 1}: " * (len(self.points) > 1) + self.points[place].name

    @property
    def pv_unit(self) -> str:
        return self.loop.pv_unit or "PV units"

    @property
    def out_unit(self) -> str:
        return self.loop.out_unit or "output units"

    @property
    def pv_label(self) -> str:
        return f"PV, {self.loop.pv_unit}" if self.loop.pv_unit else "PV"

    @property
    def out_label(self) -> str:
        return f"output, {self.loop.out_unit}" if self.loop.out_unit else "output"

    @cached_property
    def new_registers(self) -> Values:
        """Those of a rollback are only in the loop's history, which a fetched run lacks."""
        if self.run.design is not None:
            return self.run.design.registers
        if self.run.command != "rollback" or not self.run.loop_key.isalnum():
            return {}
        history = History(Home(self.folder.absolute().parent.parent).of_loop(self.run.loop_key))
        try:
            return next((e.after for e in history.entries() if e.run == self.run.id and e.after), {})
        except (InputError, OSError):
            return {}
