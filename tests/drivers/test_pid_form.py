import itertools
import math
import random
from dataclasses import astuple
from typing import Any

import pytest

from drivers.device import RangeError
from drivers.pid_form import Gains, PidForm

GAINS = Gains(kc=4, ti=150, td=24)  # in series form: 3.2 (1 + 1/(120 s)) (1 + 30 s)

EVERY_FORM = [
    PidForm.model_validate({"form": form, "p": p, "i": i, "d": d, "action": action, "span": 250})
    for form, p, i, d, action in itertools.product(
        ("ideal", "series", "parallel"),
        ("gain", "gain_percent", "band_units", "band_percent"),
        ("seconds", "minutes", "per_second", "per_minute"),
        ("seconds", "minutes"),
        ("reverse", "direct"),
    )
]


@pytest.mark.parametrize(
    ("settings", "p", "i", "d"),
    [
        ({}, 4, 150, 24),
        ({"p": "gain_percent", "span": 200}, 8, 150, 24),
        ({"p": "band_units"}, 25, 150, 24),
        ({"p": "band_percent", "span": 200}, 12.5, 150, 24),
        ({"i": "minutes", "d": "minutes"}, 4, 2.5, 0.4),
        ({"i": "per_second"}, 4, 1 / 150, 24),
        ({"i": "per_minute"}, 4, 0.4, 24),
        ({"form": "series"}, 3.2, 120, 30),
        ({"form": "series", "p": "band_units", "i": "per_minute", "d": "minutes"}, 31.25, 0.5, 0.5),
        ({"form": "parallel", "i": "per_second"}, 4, 4 / 150, 96),
        ({"form": "parallel", "i": "per_minute", "d": "minutes"}, 4, 1.6, 1.6),
        ({"form": "parallel", "i": "seconds"}, 4, 37.5, 96),
        ({"form": "parallel", "i": "minutes"}, 4, 0.625, 96),
        ({"form": "parallel", "p": "gain_percent", "span": 200, "i": "per_minute"}, 8, 3.2, 192),
        ({"form": "parallel", "p": "band_percent", "span": 200, "i": "per_minute"}, 12.5, 1.6, 96),
    ],
)
def test_worked_examples(settings: dict[str, Any], p: float, i: float, d: float) -> None:
    form = PidForm.model_validate(settings)
    assert form.to_registers(GAINS) == pytest.approx({"p": p, "i": i, "d": d})
    assert astuple(form.from_registers({"p": p, "i": i, "d": d})) == pytest.approx(astuple(GAINS))


def test_every_form_gives_back_what_it_was_given() -> None:
    rng = random.Random(4)
    for form in EVERY_FORM:
        ti = 10 ** rng.uniform(-1, 4)
        for times in ((ti, ti * rng.uniform(0, 0.25)), (ti, ti / 4), (ti, 0), (math.inf, ti), (math.inf, 0)):
            gains = Gains(form.sign * 10 ** rng.uniform(-3, 3), *times)
            registers = form.to_registers(gains)
            assert min(registers.values()) >= 0
            assert (registers["i"] == 0) == (gains.ti == math.inf)
            assert astuple(form.from_registers(registers)) == pytest.approx(astuple(gains), rel=1e-9)


def test_useless_registers_never_raise() -> None:
    values = (0.0, -1.0, 1.0, math.nan, math.inf, 5e-324)
    for form in EVERY_FORM[::2]:
        for p, i, d in itertools.product(values, repeat=3):
            kc = form.from_registers({"p": p, "i": i, "d": d}).kc
            assert math.isnan(kc) or not math.isnan(p)


def test_a_zero_band_is_an_infinite_gain() -> None:
    form = PidForm(p="band_units", action="direct")
    assert form.from_registers({"p": 0, "i": 0}) == Gains(-math.inf, math.inf, 0)


def test_weights_come_from_registers_or_else_from_the_form() -> None:
    form = PidForm(setpoint_weight=0.5, derivative_on="error")
    assert form.from_registers({"p": 1, "i": 2}) == Gains(1, 2, 0, b=0.5, c=1)
    assert form.from_registers({"p": 1, "i": 2, "b": 0.25, "c": 0}) == Gains(1, 2, 0, b=0.25, c=0)


@pytest.mark.parametrize(
    ("form", "gains", "message"),
    [
        (PidForm(form="series"), Gains(1, 39, 10), "device.pid.form"),
        (PidForm(), Gains(-1, 10, 0), "device.pid.action"),
        (PidForm(action="direct"), Gains(1, 10, 0), "device.pid.action"),
        (PidForm(p="band_units"), Gains(0, 10, 0), "no finite value"),
        (PidForm(), Gains(math.nan, 10, 0), "not a usable"),
        (PidForm(), Gains(1, 0, 0), "not a usable"),
        (PidForm(), Gains(1, 10, -1), "not a usable"),
    ],
)
def test_gains_that_the_form_cannot_hold(form: PidForm, gains: Gains, message: str) -> None:
    with pytest.raises(RangeError, match=message):
        form.to_registers(gains)
