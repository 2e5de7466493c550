"""The form, the keyboard, conditions, and how the pages fit a tablet."""

import subprocess

import pytest

from tests.service.agents import EVERYTHING, SITE, agent, service_file, until
from tests.support.command import HIL, emulating, quick_tables, write_toml
from tests.support.plants import rig_tables
from tests.ui.workbench import Workbench, follow, gains_shown, press, see

KIND = "--url, --profile or --rig"


def answer(tab, flag, text):
    control = tab.locator(f"[name='{flag}']")
    if control.evaluate("(element) => element.localName") == "select":
        control.select_option(text)
    else:
        control.fill(text)
        control.press("Tab")


def test_the_form_browses_a_plc_writes_the_file_of_hil_init_and_shows_its_values(tmp_path, chromium):
    device = {
        "url": "opc.tcp://127.0.0.1:4840",
        "registers": None,
        "profile": "rockwell-pide",
        "block": "TIC101",
    }
    plc = write_toml(
        tmp_path / "plc.toml",
        quick_tables(device=device, emulator={"mode": "auto", "gains": {"kc": 0.3, "ti": 10}}),
    )
    with emulating(plc, "opc.tcp://127.0.0.1:0") as url, Workbench(tmp_path) as workbench:
        browser = chromium()
        tab = browser.open(workbench.url)
        follow(tab, "Connect a new loop")
        for flag, text in (("file", "oven.toml"), (KIND, "opcua"), ("--url", url), ("--pv", "80:20")):
            answer(tab, flag, text)
        see(tab, "it must be LO:HI")
        press(tab, "Browse")
        tab.get_by_role("rowheader", name="TIC101.PGain").wait_for()
        answer(tab, "--pv", "20:80")
        see(tab, "pv = [20, 80]")
        for flag, text in (("--step", "2"), ("--out", "0:50"), ("--step", "20"), ("--out", "0:100")):
            answer(tab, flag, text)
            see(tab, f"step = {text} " if flag == "--step" else f"out = [{text.replace(':', ', ')}]")
        assert tab.locator("[name='--step']").input_value() == "20"
        press(tab, "Write the loop file")
        see(tab, "Connect: oven")
        see(tab, "Round trip")
        tab.locator(".values").get_by_text("auto").wait_for()
        browser.assert_clean(workbench)
        (tmp_path / "typed").mkdir()
        typed = tmp_path / "typed" / "oven.toml"
        flags = "--url", url, "--pv", "20:80", "--step", "20", "--out-unit", "%"
        subprocess.run([*HIL, "init", typed, *flags], check=True, stdin=subprocess.DEVNULL)
    assert (tmp_path / "oven.toml").read_text("utf-8") == typed.read_text("utf-8")


def tab_to(tab, name):
    """Fails if the keyboard cannot reach it."""
    see(tab, name) if not name.startswith("[") else tab.locator(name).wait_for()
    script = "(name) => name[0] === '[' ? document.activeElement.matches(name) : "
    script += (
        "document.activeElement.matches('a, button') && document.activeElement.textContent.includes(name)"
    )
    for _ in range(60):
        if tab.evaluate(script, name):
            return
        tab.keyboard.press("Tab")
    raise AssertionError(f"the keyboard does not reach {name}")


