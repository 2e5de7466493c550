import cmath
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.model.expression import parse_plant

S = 0.3 + 0.7j


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.6*exp(-4*s)/(s+0.2*exp(-0.8*s))", 0.6 * cmath.exp(-4 * S) / (S + 0.2 * cmath.exp(-0.8 * S))),
        ("  2/(s+1)^2\n", 2 / (S + 1) ** 2),
        ("-s^2/(s+1)**3", -(S**2) / (S + 1) ** 3),
        ("(s+1)^-2*2^0.5", 2**0.5 / (S + 1) ** 2),
        ("1/exp(2*s)/s", cmath.exp(-2 * S) / S),
        ("1/s+1/(s*(s+1))", 1 / S + 1 / (S * (S + 1))),
        ("exp(-s/2)*1e-3", 1e-3 * cmath.exp(-S / 2)),
    ],
)
def test_value(text, value):
    assert parse_plant(text)(np.array([S]))[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/(2s+1)", r"character 4.*every product"),
        ("1/(s+1)^2 + k", r"character 13.*'k' has no value"),
        ("s^2/(s+1)", "improper"),
        ("2*exp(3*s)/(s+1)", "character 3.*not causal"),
        ("1/(1+s*exp(-s))", "not causal"),
        ("exp(-s^2)", "exp takes only"),
        ("1/(s+1)^1.5", "character 9.*whole number"),
        ("1/((s+1)^20)^20", "order exceeds"),
        ("9^9^9^9", "too large"),
        ("1/(s-s)", "divides by zero"),
        ("0*s", "is zero"),
        ("", "at its end"),
        ("1/(s+1", "never closed"),
        ("print(1)", "only numbers"),
        ("__import__('os')", "cannot be used"),
        ("1/(1e-30*s+1)", "time constants"),
        ("-" * 200 + "1", "nests deeper"),
        ("1+" * 600 + "1", "limit is 1000"),
    ],
)
def test_refusal_names_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_plant(text)


TOKENS = st.sampled_from(
    ["s", "exp(", "(", ")", "+", "-", "*", "/", "^", "**", "2", "0", "0.5", "1e99", " ", "."]
)


@given(st.one_of(st.text(max_size=30), st.lists(TOKENS, max_size=14).map("".join)))
def test_any_text_gives_a_proper_plant_or_a_plain_refusal(text):
    with suppress(InputError):
        plant = parse_plant(text)
        assert plant.numerator.degree <= plant.denominator.degree
        assert plant.delay >= 0


NUMBERS = st.integers(1, 40).map(lambda n: n / 4)
LEAVES = st.one_of(
    NUMBERS.map(lambda n: (f"{n}", n)),
    NUMBERS.map(lambda n: (f"1/({n}*s+1)", 1 / (n * S + 1))),
    NUMBERS.map(lambda n: (f"exp(-{n}*s)", cmath.exp(-n * S))),
)


def joined(parts):
    pairs = st.tuples(parts, parts)
    return st.one_of(
        pairs.map(lambda p: (f"({p[0][0]})+({p[1][0]})", p[0][1] + p[1][1])),
        pairs.map(lambda p: (f"({p[0][0]})-({p[1][0]})", p[0][1] - p[1][1])),
        pairs.map(lambda p: (f"({p[0][0]})*({p[1][0]})", p[0][1] * p[1][1])),
    )


@given(st.recursive(LEAVES, joined, max_leaves=5))
def test_arithmetic_is_kept_and_printing_reads_back(built):
    text, value = built
    assume(abs(value) > 1e-6)
    plant = parse_plant(text)
    assert plant(np.array([S]))[0] == pytest.approx(value)
    assert parse_plant(plant.expression(17))(np.array([S]))[0] == pytest.approx(value)
