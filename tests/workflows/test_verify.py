"""`hil verify` on rigs and plant expressions."""

import socket
from xml.etree import ElementTree

import pytest

from hil.model.pid import Pid
from tests.drivers.profiles.devices import profile_tables, quick_loop
from tests.support.command import hil, quick_tables, write_toml
from tests.support.plants import rig_loop, rig_tables
from tests.support.truth import true_step

TUNED = ("--kc", 1.72, "--ti", 22.8, "--td", 2.86, "--b", 0)
REQUIRED = {"style": None, "overshoot": 5, "settling_time": 250}
INTERVALS = ("--plant", "K*exp(-L*s)/(10*s+1)", "--vary", "K=1:2", "--vary", "L=1:3")


@pytest.fixture
def tank(tmp_path):
    return write_toml(tmp_path / "tank.toml", rig_tables("tank", goal=REQUIRED))


def test_the_figures_are_those_of_the_firmware_on_the_true_rig(tank):
    result = hil("verify", tank, "--kc", 1.5, "--ti", 20, "--json").json
    assert [point["name"] for point in result["points"]] == ["pv 30", "pv 50", "pv 70"]
    for point, level in zip(result["points"], (30, 50, 70), strict=True):
        # The mean of a step up and a step down cancels the rig's curvature.
        response = sum(true_step(rig_loop("tank"), Pid(1.5, 20), level, size, 300)[1] for size in (1, -1)) / 2
        assert point["predicted"]["overshoot"] == pytest.approx(100 * (response.max() - 1), abs=0.3)
    worst = max(result["points"], key=lambda point: point["predicted"]["overshoot"])
    figure = worst["predicted"]["overshoot"]
    assert result["entries"]["overshoot"] == {"limit": 5, "worst": figure, "at": worst["name"], "met": False}
    assert result["predicted"]["overshoot"] == figure


def test_flags_override_the_goal_and_junit_tells_each_point_and_entry(tank, tmp_path):
    report = tmp_path / "reports" / "verify.xml"
    assert hil("verify", tank, *TUNED, "--junit", report).code == 0
    assert ElementTree.parse(report).getroot().get("failures") == "0"
    ended = hil("verify", tank, *TUNED, "--max-sensitivity", 1.53, "--junit", report)
    assert (ended.code, "at pv 30, max_sensitivity" in ended.err, "MISSED" in ended.out) == (5, True, True)
    suite = ElementTree.parse(report).find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), len(suite.findall("testcase"))) == ("12", "1", 12)
    assert [case.get("name") for case in suite.findall("testcase[failure]")] == ["max_sensitivity at pv 30"]


def test_an_unstable_point_fails_each_entry_and_hostile_names_stay_text(tmp_path):
    plants = {"calm": "exp(-2*s)/(6*s+1)", '<&"\x01]]>': "30*exp(-2*s)/(6*s+1)"}
    tables = quick_tables(name="</testsuite>", emulator={"plant": None, "plants": plants})
    loop, report = write_toml(tmp_path / "loop.toml", tables), tmp_path / "verify.xml"
    ended = hil("verify", loop, "--kc", 0.5, "--ti", 6, "--junit", report, "--json")
    assert (ended.code, ended.json["predicted"]["max_sensitivity"]) == (5, None)
    assert [point["misses"] for point in ended.json["points"]] == [[], ["the loop is not stable"]]
    failed = [case.get("name") for case in ElementTree.parse(report).findall("*/testcase[failure]")]
    assert failed == ['max_sensitivity at <&"?]]>', 'output_noise at <&"?]]>']


def test_gains_are_judged_as_the_device_stores_them_and_its_url_is_never_opened(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as device:
        url = f"modbus-tcp://127.0.0.1:{device.getsockname()[1]}"
        tables = quick_tables(device={"url": url, "registers": {"p": {"type": "int16"}}})
        loop = write_toml(tmp_path / "loop.toml", tables)
        result = hil("verify", loop, "--kc", 0.6, "--ti", 6, "--b", 0.5, "--json").json
        device.setblocking(False)
        with pytest.raises(BlockingIOError):
            device.accept()
    assert (result["status"], result["pid"]["kc"], result["pid"]["b"]) == ("infeasible", 1, 1)
    assert len(result["warnings"]) == 2
    assert hil("verify", write_toml(loop, quick_tables()), "--kc", 0.6, "--ti", 6).code == 0


def test_gains_that_the_device_cannot_hold_are_a_miss(tank):
    ended = hil("verify", tank, "--kc", -1, "--ti", 20)
    assert (ended.code, "wrong sign" in ended.err) == (5, True)


def test_gains_designed_to_the_edge_of_a_goal_pass_on_the_same_intervals():
    goal = ("--max-sensitivity", 1.5, "--controller", "pi", "--method", "optimal", "--json")
    designed = hil("design", *INTERVALS, *goal).json
    gains = [f"--{name}={value}" for name, value in designed["pid"].items()]
    assert hil("verify", *INTERVALS, *goal, *gains).json["predicted"] == pytest.approx(designed["predicted"])
    ended = hil("verify", *INTERVALS, *goal, *gains, f"--kc={2 * designed['pid']['kc']}")
    assert (ended.code, ended.json["entries"]["max_sensitivity"]["at"]) == (5, "K=2, L=3")


def test_a_profile_without_a_plant_is_not_judged_on_a_stand_in(tmp_path):
    loop = write_toml(tmp_path / "oven.toml", profile_tables("delta-dtb"))
    assert "names no plant" in hil("verify", loop, "--kc", 0.4, "--ti", 30).err
    plant = quick_loop("delta-dtb").emulator["plant"]
    assert hil("verify", loop, "--kc", 0.4, "--ti", 30, "--plant", plant).code == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["LOOP"], "give the gains"),
        (["--kc", 1], "a loop file or --plant"),
        (["LOOP", "--kc", "nan"], "kc"),
        (["LOOP", "--kc", 1, "--run", "x"], "leave out --kc"),
        (["LOOP", "--run", "x"], "no run"),
        (["LOOP", "--kc", 1, "--vary", "K=1:2"], "--plant"),
        (["LOOP", "--kc", 1, "--scan-time", 1], "already says"),
        (["LOOP", "--kc", 1, "--overshoot", -1], "goal.overshoot"),
        (["LOOP", "--kc", 1, "--junit", "LOOP"], "that is the loop file"),
    ],
)
def test_bad_input_is_refused(tank, arguments, words):
    ended = hil("verify", *(tank if each == "LOOP" else each for each in arguments))
    assert (ended.code, words in ended.err) == (2, True), ended.err