def test_a_loop_is_tuned_by_keyboard_on_a_dark_tablet(tmp_path, chromium):
    tables = quick_tables(emulator={"mode": "auto", "gains": {"kc": 0.2, "ti": 10}})
    with Workbench(tmp_path, write_toml(tmp_path / "rig.toml", tables), "--emulate") as workbench:
        browser = chromium(viewport={"width": 768, "height": 1024}, color_scheme="dark", has_touch=True)
        tab = browser.open(workbench.url)

        def enter(name):
            tab_to(tab, name)
            assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
            stop = tab.locator("button.stop").bounding_box()
            assert 0 <= stop["y"] < 100
            assert stop["height"] >= 38
            tab.keyboard.press("Enter")

        for name in ("test loop", "Start the test", "Choose gains"):
            enter(name)
        see(tab, "Showing: fast")
        fast = gains_shown(tab)
        tab_to(tab, "[type=range]")
        tab.keyboard.press("Home")
        see(tab, "Showing: gentle")
        assert gains_shown(tab)["p"] < fast["p"]
        for typed, verdict in (("9", "These gains do not pass"), ("0.4", "With the new gains")):
            tab_to(tab, "[name=p]")
            tab.keyboard.press("ControlOrMeta+a")
            tab.keyboard.type(f"{typed}\n")
            see(tab, verdict)
            assert tab.get_by_role("button", name="Go on to Apply").is_enabled() == (typed != "9")
        for name in ("Go on to Apply", "Apply these gains", "Write and try the gains", "See the run"):
            enter(name)
        see(tab, "New gains applied")
        assert workbench.runs[-1]["design"]["registers"]["p"] == pytest.approx(0.4)
        assert tab.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(20, 24, 28)"
        browser.assert_clean(workbench)


def test_a_run_waits_for_each_condition_to_be_confirmed(tmp_path, chromium):
    tables = rig_tables(
        "motor", device={"timeout": 10}, experiment={"conditions": ["belt empty", "belt loaded"]}
    )
    with emulating(write_toml(tmp_path / "plc.toml", rig_tables("motor")), "modbus-tcp://127.0.0.1:0") as url:
        tables["device"]["url"] = url
        with Workbench(tmp_path, write_toml(tmp_path / "rig.toml", tables)) as workbench:
            tab = chromium().open(workbench.at("test", loop="rig"))
            press(tab, "Start the test")
            see(tab, "Set up the condition “belt empty”")
            workbench.call("confirm", loop="rig", condition="belt loaded")
            assert not list(workbench.home.glob("loops/*/journal.jsonl"))
            press(tab, "It is set up")
            until(lambda: list(workbench.home.glob("loops/*/journal.jsonl")))
            press(tab, "Stop SIC-601")
            see(tab, "Stopped in the workbench")


def test_a_trial_on_a_device_with_no_pid_is_not_said_to_have_applied_gains(tmp_path, chromium):
    tables = rig_tables("heater", goal={"method": "optimal"})
    with Workbench(tmp_path, write_toml(tmp_path / "rig.toml", tables), "--emulate") as workbench:
        proposal = workbench.carry_out("rig", "tune")
        assert workbench.carry_out("rig", "apply", run=proposal["id"])["status"] == "applied"
        browser = chromium()
        for page in ("loops", "history"):
            tab = browser.open(workbench.at(page, loop="rig"))
            see(tab, "trial passed")
            assert "gains applied" not in tab.inner_text("main")
        browser.assert_clean(workbench)


def test_an_agents_device_with_no_pid_is_neither_promised_nor_said_to_get_gains(tmp_path, chromium, broker):
    (site := tmp_path / "site").mkdir()
    tables = rig_tables("heater", name="rig", goal={"method": "optimal"})
    with (
        agent(service_file(site, broker.url, [(tables, EVERYTHING)]), "--emulate"),
        Workbench(tmp_path, "--broker", broker.url) as workbench,
    ):
        browser = chromium()
        tab = browser.open(workbench.at("test", loop=f"{SITE}/rig"))
        see(tab, "switch the output off")
        press(tab, "Start the test")
        see(tab, "gains proposed")
        follow(tab, "Apply")
        press(tab, "Apply these gains")
        see(tab, "the device has no PID to write them to")
        assert "write the gains" not in tab.inner_text("main")
        press(tab, "Try the gains from the agent")
        see(tab, "See the run")
        assert "Roll back" not in tab.inner_text("main")
        follow(tab, "Loops")
        see(tab, "trial passed")
        assert "gains applied" not in tab.inner_text("main")
        browser.assert_clean(workbench)
