"""The law that the block really runs is checked before gains are written, and again in their trial."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from drivers.device import GAIN_SIGNALS
from hil.experiment.law import check_law
from hil.workflows.check import check
from tests.support.command import hil, write_toml
from tests.support.controllers import drawn_loop, question_after
from tests.support.places import ROOT
from tests.support.plants import expression_loop
from tests.support.sites import STEP, quirk

EXAMPLE = ROOT / "examples" / "openplc"
TCP = "modbus-tcp://127.0.0.1:0"
BAND_AND_MINUTES = quirk(pid={"p": "band_units", "i": "minutes"})


def test_a_healthy_law_is_confirmed_without_a_warning(site):
    run = site().tune()
    assert (run.status, run.law.status, run.warnings) == ("applied", "confirmed", [])


@pytest.mark.parametrize(
    ("truth", "named"),
    [
        ({"p": "band_units", "i": "minutes"}, {"device.pid.p": "band_units"}),
        ({"i": "minutes"}, {"device.pid.i": "minutes"}),
        ({"form": "parallel", "i": "per_second"}, {"device.pid.i": "per_second"}),
        ({"pv_filter": 5.0}, {"device.pid.pv_filter": pytest.approx(5, rel=0.3)}),
    ],
)
def test_another_law_stops_the_write_and_its_key_is_named(site, truth, named):
    stage = site(emulator=quirk(pid=truth))
    run = stage.tune()
    assert run.status in ("refused", "aborted")
    assert run.law.status == "contradicted"
    assert {key: run.law.keys.get(key) for key in named} == named
    assert all(key in run.reason for key in named)
    assert not stage.writes(*GAIN_SIGNALS)
    assert stage.state == stage.found


def test_a_filter_that_is_declared_is_designed_for(site):
    plain, stage = site().tune(apply=False), site(device={"pid": {"pv_filter": 5.0}})
    run = stage.tune()
    assert (run.status, run.law.status) == ("applied", "confirmed")
    assert stage.true_peak(lag=5.0) < 1.68
    assert stage.true_peak(lag=5.0, pid=plain.design.new.gains) > 2


def test_swapped_words_are_refused_before_anything_is_written(site):
    stage = site("fan", TCP, emulator=quirk(swapped_words=["p", "i", "d"]))
    run = stage.tune()
    assert run.status == "refused"
    assert "device.registers.p.word_order" in run.reason
    assert not stage.emulator.writes


@pytest.mark.parametrize(("assumed", "words"), [(1.0, "too fast"), (0.1, "too slowly")])
def test_a_block_called_at_another_period_than_it_believes(site, assumed, words):
    stage = site(emulator=quirk(assumed_scan_time=assumed))
    run = stage.tune()
    assert run.law.status == "contradicted"
    assert words in run.reason
    assert stage.state == stage.found


@pytest.mark.parametrize("name", ["fan", "kiln"])
def test_gains_that_are_latched_until_a_restart_are_taken_back(site, name):
    stage = site(name, emulator=quirk(latched_gains=True))
    run = stage.tune()
    assert run.status == "rolled_back"
    assert "goes on running the old gains" in run.reason
    assert stage.state == stage.found
    assert stage.history.last_change() is None


def test_a_loop_found_in_manual_shows_its_law_in_the_trial(site):
    stage = site(emulator={"mode": "manual", **quirk(pid={"i": "minutes"})})
    run = stage.tune()
    assert run.status == "rolled_back"
    assert "device.pid.i" in run.reason
    assert stage.state == stage.found


def test_a_calm_loop_contradicts_gains_that_would_be_unstable(site):
    """With no noise, the readings before the experiment show nothing."""
    stage = site(emulator={"noise": 0, **BAND_AND_MINUTES})
    run = stage.tune()
    assert run.law.status == "contradicted"
    assert not stage.writes(*GAIN_SIGNALS)
    assert stage.widest_move <= STEP + 0.01


def test_a_proposal_says_what_the_readings_could_not_tell(site):
    counts = {"type": "int16", "scale": 1}
    run = site(device={"registers": {"out": counts}}, emulator={"gains": {"kc": 0.05}}).tune(apply=False)
    assert (run.status, run.law.status) == ("proposed", "unconfirmed")
    assert any("law is unconfirmed" in warning for warning in run.warnings)


@pytest.mark.parametrize(("emulator", "kinds"), [({}, []), (BAND_AND_MINUTES, ["law"])])
def test_check_finds_a_band_that_is_declared_as_a_gain(site, emulator, kinds):
    stage = site("fan", TCP, emulator=emulator)
    stage.wait(10)
    result = stage.play(check)
    assert [finding.kind for finding in result.findings] == kinds
    assert not stage.emulator.writes


def test_an_apply_that_the_block_rules_out_is_refused_before_the_experiment(tmp_path):
    tables = tomllib.loads((EXAMPLE / "loop.toml").read_text("utf-8")) | {
        "experiment": {"excite": "setpoint"},
        "emulator": {"plant": "exp(-s)/(4*s+1)", "mode": "auto", "gains": {"kc": 0.5, "ti": 6}},
    }
    ended = hil("tune", write_toml(tmp_path / "loop.toml", tables), "--emulate", "--apply", "--json")
    assert ended.code == 2
    assert ended.json["reason"].startswith("experiment.excite")
    assert not ended.json.get("plant_time")


@pytest.mark.parametrize("scene", ["calm", "resting", "hand-back", "trial"])
def test_no_healthy_loop_is_contradicted(scene):
    laws = [check_law(question_after(drawn_loop(seed), scene, skew=0.3 * (seed % 2))) for seed in range(30)]
    assert [law.message for law in laws if law.status == "contradicted"] == []
    if scene == "trial":
        assert sum(law.status == "confirmed" for law in laws) >= 24


def belt_after_waves(**controller):
    emulator = {"mode": "auto", "noise": 0.3, "gains": {"kc": 0.15, "ti": 12}, **quirk(**controller)}
    loop = expression_loop("exp(-13*s)/(4*s+1)", 1.0, device={"pid": {"scan_time": 1.0}}, emulator=emulator)
    return question_after(loop, "waves")


@pytest.mark.parametrize("rate", [0.02, 0.03, 0.04, 0.06])
def test_a_ramp_that_never_reaches_the_setpoint_is_found(rate):
    law = check_law(belt_after_waves(setpoint_ramp=rate, shows_working_setpoint=False))
    assert (law.status, law.setpoint) == ("confirmed", "ramped")


@pytest.mark.parametrize("skipped", [0, 1, 2])
def test_of_a_slow_scans_repeated_readings_the_first_is_kept(skipped):
    record = belt_after_waves(pid={"scan_time": 3.0}).record
    record = record.only(np.arange(skipped, record.times.size))
    scans = record.times[1:][np.diff(record.out) != 0]
    assert np.isin(record.fresh().times[1:], scans).all()
    assert record.fresh().times.size >= scans.size


@pytest.mark.parametrize("seed", [52, 161, 428, 1244, 1315])
def test_noise_that_a_fast_block_averages_out_does_not_contradict_its_law(seed):
    assert (
        check_law(question_after(drawn_loop(seed), "resting", skew=0.3 * (seed % 2))).status == "unconfirmed"
    )


@pytest.mark.parametrize("truth", [{"p": "band_units"}, {"i": "minutes"}, {"i": "per_second"}])
def test_no_loop_in_other_units_is_confirmed(truth):
    loops = [drawn_loop(seed, emulator=quirk(pid=truth)) for seed in range(100, 115)]
    statuses = [check_law(question_after(loop, "trial")).status for loop in loops]
    assert "confirmed" not in statuses
    assert statuses.count("contradicted") >= 13


def at_rest_behind_a_deadband(seen, kc_factor=1.0):
    """The block scans four times for each reading. `seen` gives its measurement from each scan on."""
    loop = expression_loop(
        "exp(-s)/(3*s+1)",
        0.1,
        device={"pid": {"scan_time": 0.025}},
        emulator={"mode": "auto", "gains": {"kc": 0.4, "ti": 3}},
    )
    question = question_after(loop, "calm")
    pv = np.empty(4 * question.record.times.size)
    for scan, value in seen.items():
        pv[scan:] = value
    error = question.record.sp[0] - pv
    out = 50 + 0.4 * kc_factor * (error + np.cumsum(error) * 0.025 / 3)
    # The output is read one scan after the measurement.
    return replace(question, record=replace(question.record, pv=pv[::4], out=out[1::4]))


@pytest.mark.parametrize("seen", [{0: 50.022, 42: 49.75, 44: 50.02}, {0: 50.1, 52: 49.81, 53: 50.09}])
def test_a_value_that_only_the_block_saw_does_not_contradict_its_law(seen):
    assert check_law(at_rest_behind_a_deadband(seen)).status == "unconfirmed"


def test_a_measurement_that_jumps_often_still_shows_a_wrong_gain():
    seen = {8 * k: 50 + 0.3 * np.sin(k * k) for k in range(10)}
    assert check_law(at_rest_behind_a_deadband(seen)).status != "contradicted"
    assert check_law(at_rest_behind_a_deadband(seen, kc_factor=5)).status == "contradicted"


def test_a_constant_error_confirms_neither_the_gain_nor_the_integral_time():
    assert check_law(at_rest_behind_a_deadband({0: 50.2})).doubts == ["gain", "integral"]
