"""Checks on gains and structures that a user gives as flags or arguments."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Annotated

from pydantic import Field

from drivers.config import DeviceConfig
from drivers.device import GAIN_SIGNALS, Signal, Values
from drivers.settings import Number, Settings
from hil.config.gains import NO_GAINS, pid_in
from hil.config.toml_file import validated
from hil.errors import InputError
from hil.model.expression import LARGEST, SMALLEST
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


class OwnGains:
    """Gains that a user gives: as kc, ti and td, or as p, i and d in a device's own form and units."""

    def __init__(self, given: Mapping[str, float], device: DeviceConfig | None, found: Values = NO_GAINS):
        """A term that is not given is off, and a weight stays as it was `found`. Raises InputError."""
        ideal, own = ([key for key in keys if key in given] for keys in (("kc", "ti", "td"), ("p", "i", "d")))
        if ideal and own:
            raise InputError(
                f"--{ideal[0]} is in ideal form and --{own[0]} in the device's own; use one kind"
            )
        if not given.keys() & {"kc", "p"}:
            raise InputError("give the gains: --kc with --ti and --td, or a device's own --p, --i and --d")
        self.registers: dict[Signal, float] = {}
        self.warnings: list[str] = []
        if device is None:
            if own:
                raise InputError(f"--{own[0]} is in a device's own units, so it needs --run or --profile")
            self.pid = TypedGains.checked(Pid(**given))
            return
        present = pid_in(device, found)
        weights = {"b": given.get("b", present.b), "c": given.get("c", present.c)}
        self.pid = TypedGains.checked(
            replace(self._in_its_units(given, device), **weights) if own else Pid(**{**given, **weights})
        )
        self.registers |= {
            s: weights[s] for s in GAIN_SIGNALS if own and s in weights and s in device.signals
        }
        self.warnings = [
            f"This device has no register for {key}, which it holds at {getattr(present, key):g}."
            for key, value in weights.items()
            if key not in device.signals and value != getattr(present, key)
        ]
        if self.pid.td and (lack := device.lack_of_a_derivative):
            self.warnings.append(f"The figures for a derivative are a guess here, since it needs {lack}.")

    def _in_its_units(self, given: Mapping[str, float], device: DeviceConfig) -> Pid:
        for signal in GAIN_SIGNALS[:3]:
            value = self.registers[signal] = given.get(signal, 0.0)
            if not (0 < value < math.inf or (value == 0 and signal != "p")):
                least = "above 0" if signal == "p" else "0, for off, or more"
                raise InputError(f"--{signal}: it must be {least}; the device's action gives the sign")
        return pid_in(device, self.registers)


class TypedStructure(Settings):
    derivative_filter: Annotated[Number, Field(ge=0.1, le=1e4)] = 10.0
    scan_time: _Time = 0.0
    setpoint_filter: _Time = 0.0
    setpoint_weight: Annotated[Number, Field(ge=0, le=100)] | None = None  # by default a design chooses it

    @property
    def structure(self) -> Structure:
        return Structure(self.derivative_filter, self.scan_time, self.setpoint_weight)


def checked_duration(seconds: float | None) -> float | None:
    if seconds is not None and not (isinstance(seconds, int | float) and SMALLEST <= seconds <= LARGEST):
        raise InputError(f"duration: it must lie between {SMALLEST:g} and {LARGEST:g} seconds")
    return seconds
