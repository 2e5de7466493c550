import csv
import html
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks.picture import browse, find_chromium, photograph
from benchmarks.report import SAMPLE, largest_run
from hil.report.chart import outline
from hil.store.home import Home
from hil.store.runs import load_run, load_samples, save_run
from hil.workflows import METHOD_NAMES
from tests.support.command import hil, quick_tables, write_toml
from tests.support.places import ROOT

HOSTILE = '=1+1;@x </title><script>alert(1)</script> $\\frac$ {{7*7}} "水"'
UNIT = ' id="$x$<b>url(#'
MEASURE = """<script>
const all = selector => [...document.querySelectorAll(selector)], box = each => each.getBoundingClientRect();
const words = each => each.textContent.slice(0, 40), right = document.documentElement.clientWidth;
const leaves = (inner, outer) => inner.left < outer.left - 1 || inner.right > outer.right + 1;
parent.document.title = JSON.stringify({
  width: innerWidth, scripts: document.scripts.length, name: all("h1")[0].textContent,
  spilt: all("body *:not(svg *)").filter(each => box(each).right > right || box(each).left < 0).map(words),
  cut: [
    ...all("td, th, p, dd, h3").filter(each => each.scrollWidth > each.clientWidth + 1),
    ...all("svg text").filter(each => leaves(box(each), box(each.closest("svg")))),
  ].map(words),
  tables: all("table").length, first: box(all(".first")[0]).bottom,
  plots: all("figure svg").map(svg => box(svg).height), labels: all("svg text").map(words),
})</script>"""


def page_of(result):
    return Path(result["report"]).read_text("utf-8")


def tune(tmp_path, *flags, **changes):
    loop = write_toml(tmp_path / "loop.toml", quick_tables(**changes))
    return hil("tune", loop, "--emulate", "--yes", "--json", *flags)


@pytest.fixture
def chromium():
    if find_chromium() is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not installed")


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """The version-1 sample with users' text everywhere, drawn and exported."""
    run, home = load_run(SAMPLE), tmp_path_factory.mktemp("hostile")
    run.loop["name"] = run.points[0].name = run.reason = HOSTILE
    run.warnings, run.loop["units"] = [HOSTILE, "x" * 300], {"pv": "W" * 16, "out": UNIT}
    design = run.design  # with its tables at their widest
    slow = design.new.model_copy(
        update={"pid": design.new.pid | {"kc": 0.012345}, "registers": design.registers}
    )
    design.styles, design.best_pi = dict.fromkeys(("gentle", "balanced", "fast"), slow), slow
    design.compared = dict.fromkeys(
        METHOD_NAMES, slow.model_copy(update={"misses": ["the loop is not stable"]})
    )
    design.skipped = {"portrait": HOSTILE}
    design.schedule = [{"point": HOSTILE, "pid": slow.pid, "improvement": 1.5}]
    folder = save_run(Home(home), run, load_samples(SAMPLE))
    return hil("report", folder, "-o", home / "page.html", "--csv", home / "run.csv", "--json").json


def test_an_applied_run_leaves_a_whole_page(tmp_path, hil_home):
    result = tune(tmp_path, "--apply").json
    page = page_of(result)
    assert result["report"] == str(hil_home / "runs" / result["run"] / "report.html")
    first_screen = page[: page.index("<svg")]
    for words in ("New gains applied", f"{result['registers']['p']:.5g}", "peak sensitivity", "✓ met"):
        assert words in first_screen
    for words in (
        "model fits",
        "Nyquist",
        "residual",
        "A load upset",
        "The trial against",
        "Methods compared",
    ):
        assert words in page
    assert "report lacks" not in page
    order = (
        "What was done",
        "written to the device",
        "The trial against",
        "side by side",
        "Nyquist",
        "Name and",
    )
    assert sorted(order, key=page.index) == list(order)
    assert "B-parabolas" not in page
    assert page.count("<svg") == page.count("<figure") == 6
    ids = re.findall(r' id="([^"]*)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="#|url\(#)([^")]*)', page)) <= set(ids)
    assert not re.search(r'src=|href="[^#]|https?:', page)


def test_a_missed_goal_is_shown(tmp_path):
    ended = tune(tmp_path, "--settling-time", "1")
    assert ended.code == 5
    assert "✗ missed" in page_of(ended.json)
    assert "The goal cannot be met" in page_of(ended.json)


def test_a_run_that_stops_early_has_a_page(tmp_path):
    result = tune(tmp_path, limits={"duration": 8}).json
    assert result["status"] == "aborted"
    assert result["reason"][1:] in html.unescape(page_of(result))
    assert "The whole run" in page_of(result)


