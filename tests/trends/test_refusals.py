"""What cannot be read safely is refused, with the cause and the cure."""

import gzip
import io
import zipfile

import pytest

from hil.errors import InputError
from hil.trends import limits
from hil.trends.hints import Hints
from hil.trends.reading import read_trend
from tests.trends.saving import PV, comma, read, rows, stamped, text, trace, workbook

HEADER, *BODY = rows()
CLEAN = text()
TWO_DAYS = text(time=lambda t: stamped(f"0{1 + (t > 90)}/02/2024 %H:%M:%S")(t))
THOUSANDS = text([HEADER, *([t, "50", f"{float(p):,.0f}"] for t, _, p in BODY)], "\t")
REFUSALS = {
    "empty": ("\n \n", {}, "is empty"),
    "prose": ("Dear Ann,\nhere is the trend.\n", {}, "no table"),
    "header alone": ("Time,OP,PV\n", {}, "no table"),
    "one column": ("PV\n" + "1.5\n" * 30, {}, "no table"),
    "binary": (bytes(range(256)) * 4, {}, "neither text nor"),
    "gzip": (gzip.compress(CLEAN.encode()), {}, "unpack it"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(100), {}, "save it as xlsx"),
    "cut xlsx": (workbook(A=rows())[:900], {}, "damaged"),
    "two sheets": (workbook(A=rows(), B=rows()), {}, "'A', 'B'.*--sheet"),
    "no such sheet": (workbook(A=rows()), {"sheet": "Z"}, "no such sheet.*'A'"),
    "input and output": (text(header=("time", "input", "output")), {}, "--out .* --pv .*1 'input'"),
    "mv and cv": (text(header=("time", "MV", "CV")), {}, "--out .* --pv"),
    "a second sensor": (text(header=("time", "Ambient", "PV")), {}, "give --out"),
    "two loops": (text(header=("time", "A.PV", "B.PV")), {}, "--out"),
    "no header": (text(BODY), {}, "--time, or --sample-time"),
    "a temperature is no time": (text(header=("T", "OP", "PV")), {}, "--time, or --sample-time"),
    "unknown column": (CLEAN, {"pv": "level"}, "no such column.*2 'PV'"),
    "twin columns": (text(header=("Time", "X (%)", "X (K)")), {"pv": "x"}, "give its number"),
    "one column twice": (CLEAN, {"pv": "PV", "out": "2"}, "both name"),
    "time as a signal": (CLEAN, {"time": "0", "pv": "0"}, "is the time"),
    "no numbers": (text([HEADER, *([t, o, "Bad"] for t, o, _ in BODY)]), {}, "'PV' holds no numbers"),
    "date order": (TWO_DAYS, {}, "--date-order"),
    "wrong date order": (
        text(time=stamped("%d/%m/%Y %H:%M:%S")),
        {"date_order": "month-first"},
        "14/03/2024",
    ),
    "decimal mark": (THOUSANDS, {}, "--decimal point or"),
    "wrong decimal mark": (CLEAN, {"decimal": "comma"}, "decimal point"),
    "commas for both": (text(number=comma), {}, "commas both separate"),
    "mixed units": (text(number=lambda v: f"{v} {'V' if v < 1020 else 'mV'}"), {}, "mixes the units"),
    "large steps": (text(time=lambda t: str(500 * t)), {}, "milliseconds; give --time-unit"),
    "fractions of a day": (text(time=lambda t: str(0.5 + t / 86400)), {}, "--time-unit"),
    "hours or minutes": (text(time=stamped("%M:%S")), {}, "--time-unit min"),
    "two recordings": (
        text([HEADER, *BODY[:50], *rows(lambda t: str(t - 100), header=None)[50:]]),
        {},
        "line 52",
    ),
    "clock without am and pm": (text(time=lambda t: stamped("%I:%M:%S")(t + 3600)), {}, "goes back"),
    "time stands still": (text(time=lambda t: "5"), {"time": "Time"}, "never advances"),
    "unreadable times": (text(time=lambda t: f"scan {t}"), {"time": "Time"}, "'scan 0' in line 2"),
    "open quote": (text([HEADER, *BODY[:5], ['"10', "40", "990"], *BODY[6:]]), {}, "line 7 opens"),
    "unknown encoding": (CLEAN, {"encoding": "klingon"}, "is unknown"),
    "wrong encoding": (("°" + CLEAN).encode("cp1252"), {"encoding": "utf-8"}, "not utf-8"),
    "empty trace": (trace({"a.PV": [(0, 1)], "a.OP": []}), {}, "no numbers"),
    "columns": ("1," * limits.MAX_COLUMNS + "1\n", {}, "limit of 1,000 columns"),
    "lines": ("1,2\n" * (limits.MAX_LINES + 1), {}, "limit of 2,500,000 lines"),
    "line length": ("x" * (limits.MAX_LINE_LENGTH + 1), {}, "line 1 is longer"),
    "time unit": (CLEAN, {"time_unit": "weeks"}, "one of ns"),
    "sample time": (CLEAN, {"sample_time": 0}, "--sample-time must"),
    "output before": (CLEAN, {"out_before": float("nan")}, "--out-before must"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_it_is_refused(tmp_path, name):
    content, hints, words = REFUSALS[name]
    with pytest.raises(InputError, match=words):
        read(tmp_path, content, **hints)


@pytest.mark.parametrize(("order", "days"), [("day-first", 1), ("month-first", 31)])
def test_the_flag_settles_the_order_of_dates(tmp_path, order, days):
    assert read(tmp_path, TWO_DAYS, date_order=order).record.span == 178 + days * 86400


def test_the_flag_settles_the_decimal_mark(tmp_path):
    assert list(read(tmp_path, THOUSANDS, decimal="point").record.pv) == [round(value) for value in PV]


def test_a_large_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_trend(tmp_path / "large.csv", Hints())


def test_a_workbook_is_refused_by_its_unpacked_size(tmp_path):
    saved = io.BytesIO(workbook(A=rows()))
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("xl/more.xml", "")
        archive.getinfo("xl/more.xml").file_size = limits.MAX_UNPACKED_BYTES
    with pytest.raises(InputError, match="limit of 500 MB"):
        read(tmp_path, saved.getvalue())
