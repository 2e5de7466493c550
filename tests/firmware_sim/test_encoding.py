"""Register words against values worked out from IEEE 754 and two's complement."""

import math

import pytest

from drivers.modbus.registers import Register
from firmware_sim.encoding import Cell


@pytest.mark.parametrize(
    ("register", "value", "words"),
    [
        ({"type": "int16", "scale": 0.5}, -1.0, (0xFFFE,)),
        ({"type": "uint16"}, 65535.0, (0xFFFF,)),
        ({"type": "int32"}, -65537.0, (0xFFFE, 0xFFFF)),
        ({"type": "uint32", "word_order": "little"}, 65538.0, (2, 1)),
        ({"type": "float32"}, 50.0, (0x4248, 0)),
        ({"type": "float32", "word_order": "little"}, -2.0, (0, 0xC000)),
        ({"type": "float64"}, 1.0, (0x3FF0, 0, 0, 0)),
        ({"table": "coil"}, 1.0, (1,)),
    ],
)
def test_words(register, value, words):
    cell = Cell(Register(address=0, **register))
    assert cell.encode(value) == words
    assert cell.decode(words) == value


@pytest.mark.parametrize(
    ("kind", "value", "shown"),
    [("int16", 1e6, 32767), ("uint16", -3, 0), ("int16", math.nan, -32768), ("uint16", math.nan, 65535)],
)
def test_a_measurement_out_of_range_sticks_at_the_end(kind, value, shown):
    assert Cell(Register(address=0, type=kind)).held(value) == shown


def test_a_counter_rolls_over():
    assert Cell(Register(address=0, type="uint16")).wrapped(65540) == 4
