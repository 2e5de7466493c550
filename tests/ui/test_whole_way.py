"""From picking the tank to rolling back, in Chromium, from the installed wheel. The emulator judges."""

import json
import subprocess
from pathlib import Path

import pytest

from drivers.device import AUTO
from hil.model.pid import Pid
from hil.workflows.live.emulation import build_emulator
from tests.service.agents import EVERYTHING, SITE, service_file, until
from tests.support.command import hil
from tests.support.plants import on_truth, plant_of, rig_loop, rig_tables
from tests.support.processes import Process
from tests.support.wheel import install_wheel, without_checkout
from tests.ui.workbench import Workbench, curves, drag_over, drop_file, follow, gains_shown, press, see

TANK, FOUND = "LIC-101", {"p": 0.5, "i": 25, "d": 0, "b": 1, "sp": 50, "mode": AUTO}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The command that runs it, with a way to ask its emulators."""
    scripts, packages = install_wheel(tmp_path_factory.mktemp("wheel"))
    return [scripts / "python", Path(__file__).with_name("spy.py")], packages


def judge_in(process, packages):
    def ask():
        print(TANK, file=process.stdin, flush=True)
        held = json.loads(process.stdout.readline())
        assert Path(held["hil"]).is_relative_to(packages)
        return {signal: held["registers"][signal] for signal in FOUND}, held["written"]

    return ask


def run_the_test(tab, judge):
    follow(tab, TANK)
    see(tab, "limits: 20 to 80 %")
    assert judge() == (FOUND, [])
    tab.get_by_role("button", name="Start the test").dblclick()
    see(tab, "The model so far")
    see(tab, "New gains proposed")
    assert judge() == (FOUND, [])
    follow(tab, "Choose gains")


def slide_apply_and_roll_back(tab, judge, levels):
    see(tab, "Showing: balanced")
    until(lambda: len(drawn := curves(tab)) == 3 and all(drawn))
    before, balanced = curves(tab), gains_shown(tab)
    tab.get_by_role("slider").press("ArrowLeft")
    tab.get_by_role("slider").press("ArrowLeft")
    see(tab, "Showing: 3 of 5 from gentle to balanced")
    until(lambda: all(old != new for old, new in zip(before, curves(tab), strict=True)))
    chosen = gains_shown(tab)
    assert chosen["p"] / chosen["i"] < balanced["p"] / balanced["i"]

    press(tab, "Go on to Apply")
    press(tab, "Apply these gains")
    see(tab, "Go ahead?")
    assert judge() == (FOUND, [])
    tab.get_by_role("button", name="Write and try the gains").dblclick()
    see(tab, "predicted band")
    see(tab, "New gains applied")
    held, written = judge()
    assert held == pytest.approx(FOUND | chosen)
    assert sorted(signal for signal, _ in written) == ["b", "i", "p"]  # each once
    rig, pid = build_emulator(rig_loop("tank")).rig, Pid(held["p"], held["i"], held["d"])
    assert max(on_truth(pid, plant_of(rig.linearised(pv)), 0.25).max_sensitivity for pv in levels) < 1.5

    press(tab, "Roll back")
    tab.get_by_role("button", name="Write the earlier gains").dblclick()
    see(tab, "Earlier gains restored")
    held, written = judge()
    assert (held, len(written)) == (FOUND, 6)


def test_a_shipped_rig(installed, chromium, tmp_path):
    with Workbench(tmp_path, program=installed[0]) as workbench:
        judge, browser = judge_in(workbench.process, installed[1]), chromium()
        tab = browser.open(workbench.url)
        see(tab, "P 0.5, I 25 s, D 0 s, b 1")
        run_the_test(tab, judge)

        see(tab, "Showing: balanced")
        shown = {}
        for style in ("gentle", "fast", "balanced"):
            press(tab, style)
            shown[style] = gains_shown(tab)
        slide_apply_and_roll_back(tab, judge, (30, 50, 70))

        follow(tab, "History")
        tab.locator(".changes").get_by_text("rolled back").wait_for()
        tab.locator(".runs a").last.click()
        for name, content in (("report", "<title>"), ("twin", "[emulator]"), ("samples", "time")):
            with tab.expect_download() as download:
                follow(tab, f"Download the {name}")
            assert content in download.value.path().read_text("utf-8")
        browser.assert_clean(workbench)
        runs = workbench.runs

    assert [run["command"] for run in runs] == ["tune", "design", "apply", "rollback"]
    for style, gains in shown.items():
        assert hil("design", "--run", runs[0]["id"], "--style", style, "--json").json["registers"] == gains


def test_through_a_broker_and_an_agent(installed, chromium, broker, tmp_path):
    (site := tmp_path / "site").mkdir()
    service = service_file(site, broker.url, [(rig_tables("tank"), EVERYTHING)])
    environment = without_checkout() | {"HIL_HOME": str(site / "home")}
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": environment, "text": True}
    with (
        Process([*installed[0], "serve", service, "--emulate"], cwd=site, **options) as agent,
        Workbench(tmp_path, "--broker", broker.url, program=installed[0]) as workbench,
    ):
        try:
            judge, browser = judge_in(agent, installed[1]), chromium()
            tab = browser.open(workbench.url)
            see(tab, f"site {SITE}")
            see(tab, "P 0.5, I 25 s, D 0 s, b 1")
            run_the_test(tab, judge)
            slide_apply_and_roll_back(tab, judge, (30, 50, 70))
            follow(tab, "History")
            tab.locator(".changes").get_by_text("over MQTT").first.wait_for()
            assert tab.locator(".runs tbody tr").count() == 4
            follow(tab, "Connect")
            press(tab, "Check now")
            see(tab, "Nothing looks wrong")
            browser.assert_clean(workbench)
        finally:
            agent.terminate()


def recorded_steps(path):
    """As a historian would export them. The last quarter holds a sensor that has stuck."""
    tank, rows = build_emulator(rig_loop("tank", emulator={"seed": 5})), ["Zeit;A;B;C"]
    tank.operate({"mode": 1})
    rest = tank.output
    for second in range(1200):
        tank.advance_to(second)
        if second % 60 == 0 and second:
            tank.operate({"out": rest + (4, -4, 0)[second // 60 % 3]})
        level = tank.read()["pv"] if second < 900 else 99.0
        rows.append(f"{second};7;{tank.output:.2f};{level:.3f}".replace(".", ","))
    path.write_text("\n".join(rows), "utf-8")
    return path


def test_from_a_dropped_trend_file(installed, chromium, tmp_path):
    with Workbench(tmp_path, program=installed[0]) as workbench:
        judge, browser = judge_in(workbench.process, installed[1]), chromium()
        tab = browser.open(workbench.url)
        follow(tab, "From a file")
        drop_file(tab, recorded_steps(tmp_path / "export.csv"))
        see(tab, "its columns cannot be told safely")
        tab.locator("[name=pv]").select_option(label="C")
        see(tab, "give --out for")
        tab.locator("[name=out]").select_option(label="B")
        drag_over(tab, 0.01, 0.7)
        until(lambda: 13 < float(tab.get_by_label("to", exact=True).input_value()) < 15)  # minutes
        press(tab, "Fit a model")
        see(tab, "with the loop open")
        tab.locator("[name=target]").select_option("tank")
        press(tab, "Go on to Choose")
        see(tab, "The trend file shows one operating point")
        slide_apply_and_roll_back(tab, judge, (50,))
        browser.assert_clean(workbench)
        assert [run["command"] for run in workbench.runs] == ["identify", "design", "apply", "rollback"]