def test_a_portrait_design_from_a_stored_run(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("HIL_REPORT", "off")
        level = ROOT / "configs" / "level.toml"
        first = hil("tune", level, "--emulate", "--yes", "--method", "simc", "--json").json
    assert "report" not in first
    page = page_of(hil("design", "--run", first["run"], "--method", "portrait", "--json").json)
    assert "Performance portrait" in page
    assert "band, % of span" in page
    assert "report lacks" not in page


def test_a_failure_to_draw_is_only_a_warning(monkeypatch):
    monkeypatch.setattr("hil.report.page.draw_page", lambda *_: 1 / 0)
    ended = hil("design", "--run", SAMPLE, "--method", "optimal", "--json")
    assert (ended.code, ended.json["status"]) == (0, "proposed")
    assert "report" not in ended.json
    assert "No report was drawn" in ended.json["warnings"][-1]


def test_users_text_stays_text(hostile):
    assert hostile["warnings"] == []
    assert "<script" not in page_of(hostile)
    assert html.unescape(page_of(hostile)).count(HOSTILE) >= 5
    with open(hostile["csv"], encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(load_samples(SAMPLE))
    defused = "'" + HOSTILE.replace(";@", ";'@")
    assert {row["loop"] for row in rows} == {defused}
    fitted = [float(row["fitted"]) for row in rows if row["point"] == defused]
    assert fitted == pytest.approx(load_run(SAMPLE).points[0].fitted)


def test_the_run_itself_is_never_overwritten(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "run")
    for flag in ("-o", "--csv"):
        assert hil("report", folder, flag, folder / "samples.csv").code == 2
    assert load_samples(folder).tolist() == load_samples(SAMPLE).tolist()


def test_twenty_noisy_points_stay_under_two_megabytes(tmp_path):
    result = hil("report", largest_run(Home(tmp_path), 60_000), "--json").json
    assert result["warnings"] == []
    assert page_of(result).count("<svg") > 20
    assert Path(result["report"]).stat().st_size < 2_000_000


def test_thinning_two_million_samples_keeps_a_spike():
    values = np.zeros(2_000_000)
    values[[5, 1_234_567]] = np.nan, 9.0
    times, kept = outline(np.arange(2e6), values, 900)
    assert kept.size <= 901
    assert times[np.nanargmax(kept)] == 1_234_567


def test_a_name_and_a_note_stand_at_the_foot(tmp_path):
    flags = "-o", tmp_path / "page.html", "--json"
    page = page_of(hil("report", SAMPLE, "--name", "A. <Okafor>", "--note", "Valve\nserviced", *flags).json)
    assert re.findall("<p>(.*?)</p>", page[page.index("Name and note") :]) == [
        *("A. &lt;Okafor&gt;", ""),
        *("Valve", "serviced", ""),
    ]
    for flag, text in (
        ("--name", "x" * 101),
        ("--name", "a\nb"),
        ("--note", "x" * 1001),
        ("--note", "a\n" * 21),
    ):
        ended = hil("report", SAMPLE, flag, text, *flags)
        assert ended.code == 2
        assert re.match(f"{flag}: .* the limit is", ended.json["reason"])


@pytest.mark.parametrize("width", [1280, 390])
def test_in_a_browser(hostile, tmp_path, chromium, width):
    # The page forbids scripts, so a copy is measured. A frame can be narrower than chromium's least window.
    copy = re.sub("<meta http-equiv[^>]*>", "", page_of(hostile)) + MEASURE
    frame = f'<iframe width="{width}" height="800" style="border: 0" srcdoc="{html.escape(copy)}"></iframe>'
    (tmp_path / "frame.html").write_text(f'<meta charset="utf-8">{frame}', "utf-8")
    dom = browse(tmp_path / "frame.html", "--dump-dom")
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    assert (seen["width"], seen["name"], seen["scripts"]) == (width, HOSTILE, 1)
    assert (seen["spilt"], seen["cut"]) == ([], [])
    assert seen["tables"] >= 6
    assert len(seen["plots"]) >= 5
    assert min(seen["plots"]) > 200
    assert f"output, {UNIT}" in seen["labels"]
    assert seen["first"] < (700 if width > 1000 else 1400)


def test_the_picture_of_a_page_ends_after_its_first_plots(hostile, tmp_path, chromium):
    photograph(Path(hostile["report"]), tmp_path / "top.png")
    with Image.open(tmp_path / "top.png") as picture:
        assert 900 < picture.height < 1700
    assert (tmp_path / "top.png").stat().st_size < 150_000
