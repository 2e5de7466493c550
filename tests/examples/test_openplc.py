"""The OpenPLC example's loop file, against the text of its program."""

import re

import pytest

from hil.workflows.inputs import open_loop
from tests.support.places import ROOT

EXAMPLE = ROOT / "examples" / "openplc"
PROGRAM = re.sub(r"\(\*.*?\*\)", "", (EXAMPLE / "hil_loop.st").read_text("utf-8"), flags=re.DOTALL)
TYPES = {("MW", "INT"): "int16", ("MD", "UDINT"): "uint32", ("MD", "REAL"): "float32"}
HOLDING_AREAS = {"MW": (1024, 1), "MD": (2048, 2)}  # the first address, and the words of each variable


@pytest.fixture
def loop():
    return open_loop(EXAMPLE / "loop.toml")


def served_at(area, place, kind):
    """Where OpenPLC v3 serves a located variable, and as what."""
    if (area, kind) == ("QX", "BOOL"):
        byte, bit = map(int, place.split("."))
        return "coil", 8 * byte + bit
    first, words = HOLDING_AREAS[area]
    return "holding", first + words * int(place), TYPES[area, kind], "big"


def mapped_at(point):
    if point.table == "coil":
        return "coil", point.address
    return point.table, point.address, point.type, point.word_order


def seconds(before):
    number, unit = re.search(rf"{before} := T#(\d+)(ms|s)\b", PROGRAM).groups()
    return int(number) / {"ms": 1000, "s": 1}[unit]


def test_the_addresses_are_those_of_the_located_variables(loop):
    located = re.findall(r"(\w+) AT %([A-Z]+)([\d.]+) : (\w+)", PROGRAM)
    registers = loop.device.registers
    points = {
        "Automatic": registers.mode,
        "Heartbeat": registers.heartbeat,
        "Pv": registers.pv,
        "Sp": registers.sp,
        "Xout": registers.out,
        "X0": registers.out.write,
        "Kp": registers.p,
        "Tr": registers.i,
        "Td": registers.d,
        "Uptime": registers.uptime,
    }
    served = {name: served_at(*location) for name, *location in located}
    assert served == {name: mapped_at(point) for name, point in points.items()}


def test_the_times_agree(loop):
    scans_per_second = int(re.search(r"SCANS_PER_SECOND : INT := (\d+)", PROGRAM)[1])
    assert loop.device.pid.scan_time == seconds("INTERVAL") == seconds("SCAN : TIME") == 1 / scans_per_second
    assert loop.limits.link_gap < seconds("HEARTBEAT_TIMEOUT : TIME")


def test_it_connects_to_this_computer_only(loop):
    assert loop.device.endpoint.host == "127.0.0.1"
