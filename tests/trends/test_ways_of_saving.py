"""However a recording is saved, it reads as the clean file does."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.trends.saving import (
    LATE,
    NOON,
    OUT,
    PV,
    TIMES,
    assert_clean,
    comma,
    read,
    rows,
    stamped,
    text,
    trace,
    workbook,
)

CLEAN = text()
HEADER, *BODY = rows()
SAMPLES = list(zip(TIMES, OUT, PV, strict=True))
ISO = stamped("%Y-%m-%d %H:%M:%S")
NUMBERS = {"time": "0", "out": "1", "pv": "2"}
AUTUMN, SPRING = datetime(2024, 10, 27, 2, 59), datetime(2024, 3, 31, 1, 59)


def changing(start, hours, before="", after=""):
    form = stamped("%Y-%m-%d %H:%M:%S", start)
    return lambda t: form(t) + before if t < 60 else form(t + 3600 * hours) + after


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def moment(t):
    return LATE + timedelta(seconds=t)


def case(name, content, **hints):
    return pytest.param(content, hints, id=name)


STAMPS = [
    "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S.250+05:30", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S,500", "%d-%b-%y %H:%M:%S", "%b %d, %Y %I:%M:%S %p",
    "%a %b %d %H:%M:%S %Y", "%d.%m.%Y %H.%M.%S", "%Y%m%dT%H%M%S", "%Y%m%d%H%M%S", "%Y-%m-%d_%H-%M-%S",
    "%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S:040", "%M:%S.0", "%H:%M:%S %d/%m/%Y", "DT#%Y-%m-%d-%H:%M:%S",
    "%Y-%m-%d %H:%M:%S CET", "%d. Okt. %Y %H:%M:%S", "%m/%d/%Y %I:%M:%S\u202f%p",
]  # fmt: skip
WAYS = [
    case("clean", CLEAN),
    *(
        case(f"separator {mark!r}", text(separator=mark))
        for mark in (";", "\t", "|", " ", "    ", ", ", ",\t")
    ),
    *(case(f"decimal comma {mark!r}", text(separator=mark, number=comma)) for mark in ";\t "),
    *(case(f"ending {end!r}", text(end=end)) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,,\n")),
    *(
        case(code, text(header=("Time", "OP (%)", "PV (°C)")).encode(code))
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    ),
    case(
        "cyrillic", text(header=("Время", "Клапан", "Уровень")).encode("cp1251"), out="клапан", pv="Уровень"
    ),
    case("japanese", text(header=("Time", "操作量", "温度")).encode("cp932"), out="操作量", pv="温度"),
    case("quoted commas", text(number=lambda v: f'"{comma(v)}"')),
    case("thousands", text(number=lambda v: f'"{v:,.2f}"')),
    case("german thousands", text(separator=";", number=german)),
    case("french thousands", text(separator=";", number=lambda v: german(v).replace(".", "\u202f"))),
    case("swiss thousands", text(separator=";", number=lambda v: f"{v:,.2f}".replace(",", "'"))),
    case("exponents", text(separator=";", number=lambda v: comma(f"{v:+.6E}"))),
    case("units in cells", text([HEADER, *([f"{t} s", f"{o}%", f"{p} °C"] for t, o, p in BODY)])),
    case("whole lines quoted", "".join(f'"{line}"\n' for line in CLEAN.splitlines())),
    case("am and pm apart", text(time=stamped("%I:%M:%S,%p"), header=("Time", "Half", "OP", "PV"))),
    case("sep line", "sep=;\n" + text(separator=";")),
    case("title", "Trend; LIC-101, tank 2\nInterval,2,s\nStart,2024-03-14 12:00\n90,3\n1,2,3\n\n" + CLEAN),
    case("title of numbers", "1,2,3\n" * 7 + CLEAN),
    case("long title", "".join(f"Setting {k},{k}\n" for k in range(60)) + CLEAN),
    case("title over spaces", "Trend of the tank level\n\n" + text(separator=" ")),
    case("commented header", "# made by numpy\n# " + text(separator=" ")),
    case("names with spaces", text(separator="   ", header=("Time (s)", "Control output", "Process value"))),
    case("aligned with tabs", "Time\tOP\tPV\n" + text(BODY, "\t\t")),
    case("unit row", text([HEADER, ["ms", "%", "°C"], *rows(lambda t: str(1000 * t), header=None)])),
    case("scarce unit row", text([HEADER, ["[min]", "", ""], *rows(lambda t: str(t / 60), header=None)])),
    case("ranges below names", text([HEADER, ["Min", "0", "0"], ["Max", "100", "2000"], *BODY])),
    case("footer", CLEAN + "\nMean,60,1020\n90 rows\nEnd of report\n\x1a"),
    case("repeated header", text([HEADER, *BODY[:12], HEADER, *BODY[12:]])),
    case("no header", text(BODY), **NUMBERS),
    case("no times", text([row[1:] for row in rows()]) + "Mean,1020\n", sample_time=2),
    case("newest first", text([HEADER, *BODY[::-1]])),
    case("newest first with a sample time", text([HEADER, *BODY[::-1]]), sample_time=2),
    case("swapped rows", text([HEADER, *BODY[:20], BODY[21], BODY[20], *BODY[22:]])),
    case("ring buffer", text([HEADER, *BODY[50:], *BODY[:50]])),
    case("overlapping exports", text([HEADER, *BODY[:50], *BODY[30:]])),
    case("every row twice", text([HEADER, *(row for row in BODY for _ in "ab")])),
    case("both sides of a step", text([HEADER, *BODY[:10], ["20", "40", BODY[10][2]], *BODY[10:]])),
    case("row numbers", text([["", *HEADER], *([str(k), *row] for k, row in enumerate(BODY))])),
    case(
        "ragged",
        text([[*HEADER, "Note"], *(row + ["valve, checked"] * (k == 7) for k, row in enumerate(BODY))]),
    ),
    case("output on change", text([HEADER, *([t, o * (t in ("0", "20")), p] for t, o, p in BODY)])),
    case("case and units", text(header=("t [s]", "Q1 (%)", "T1 [°C]")), time="T", out="q1", pv="t1 (K)"),
    *(
        case(f"{form} from {start:%H}", text(separator=";", time=stamped(form, start)))
        for form in STAMPS
        for start in (NOON, LATE)
    ),
    case("stamps between spaces", text(separator=" ", time=stamped("%m/%d/%Y %I:%M:%S %p"))),
    case("bare midnight", text(time=lambda t: str(moment(t)).removesuffix(" 00:00:00"))),
    case("without seconds", text(time=stamped("%d/%m/%Y %H:%M"))),
    case("minutes and seconds", text(time=stamped("%M:%S")), time_unit="s"),
    case("durations", text(time=lambda t: f"0 days 00:{t // 60:02}:{t % 60:02}")),
    *(
        case(
            f"two columns, {time}",
            text(time=stamped("%d/%m/%Y,%H:%M:%S", LATE), header=("Date", *HEADER)),
            time=time,
        )
        for time in (None, "date", "Time", "Date+Time", "0,1")
    ),
    case("milliseconds apart", text(time=stamped("%H:%M:%S,7"), header=("Time", "Millitm", "OP", "PV"))),
    case("offset changes", text(time=changing(AUTUMN, -1, "+02:00", "+01:00"))),
    case("zone changes", text(time=changing(AUTUMN, -1, " CEST", " CET"))),
    case("summer time ends", text(time=changing(AUTUMN, -1))),
    case("summer time begins", text(time=changing(SPRING, 1))),
    *(case(f"epoch e{k}", text(time=lambda t, k=k: str((1710417540 + t) * 10**k))) for k in (0, 3, 6, 9)),
    case("serial dates", text(time=lambda t: f"{45365.5 + t / 86400:.10f}")),
    case("milliseconds by name", text(time=lambda t: str(1000 * t), header=("time_ms", "OP", "PV"))),
    case("milliseconds by flag", text(time=lambda t: f'"{1000 * t:,}"'), time_unit="ms"),
    case(
        "a time for each signal",
        text(
            [["OP Time", "OP ValueY", "PV Time", "PV ValueY"]]
            + [
                [*({0: (ISO(0), "40"), 2: (ISO(20), "62.5")}.get(t, ("", ""))), ISO(t), str(p)]
                for t, _, p in SAMPLES
            ],
            ";",
        ),
    ),
    case(
        "a row for each tag",
        "Tag,Time,Value\n" + "".join(f"TIC1.PV,{ISO(t)},{p}\nTIC1.OP,{ISO(t)},{o}\n" for t, o, p in SAMPLES),
    ),
    case("xlsx", workbook(Notes=[["by", "me"]], Log=[["Tank", 2], [], HEADER, *SAMPLES])),
    case("xlsx of text", workbook(Log=rows(number=comma))),
    case("xlsx of dates", workbook(Log=[HEADER, *((moment(t), o, p) for t, o, p in SAMPLES)])),
    case(
        "xlsx of date and time",
        workbook(
            Log=[["Date", *HEADER], *((moment(t).date(), moment(t).time(), o, p) for t, o, p in SAMPLES)]
        ),
    ),
    case("xlsx of durations", workbook(Log=[HEADER, *((timedelta(0, t), o, p) for t, o, p in SAMPLES)])),
    case("xlsx by sheet", workbook(A=[HEADER, *SAMPLES[:30]], B=[HEADER, *SAMPLES]), sheet="b"),
    *(
        case(
            f"codesys with flags {flags}",
            trace(
                {
                    "PLC_PRG.rTemp": [(7 + t * scale, p) for t, _, p in SAMPLES],
                    "PLC_PRG.xRun": [(7, "TRUE")],
                    "PLC_PRG.rY": [(5, 40), (7 + 20 * scale, "62,5")],
                },
                flags,
            ),
            out="ry",
            pv="PLC_PRG.rTemp",
        )
        for flags, scale in ((16, 1000), (32, 10**6))
    ),
]


@pytest.mark.parametrize(("content", "hints"), WAYS)
def test_it_reads_as_the_clean_file(tmp_path, content, hints):
    record = read(tmp_path, content, **hints).record
    assert_clean(record)
    assert record.out_before is None


@pytest.mark.parametrize("cell", ["Bad", "", "#N/A", "NaN", "I/O Timeout", "-9999", "3.4e38", "inf", "1,2"])
@pytest.mark.parametrize("hints", [{}, {"sample_time": 2}])
def test_a_bad_measurement_is_left_out_and_named(tmp_path, cell, hints):
    trend = read(tmp_path, text([HEADER, *BODY[:30], [*BODY[30][:2], cell], *BODY[31:]]), **hints)
    assert_clean(trend.record, without=[30])
    assert any("line 32" in warning for warning in trend.findings.warnings)


def test_a_bad_quality_voids_its_number(tmp_path):
    table = [[*HEADER, "Quality"], *([*row, "Bad" if k == 4 else "Good"] for k, row in enumerate(BODY))]
    assert_clean(read(tmp_path, text(table)).record, without=[4])


def test_rows_before_the_first_output_are_kept_only_with_the_output_before(tmp_path):
    content = text([HEADER, *([t, o * (t == "20"), p] for t, o, p in BODY)])
    trend = read(tmp_path, content)
    assert trend.record.pv.size == len(PV) - 9
    assert any("--out-before" in warning for warning in trend.findings.warnings)
    record = read(tmp_path, content, out_before=40).record
    assert (record.pv.size, record.out_before, record.out_times[0]) == (len(PV), 40, 20)


def test_a_gap_is_kept_and_named(tmp_path):
    trend = read(tmp_path, text([HEADER, *BODY[:30], *BODY[60:]]))
    assert_clean(trend.record, without=range(30, 60))
    assert "gaps of up to 62 s" in trend.findings.warnings[0]


@pytest.mark.parametrize(("decimal", "scale"), [(None, 1), ("comma", 1), ("point", 1000)])
def test_three_decimals_everywhere_are_decimals_unless_the_flag_says_otherwise(tmp_path, decimal, scale):
    trend = read(tmp_path, text(number=lambda v: '"' + comma(f"{v / 10:.3f}") + '"'), decimal=decimal)
    np.testing.assert_allclose(trend.record.pv, np.array(PV) / 10 * scale)
    assert any("--decimal" in warning for warning in trend.findings.warnings) == (decimal is None)


@pytest.mark.parametrize(
    ("names", "out", "pv"),
    [
        ("PV,CV", 2, 1),
        ("MV,PV", 1, 2),
        ("y,u", 2, 1),
        ("Output,FIC1.PV", 1, 2),
        ("Temperature,Heater (%)", 2, 1),
        ("Stellgröße,Istwert", 1, 2),
    ],
)
def test_safe_names_are_guessed_and_it_says_so(tmp_path, names, out, pv):
    columns = read(tmp_path, text(header=("Time", names))).findings.columns
    assert [(columns[role]["number"], columns[role]["guessed"]) for role in ("out", "pv")] == [
        (out, True),
        (pv, True),
    ]


def test_a_spoilt_first_row_is_named(tmp_path):
    trend = read(tmp_path, text([HEADER, ["about 0", *BODY[0][1:]], *BODY[1:]]))
    assert trend.record.pv.size == len(PV) - 1
    assert "line 2" in trend.findings.warnings[0]


def test_an_empty_row_among_rows_without_times_is_named(tmp_path):
    trend = read(tmp_path, text([row[1:] for row in (HEADER, *BODY[:9], [""] * 3, *BODY[9:])]), sample_time=2)
    assert_clean(trend.record)
    assert "line 11" in trend.findings.warnings[0]


def test_a_signal_that_fails_for_long_is_still_a_signal(tmp_path):
    table = [HEADER, *BODY[:60], *([t, o, "Sensor open"] for t, o, _ in BODY[60:])]
    assert_clean(read(tmp_path, text(table)).record, without=range(60, 90))
