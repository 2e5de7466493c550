"""The live trend, and the lines of progress."""

import math

import pytest

from hil.cli.terminal.progress import Progress
from hil.cli.terminal.trend import KEPT_SAMPLES, Trend
from hil.workflows.inputs import MANUAL, Loop, Reading
from tests.support.command import quick_tables


def trend_of(pv, out=None):
    trend = Trend()
    for time, value in enumerate(pv):
        trend.add(time, value, out[time] if out else 50)
    return trend


def test_a_ramp_and_a_step_look_like_one():
    charts = trend_of(range(20, 28), [40] * 4 + [60] * 4).drawn(21, "utf-8")
    assert charts.pv == [
        "        27 │      ▄█",
        "           │    ▄█▀ ",
        "           │  ▄█▀   ",
        "        20 │▄█▀     ",
    ]
    assert charts.out == ["        60 │    █▀▀▀", "        40 │▄▄▄▄█   "]


@pytest.mark.parametrize("width", [40, 80, 300])
@pytest.mark.parametrize("encoding", ["utf-8", "cp437", "cp1252", "ascii"])
def test_it_fits_the_width_and_the_encoding(width, encoding):
    charts = trend_of([-1.23456e-5 * math.sin(k / 9) for k in range(200)]).drawn(width, encoding)
    lines = charts.pv + charts.out
    assert {len(line.encode(encoding).decode(encoding)) for line in lines} == {width - 1}
    assert all(map(str.isascii, lines)) == (encoding in ("cp1252", "ascii"))


def test_it_keeps_only_the_recent_samples_and_loses_no_spike_among_them():
    pv = [900.0] + [50.0] * (3 * KEPT_SAMPLES)
    pv[-333] = 70
    charts = trend_of(pv).drawn(60, "utf-8")
    assert (charts.seconds, charts.pv[0].split()) == (KEPT_SAMPLES - 1, ["70", "│", "█"])


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e308])
def test_a_reading_that_is_no_number_leaves_a_gap(bad):
    assert trend_of([5, 5, bad, bad, bad, 5, 5]).drawn(20, "ascii").pv[-1] == "         5 |___  __"
    assert trend_of([bad] * 3).drawn(20, "ascii").pv[-1].strip() == "|"


def test_a_pipe_gets_lines_with_units_and_readable_times_and_no_chart(capsys):
    progress = Progress(Loop.model_validate(quick_tables(units={"pv": "bar", "out": "%"})))
    for time in (0, 725):
        progress.sample(Reading(time, {"pv": 12345.6, "sp": 2, "out": 40, "mode": MANUAL}), 4 * 3600)
    progress.phase("relay", 0.1)
    progress.estimate(475)
    progress.close()
    assert capsys.readouterr().err.splitlines() == [
        "12 min 05 s  relay  pv 12350 bar  sp 2 bar  out 40 %  manual  at most 4 h left",
        "The whole run should take about 20 min.",
    ]
