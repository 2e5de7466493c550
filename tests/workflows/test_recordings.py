"""A trend file's preview, a stretch of it, and its model as a loop's run."""

import numpy as np
import pytest
from scipy.signal import lfilter

from drivers.event_loop import run_to_end
from hil.errors import InputError
from hil.store.home import Home
from hil.workflows.apply import Apply
from hil.workflows.inputs import Caller
from hil.workflows.live.installation import Installation
from hil.workflows.recordings import Adopt, Hints, TrendFile
from hil.workflows.stored_runs import StoredRun
from tests.support.plants import expression_loop
from tests.trends.saving import workbook


def two_plants(folder, scale=1.0):
    """A gain of 1.5 for 300 s, and of 4 afterwards. The lag is 6 s, and the dead time 2 s."""
    times, decay = np.arange(0, 600, 0.25), np.exp(-0.25 / 6)
    moves = np.where(times % 300 < 40, 0, np.where(times % 60 < 30, 3, -3)) * (times % 300 < 250)
    pv = 50 + lfilter([0] * 9 + [1 - decay], [1, -decay], moves * np.where(times < 300, 1.5, 4))
    pv += np.random.default_rng(1).normal(0, 0.02, times.size)
    np.savetxt(
        folder / "up", np.c_[times, 50 + moves, scale * pv], "%.4f", ",", header="time,op,pv", comments=""
    )
    file = TrendFile(folder / "up", "shift.csv")
    assert file.read(Hints(), folder / "read").status == "ok"
    return file, folder / "read"


@pytest.mark.parametrize(("start", "end", "gain"), [(0, 295, 1.5), (310, 600, 4), (341, 600, 4)])
def test_only_the_stretch_is_fitted(tmp_path, start, end, gain):
    file, reading = two_plants(tmp_path)
    fitted = file.fit(reading, start, end)
    assert fitted.recording.gain == pytest.approx(gain, rel=0.03)
    assert fitted.recording.parameters.dead_time.value == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(("start", "end", "cause"), [(700, 800, "fewer than two"), (0, 30, "shift.csv: ")])
def test_a_stretch_that_shows_nothing_is_refused(tmp_path, start, end, cause):
    file, reading = two_plants(tmp_path)
    with pytest.raises(InputError, match=cause):
        file.fit(reading, start, end)


@pytest.mark.parametrize(
    ("content", "signals"),
    [
        (b"t;a;b;c\n" + b"".join(b"%d;1;2;3\n" % k for k in range(9)), ["t", "a", "b", "c"]),
        (b"time,tag,value\n" + b"".join(b"%d,x,1\n%d,y,2\n" % (k, k) for k in range(9)), ["x", "y"]),
        (workbook(one=[["time", "a", "b"], *([k, 1, 2] for k in range(9))]), ["time", "a", "b"]),
    ],
    ids=["columns", "tags", "workbook"],
)
def test_a_file_whose_columns_cannot_be_guessed_still_offers_them(tmp_path, content, signals):
    (tmp_path / "up").write_bytes(content)
    seen = TrendFile(tmp_path / "up", "mine").read(Hints(), tmp_path / "read")
    assert seen.reason.startswith("mine: ")
    assert list(seen.preview["signals"].values()) == signals
    assert len(seen.preview["rows"]) == 5


def test_a_long_trend_is_drawn_with_few_points_and_every_peak(tmp_path):
    pv, peaks = np.zeros(100_000), {17: 5.0, 40_001: -7.0, 99_998: 9.0}
    pv[list(peaks)] = list(peaks.values())
    np.savetxt(
        tmp_path / "up", np.c_[np.arange(pv.size), pv * 0, pv], "%g", ",", header="time,op,pv", comments=""
    )
    file = TrendFile(tmp_path / "up", "long")
    file.read(Hints(), tmp_path / "read")
    whole, near = (file.stretch(tmp_path / "read", *ends) for ends in ((0, 1e9), (39_950, 40_050)))
    (line,), (detail,) = (each.chart["panels"][0]["marks"] for each in (whole, near))
    assert len(line["x"]) < 2500
    assert {round(x * whole.seconds): y for x, y in zip(line["x"], line["y"], strict=True) if y} == peaks
    assert len(detail["x"]) == 102


def adopted(folder, fitted, **changes):
    loop = expression_loop("1.5*exp(-2*s)/(6*s+1)", 0.25, **changes)
    installation = Installation(loop, Home(folder / "home"), emulated=True)

    def carry_out(request):
        return run_to_end(installation.carry_out(request.plan(installation), Caller()))

    return installation, carry_out, Adopt(fitted)


@pytest.mark.parametrize(("start", "status"), [(0, "applied"), (300, "rolled_back")])
def test_a_files_gains_are_tried_like_any_and_those_for_another_plant_are_taken_out(tmp_path, start, status):
    file, reading = two_plants(tmp_path)
    found = {"mode": "auto", "gains": {"kc": 0.2, "ti": 10}}
    installation, carry_out, adopt = adopted(tmp_path, file.fit(reading, start, start + 295), emulator=found)
    run = carry_out(adopt).run
    assert installation.emulator.writes == []
    assert "trend file shift.csv" in Apply(run).plan(installation).consent
    assert carry_out(Apply(run)).status == status
    stored = StoredRun(installation.home, run)
    assert "The report lacks" not in stored.file("report")
    assert "[emulator]" in stored.file("twin")


@pytest.mark.parametrize(
    ("scale", "changes", "cause"),
    [(10, {}, "in its units"), (1, {"device": {"pid": {"action": "direct"}}}, "against device.pid.action")],
)
def test_a_file_that_cannot_be_of_the_loop_is_refused(tmp_path, scale, changes, cause):
    file, reading = two_plants(tmp_path, scale)
    _, carry_out, adopt = adopted(tmp_path, file.fit(reading, 0, 295), **changes)
    with pytest.raises(InputError, match=cause):
        carry_out(adopt)
    assert not (tmp_path / "home" / "runs").exists()
