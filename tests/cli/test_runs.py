"""`hil runs`, and the ways of naming a run."""

import json
import tracemalloc
from datetime import UTC, datetime, timedelta

import pytest

from hil.store.history import Entry, History
from hil.store.home import Home, loop_key
from hil.store.runs import load_outline, load_run, run_folder, save_run
from hil.workflows.inputs import open_loop
from hil.workflows.live.installation import Installation
from tests.support.command import hil, quick_tables, write_toml
from tests.support.places import ROOT

SAMPLES = sorted(path.parent for path in (ROOT / "tests" / "samples").rglob("run.json"))
START = datetime(2026, 3, 14, 9, 30, tzinfo=UTC)


class Store:
    """Two loop files, and runs that are put down for them."""

    def __init__(self, folder, home):
        self.home, self.template = Home(home), load_run(ROOT / "tests" / "samples" / "run-v1")
        self.oven, self.kiln = (
            write_toml(folder / f"{name}.toml", quick_tables(name=name, device={"unit": unit}))
            for unit, name in enumerate(("oven", "kiln"), 1)
        )

    def add(self, file, seconds, ending, emulated=False, **fields):
        loop, started = open_loop(file), START + timedelta(seconds=seconds)
        own = {"id": f"{started:%Y%m%d-%H%M%S}-{ending}", "started": started, "emulated": emulated}
        own |= {"loop": loop.model_dump(mode="json", exclude_none=True), "loop_key": loop_key(loop, emulated)}
        return save_run(self.home, self.template.model_copy(update=own | fields)).name

    def file_of(self, run):
        return self.home.runs / run / "run.json"

    def history(self, file):
        return History(self.home.of_loop(loop_key(open_loop(file))))


@pytest.fixture
def store(tmp_path, hil_home):
    return Store(tmp_path, hil_home)


def listed(*arguments):
    return [run["id"] for run in hil("runs", *arguments, "--json").json["runs"]]


def test_with_nothing_stored():
    assert hil("runs").out == "There are no runs to show.\n"
    assert "there is no run 'latest'" in hil("report", "latest").err


def test_a_tuning_its_what_if_and_their_application_are_listed(store):
    tuned = hil("tune", store.oven, "--emulate", "--yes", "--json").json
    what_if = hil("design", "--run", "latest", "--max-sensitivity", 1.4, "--json").json
    applied = hil("apply", store.oven, tuned["run"][-6:].upper(), "--emulate", "--yes", "--json").json
    result = hil("runs", store.oven, "--json").json
    assert [(r["run"], r["command"], r["what_if"], r["source_run"], r["gains"]) for r in result["runs"]] == [
        (applied["run"], "apply", False, tuned["run"], tuned["registers"]),
        (what_if["run"], "design", True, tuned["run"], what_if["registers"]),
        (tuned["run"], "tune", False, None, tuned["registers"]),
    ]
    assert {run["style"] for run in result["runs"]} == {None}
    assert hil("design", "--run", tuned["run"], "--style", "gentle").code == 0
    assert hil("runs", "--json").json["runs"][0]["style"] == "gentle"
    [change] = result["changes"]
    assert (change["action"], change["run"], change["emulated"]) == ("apply", applied["run"], True)
    assert (change["before"]["p"], change["after"]) == (0, tuned["registers"])
    lines = hil("runs").out.splitlines()
    assert ["what-if" in line for line in lines if line.startswith(f"  {what_if['run']}")] == [True]


def test_a_loops_list_holds_its_real_and_emulated_runs_and_its_changes(store):
    real, other = store.add(store.oven, 0, "aaaaaa"), store.add(store.kiln, 1, "bbbbbb")
    emulated = store.add(store.oven, 2, "cccccc", emulated=True)
    for k, (file, action) in enumerate(
        [(store.oven, "apply"), (store.kiln, "apply"), (store.oven, "rollback")]
    ):
        store.history(file).append(Entry(time=START + timedelta(k), who="ann", loop=file.stem, action=action))
    store.history(store.oven).append(Entry(who="ann", loop="oven", action="command"))
    assert (listed(), listed(store.oven)) == ([emulated, other, real], [emulated, real])
    changes = [(each["loop"], each["action"]) for each in hil("runs", "--json").json["changes"]]
    assert changes == [("oven", "rollback"), ("kiln", "apply"), ("oven", "apply")]
    assert [each["loop"] for each in hil("runs", store.kiln, "--json").json["changes"]] == ["kiln"]


