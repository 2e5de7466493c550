"""The set-point's column, which a file need not have."""

import numpy as np
import pytest

from hil.errors import InputError
from tests.trends.saving import OUT, PV, TIMES, assert_clean, read, rows, text, trace

SP = [1000.0 if t < 60 else 1020.5 for t in TIMES]


def with_columns(**columns):
    header, *body = rows()
    more = zip(*columns.values(), strict=True)
    return text(
        [[*header, *columns], *([*row, *map(str, cells)] for row, cells in zip(body, more, strict=True))]
    )


def assert_read(trend):
    assert_clean(trend.record)
    np.testing.assert_array_equal(trend.set_point.at(trend.record.times), SP)


@pytest.mark.parametrize("name", ["SP", "TIC1.SV", "Set point (degC)", "Sollwert", "PV_ref"])
def test_it_is_guessed_from_its_name(tmp_path, name):
    trend = read(tmp_path, with_columns(**{name: SP, "SP high limit": PV}))
    assert_read(trend)
    assert trend.findings.columns["sp"] == {"name": name, "number": 3, "guessed": True}


def test_one_of_several_needs_the_flag(tmp_path):
    content = with_columns(SP1=PV, SP2=SP)
    assert read(tmp_path, content).set_point is None
    assert_read(read(tmp_path, content, sp="SP2"))


def test_it_holds_over_empty_and_bad_cells(tmp_path):
    cells = [value if t in (0, 60) else "Bad" if t == 80 else "" for t, value in zip(TIMES, SP, strict=True)]
    assert_read(read(tmp_path, with_columns(SP=cells)))


def test_it_may_have_times_of_its_own(tmp_path):
    stamps = [1000 * t + 5000 for t in TIMES]
    variables = {"OP": zip(stamps, OUT, strict=True), "PV": zip(stamps, PV, strict=True)}
    assert_read(read(tmp_path, trace(variables | {"SP": [(0, SP[0]), (65_000, SP[-1])]})))


def test_an_unreadable_one_is_an_error_only_if_it_was_asked_for(tmp_path):
    content = with_columns(SP=[""] * len(SP))
    assert "sp" not in read(tmp_path, content).findings.columns
    with pytest.raises(InputError, match="holds no numbers"):
        read(tmp_path, content, sp="SP")


def test_it_cannot_be_the_measurement_too(tmp_path):
    with pytest.raises(InputError, match="--sp and --pv both name"):
        read(tmp_path, text(), pv="PV", sp="PV")
