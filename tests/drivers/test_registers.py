import math
import random
from typing import Any

import pytest

from drivers.device import AUTO, MANUAL, OTHER_MODE, RangeError
from drivers.modbus.registers import ModeRegister, Register


def register(**settings: Any) -> Register:
    return Register.model_validate({"address": 0, **settings})


@pytest.mark.parametrize(
    ("settings", "value", "words"),
    [
        ({}, -32768, [0x8000]),
        ({"scale": 0.01}, 42.5, [4250]),
        ({"scale": -0.5}, 1, [0xFFFE]),
        ({"type": "uint16"}, 65535, [0xFFFF]),
        ({"type": "int32"}, -2, [0xFFFF, 0xFFFE]),
        ({"type": "uint32", "word_order": "little"}, 0x12345678, [0x5678, 0x1234]),
        ({"type": "float32"}, 42.5, [0x422A, 0]),
        ({"type": "float32", "word_order": "little"}, 42.5, [0, 0x422A]),
        ({"type": "float64", "word_order": "little"}, -2.5, [0, 0, 0, 0xC004]),
        ({"table": "coil", "type": "float32"}, 1, [1]),
    ],
)
def test_words(settings: dict[str, Any], value: float, words: list[int]) -> None:
    subject = register(**settings)
    assert subject.encode(value) == words
    assert subject.decode(words) == value
    assert subject.width == len(words)


@pytest.mark.parametrize(
    ("settings", "value"),
    [
        ({}, 32767.6),
        ({"scale": 0.01}, -327.69),
        ({"scale": 1e-300}, 1e300),
        ({"type": "uint16"}, -1),
        ({"type": "uint32"}, 2**32),
        ({"type": "float32"}, 1e39),
        ({"type": "float32"}, math.nan),
        ({"type": "float64"}, math.inf),
        ({"table": "coil"}, 2),
    ],
)
def test_values_that_do_not_fit(settings: dict[str, Any], value: float) -> None:
    with pytest.raises(RangeError):
        register(**settings).encode(value)


@pytest.mark.parametrize("kind", ["int16", "uint16", "int32", "uint32", "float32"])
def test_a_stored_value_is_near_and_can_be_written_back_unchanged(kind: str) -> None:
    rng = random.Random(5)
    for _ in range(500):
        subject = register(type=kind, scale=10 ** rng.uniform(-4, 2))
        value = rng.uniform(0, 32000) * subject.scale
        stored = subject.stored_as(value)
        assert abs(stored - value) <= 0.5001 * subject.scale
        assert subject.encode(stored) == subject.encode(value)


def test_mode_codes() -> None:
    mode = ModeRegister(address=0, manual=54, auto=10)
    assert [mode.decode([code]) for code in (54, 10, 62)] == [MANUAL, AUTO, OTHER_MODE]
    assert [mode.encode(MANUAL), mode.encode(AUTO)] == [[54], [10]]
    with pytest.raises(RangeError):
        mode.encode(OTHER_MODE)