def test_the_text_is_limited_and_says_so(store):
    runs = [store.add(store.oven, k, "aaaaaa") for k in range(21)]
    text = hil("runs").out
    assert (runs[0] in text, runs[1] in text, "--limit 0" in text) == (False, True, True)
    assert runs[0] in hil("runs", "--limit", 0).out
    assert (listed(), listed("--limit", 2)) == (runs[::-1], runs[:-3:-1])
    assert hil("runs", "--limit", -1).code == 2


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data[:-3], "damaged"),
        (lambda data: data.replace(b'"version":1', b'"version":2', 1), "upgrade"),
    ],
)
def test_a_run_that_cannot_be_read_hides_no_other(store, spoil, cause):
    good, bad = store.add(store.oven, 0, "aaaaaa"), store.add(store.oven, 0.5, "bbbbbb")
    store.file_of(bad).write_bytes(spoil(store.file_of(bad).read_bytes()))
    history = store.history(store.oven)
    history.append(Entry(who="ann", loop="oven", action="apply"))
    history.append(Entry(version=2, who="bob", loop="oven", action="apply"))
    result = hil("runs", store.oven, "--json").json
    assert ([r["id"] for r in result["runs"]], [c["who"] for c in result["changes"]]) == ([good], ["ann"])
    assert (bad in result["warnings"][0], cause in result["warnings"][0]) == (True, True)
    assert "history.jsonl" in result["warnings"][1]
    assert cause in hil("report", "latest").err


@pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)
def test_an_outline_is_the_run_without_its_records(folder):
    whole, outline = load_run(folder), load_outline(folder)
    later = {"points", "trial", "law", "control", "warnings"}
    assert (outline.points, outline.model_dump_json(exclude=later)) == (
        [],
        whole.model_dump_json(exclude=later),
    )


def test_a_file_that_was_laid_out_afresh_is_still_listed(store):
    file = store.file_of(run := store.add(store.oven, 0, "aaaaaa"))
    file.write_text(json.dumps(json.loads(file.read_text("utf-8")), indent=2), "utf-8")
    assert (listed(store.oven), listed(store.kiln)) == ([run], [])


def test_the_records_of_a_large_run_are_not_read(store):
    file = store.file_of(run := store.add(store.oven, 0, "aaaaaa"))
    file.write_bytes(file.read_bytes().replace(b'"measured":[', b'"measured":[' + b"1.5," * 5_000_000, 1))
    listed(store.oven)  # loads the libraries
    tracemalloc.start()
    try:
        assert listed(store.oven) == [run]
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


def test_latest_is_the_run_that_began_last_even_within_a_second(store):
    first, last = store.add(store.oven, 0.100, "19ffff"), store.add(store.oven, 0.101, "190000")
    assert (run_folder(store.home, "latest").name, listed()) == (last, [last, first])
    assert Installation(open_loop(store.oven), store.home).proposal(None).id == last


def test_for_a_loop_latest_is_its_own_latest_proposal(store):
    own = store.add(store.oven, 0, "aaaaaa")
    store.add(store.oven, 1, "bbbbbb", command="apply")
    store.add(store.oven, 2, "cccccc", emulated=True)
    store.add(store.kiln, 3, "dddddd")
    assert Installation(open_loop(store.oven), store.home).proposal("latest").id == own
    for command in ("apply", "control"):
        assert "belongs to another loop" in hil(command, store.oven, "ddd", "--yes").err


def test_latest_passes_over_a_rollback_where_a_plant_is_wanted(store):
    tuned = store.add(store.oven, 0, "aaaaaa")
    rollback = store.add(store.oven, 1, "bbbbbb", command="rollback", points=[], design=None)
    assert run_folder(store.home, "latest").name == rollback
    assert hil("design", "--run", "latest", "--json").code == 0
    assert hil("runs", "--json").json["runs"][0]["source_run"] == tuned
    assert "measured no operating point" in hil("design", "--run", rollback).err


def test_a_part_must_be_unique_and_a_folder_comes_first(store, tmp_path, monkeypatch):
    one, two = store.add(store.oven, 0, "abc111"), store.add(store.kiln, 1, "abc222")
    ended = hil("twin", "abc")
    assert (ended.code, one in ended.err, two in ended.err) == (2, True, True)
    assert [run_folder(store.home, part).name for part in ("c1", "093001")] == [one, two]
    assert "there is no run" in hil("twin", "abd").err
    monkeypatch.chdir(tmp_path)
    (store.home.runs / one).rename("latest")
    assert load_run(run_folder(store.home, "latest")).id == one
