"""Checks on gains and structures that a user gives as flags or arguments."""

import math
from dataclasses import asdict, replace
from typing import Annotated

from pydantic import Field

from drivers.settings import Number, Settings
from hil.config.toml_file import validated
from hil.errors import InputError
from hil.model.expression import LARGEST, SMALLEST
from hil.model.law import Law
from hil.model.pid import Pid, Structure

_Time = Annotated[Number, Field(ge=0, le=LARGEST)]
_Weight = Annotated[Number, Field(ge=-100, le=100)]


class TypedGains(Settings):
    kc: Annotated[Number, Field(ge=-1e15, le=1e15)]
    ti: Annotated[Number, Field(ge=SMALLEST, le=1e3 * LARGEST)] | None = None
    td: _Time = 0.0
    b: _Weight = 1.0
    c: _Weight = 0.0

    @staticmethod
    def checked(pid: Pid) -> Pid:
        if not isinstance(pid, Pid):
            raise InputError(f"the gains must be a hil.Pid, not {type(pid).__name__}")
        typed = validated(TypedGains, asdict(pid) | ({"ti": None} if pid.ti == math.inf else {}))
        if abs(typed.kc) < 1e-15:
            raise InputError("kc: it must not be zero")
        td = typed.td if typed.td >= SMALLEST else 0.0
        return Pid(typed.kc, typed.ti or math.inf, td, typed.b, typed.c)


class TypedStructure(Settings):
    derivative_filter: Annotated[Number, Field(ge=0.1, le=1e4)] = 10.0
    scan_time: _Time = 0.0
    setpoint_filter: _Time = 0.0

    @property
    def structure(self) -> Structure:
        return Structure(self.derivative_filter, self.scan_time)

    def law(self, pid: Pid) -> Law:
        return replace(self.structure.law(pid), setpoint_lag=self.setpoint_filter)


def checked_duration(seconds: float | None) -> float | None:
    if seconds is not None and not (isinstance(seconds, int | float) and SMALLEST <= seconds <= LARGEST):
        raise InputError(f"duration: it must lie between {SMALLEST:g} and {LARGEST:g} seconds")
    return seconds
