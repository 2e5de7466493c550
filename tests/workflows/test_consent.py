"""What the user is told before anything is written."""

import re

import pytest

from hil.guard.writing import moves
from tests.support.command import hil, write_toml
from tests.support.plants import rig_tables

STORED_OUT = {"registers": {"out": {"volatile": False}}}


@pytest.fixture
def told(tmp_path):
    def ask(**changes):
        ended = hil("tune", write_toml(tmp_path / "loop.toml", rig_tables("tank", **changes)))
        assert ended.code == 2  # there is no terminal to consent at
        return " ".join(ended.err.split())

    return ask


def test_a_missing_heartbeat_is_pointed_out(told):
    assert "no heartbeat" not in told()
    assert "no heartbeat" in told(device={"registers": {"heartbeat": None}})


def test_parking_is_announced(told):
    assert "in manual instead, with the output at 12" in told(limits={"safe_out": 12})


def test_the_writes_to_a_stored_register_are_counted_beforehand(told, staged):
    assert "EEPROM" not in told()
    text = told(device=STORED_OUT, experiment={"setpoints": None})
    usual, most = map(int, re.search(r"write out about (\d+) times and at most (\d+)", text).groups())
    stage = staged(device=STORED_OUT)
    assert stage.tune().status == "applied"
    assert usual / 4 < len(stage.writes("out")) < 2 * usual < most


def test_a_run_stops_at_the_number_of_writes_that_it_announced(staged, monkeypatch):
    monkeypatch.setattr(moves, "_STORED_WRITES_A_POINT", 5)
    stage = staged(device=STORED_OUT)
    run = stage.tune()
    assert run.status == "aborted"
    assert "device.registers.out" in run.reason
    assert len(stage.writes("out")) <= moves.write_budget(stage.loop) + 1  # and one to put it back
    assert stage.state == stage.found
