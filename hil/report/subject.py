"""A stored run, with what the parts of its report have in common."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from drivers.device import Values
from hil.errors import InputError
from hil.experiment.gains import structure_of
from hil.loopfile import MAX_POINTS, Loop
from hil.model.arrays import Floats
from hil.model.family import Family
from hil.model.loop import Loops
from hil.model.pid import Structure
from hil.store.history import History
from hil.store.home import Home
from hil.store.run import Run, StoredPoint
from hil.store.runs import load_sample_table
from hil.tomlfile import validated


@dataclass(frozen=True)
class Subject:
    run: Run
    folder: Path

    @cached_property
    def loop(self) -> Loop:
        return validated(Loop, self.run.loop, f"run {self.run.id}")

    @cached_property
    def samples(self) -> Floats:
        return load_sample_table(self.folder)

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
        """Of the fitted models, without their doubts."""
        return Loops([replace(member, doubts=()) for member in self.family], self.structure)

    @property
    def pv_unit(self) -> str:
        return "PV units" if self.loop.device.has_pid else "°C"

    @property
    def out_unit(self) -> str:
        return "output units" if self.loop.device.has_pid else "%"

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
