"""What the p, i and d registers mean to the firmware.

This is worked out apart from the driver's conversions, so that a mistake in either shows in tests.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from drivers.device import Signal
from drivers.pid_form import PidForm


class IdealGains(NamedTuple):
    """`kc` is negative for direct action, and `ti` is infinite where there is no integral."""

    kc: float
    ti: float
    td: float
    b: float
    c: float


class Coefficients(NamedTuple):
    """u = kp (b sp - pv) + ki (sp - pv) / s + kd s (c sp - pv), signed and in seconds."""

    kp: float
    ki: float
    kd: float
    b: float
    c: float

    @property
    def td(self) -> float:
        return self.kd / self.kp if self.kp else 0.0

    def called_every(self, period: float, assumed: float) -> "Coefficients":
        """What they come to in a block that integrates and differentiates over `assumed` at each call."""
        return self._replace(ki=self.ki * (assumed / period), kd=self.kd * (period / assumed))

    def ideal(self) -> IdealGains:
        ti = self.kp / self.ki if self.kp and self.ki else math.inf
        return IdealGains(self.kp, ti, self.td, self.b, self.c)


def coefficients(form: PidForm, registers: Mapping[Signal, float]) -> Coefficients:
    p, i = registers["p"], registers["i"]
    gain = _band_gain(form, p) if form.p.startswith("band") else p * _per_unit(form)
    repeats = (i if form.i.startswith("per") or not i else 1.0 / i) / _seconds(form.i)
    derivative = registers.get("d", 0.0) * _seconds(form.d)
    if form.form == "parallel":
        kp, ki, kd = gain, repeats * _per_unit(form), derivative * _per_unit(form)
    else:
        # The series form is gain (1 + repeats / s) (1 + derivative s), multiplied out.
        kp = gain * (1.0 + repeats * derivative) if form.form == "series" else gain
        ki, kd = gain * repeats, gain * derivative
    sign = 1.0 if form.action == "reverse" else -1.0
    return Coefficients(
        sign * kp,
        sign * ki,
        sign * kd,
        b=registers.get("b", form.setpoint_weight),
        c=registers.get("c", 1.0 if form.derivative_on == "error" else 0.0),
    )


def gain_registers(form: PidForm, kc: float, ti: float, td: float) -> dict[Signal, float]:
    """The registers that give these ideal gains. A `ti` of 0 is no integral."""
    gain, repeats, derivative = abs(kc), 1.0 / ti if ti else 0.0, td
    if form.form == "parallel":
        repeats, derivative = gain * repeats / _per_unit(form), gain * td / _per_unit(form)
    elif form.form == "series" and ti:
        if ti < 4.0 * td:
            raise ValueError("emulator.gains: the series form needs ti to be at least 4 td")
        # The two series times are the roots of x^2 - ti x + ti td.
        longer = 0.5 * (ti + math.sqrt(ti * (ti - 4.0 * td)))
        gain, repeats, derivative = gain * longer / ti, 1.0 / longer, ti * td / longer
    repeats *= _seconds(form.i)
    return {
        "p": _band_gain(form, gain) if form.p.startswith("band") else gain / _per_unit(form),
        "i": repeats if form.i.startswith("per") or not repeats else 1.0 / repeats,
        "d": derivative / _seconds(form.d),
        "b": form.setpoint_weight,
        "c": 1.0 if form.derivative_on == "error" else 0.0,
    }


def _band_gain(form: PidForm, value: float) -> float:
    """A band from a gain or a gain from a band. A band of 0 is a register never set, and gives no gain."""
    if not value:
        return 0.0
    return 10000.0 / (value * form.span) if form.p == "band_percent" and form.span else 100.0 / value


def _per_unit(form: PidForm) -> float:
    return 100.0 / form.span if form.p == "gain_percent" and form.span else 1.0


def _seconds(unit: str) -> float:
    return 60.0 if "minute" in unit else 1.0
