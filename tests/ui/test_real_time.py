"""A run belongs to no tab. Against `hil emulate` on the wall clock, whose registers another client reads."""

import os
import signal
import socket
import struct
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
from pymodbus.client import ModbusTcpClient

from tests.service.agents import EVERYTHING, SITE, agent, service_file, until
from tests.support.command import emulating, write_toml
from tests.support.plants import expression_tables
from tests.support.processes import CUT_SHORT
from tests.ui.workbench import UPGRADE, Workbench, curves, follow, press, see

# The first stays in its relay test for long enough to be stopped there.
SLOW, QUICK = ("1.5*exp(-6*s)/(20*s+1)", 0.1), ("1.5*exp(-1.2*s)/(3.6*s+1)", 0.1)
FOUND = {"sp": 50, "p": 0.25, "i": 20, "d": 0, "manual": 0}


class Plant:
    """It has no watchdog, so only hil can put it back."""

    def __init__(self, folder, plant, stack):
        def tables(url):
            return expression_tables(
                *plant,
                device={"url": url, "timeout": 10, "pid": {"scan_time": 0.01}},
                limits={"duration": 900, "link_gap": 30},
                goal={"controller": "pi", "method": "optimal"},
                emulator={"mode": "auto", "gains": {"kc": FOUND["p"], "ti": FOUND["i"]}},
            )

        self.file = write_toml(folder / "rig.toml", tables("modbus-tcp://127.0.0.1:5020"))
        url = stack.enter_context(emulating(self.file, "modbus-tcp://127.0.0.1:0"))
        self.tables = tables(url)
        write_toml(self.file, self.tables)
        self._client = stack.enter_context(ModbusTcpClient("127.0.0.1", port=urlsplit(url).port, timeout=30))

    @property
    def held(self):
        words = self._client.read_holding_registers(0, count=13).registers
        _, sp, _, p, i, d, manual = struct.unpack(">6fH", struct.pack(">13H", *words))
        return {"sp": sp, "p": p, "i": i, "d": d, "manual": manual}


@pytest.fixture
def plant(tmp_path):
    with ExitStack() as stack:
        yield lambda kind: Plant(tmp_path, kind, stack)


def into_the_relay(browser, workbench, rig, loop="rig"):
    tab = browser.open(workbench.at("test", loop=loop))
    press(tab, "Start the test")
    see(tab, "Now: relay")
    assert rig.held["manual"]
    return tab


def test_stop_in_one_tab_ends_the_relay_that_another_began(plant, chromium, tmp_path):
    rig, browser = plant(SLOW), chromium()
    with Workbench(tmp_path, rig.file) as workbench:
        first = into_the_relay(browser, workbench, rig)
        second = browser.open(
            f"{workbench.origin}/#file"
        )  # on any page, and without the token in its address
        see(second, "test loop: relay")
        press(second, "Stop test loop")
        see(first, "Stopped in the workbench")
        assert rig.held == FOUND
        assert [run["status"] for run in workbench.runs] == ["aborted"]
        assert not list(workbench.home.glob("loops/*/journal.jsonl"))
        browser.assert_clean(workbench)


def test_a_reload_a_second_tab_a_deaf_one_and_a_killed_browser_leave_the_run_alone(plant, chromium, tmp_path):
    rig, browser = plant(QUICK), chromium()
    with Workbench(tmp_path, rig.file) as workbench, socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.connect((workbench.address.hostname, workbench.address.port))
        wish = b'{"loop": "rig"}'
        headers = "".join(f"{k}: {v}\r\n" for k, v in (UPGRADE | {"Host": workbench.address.netloc}).items())
        deaf.sendall(f"GET /socket?token={workbench.token} HTTP/1.1\r\n{headers}\r\n".encode())
        assert deaf.recv(12) == b"HTTP/1.1 101"
        deaf.sendall(bytes([0x81, 0x80 | len(wish), 0, 0, 0, 0]) + wish)  # and it reads no more

        first = browser.open(workbench.at("test", loop="rig"))
        second = browser.open(workbench.at("test", loop="rig"))
        see(second, "Start the test")
        press(first, "Start the test")
        see(second, "Now: ")
        until(lambda: rig.held["manual"])
        first.reload()
        see(first, "Now: ")
        browser.assert_clean(workbench)
        assert not workbench.runs
        os.kill(browser.process_id, getattr(signal, "SIGKILL", signal.SIGTERM))

        until(lambda: "tune: proposed" in workbench.log, 600)
        assert rig.held == FOUND
        later = chromium().open(workbench.at("test", loop="rig"))
        see(later, "New gains proposed")
        until(lambda: any(curves(later)))
        later.locator(".annotation-text", has_text="relay").first.wait_for()  # the trend from its start
        assert [(run["command"], run["status"]) for run in workbench.runs] == [("tune", "proposed")]


@pytest.mark.parametrize("event", ["Ctrl-C", "terminate"])
def test_stopping_the_server_restores_the_loop(plant, chromium, tmp_path, event):
    rig = plant(SLOW)
    with Workbench(tmp_path, rig.file) as workbench:
        tab = into_the_relay(chromium(), workbench, rig)
        workbench.process.terminate() if event == "terminate" else workbench.process.send(event)
        assert workbench.process.wait() in (0, *CUT_SHORT)
        assert rig.held == FOUND
        see(tab, "The workbench has stopped")
        (run,) = workbench.runs
        assert run["status"] == "aborted"
        assert "the workbench is stopping" in run["reason"].lower()


def test_a_killed_server_leaves_a_journal_which_the_next_shows_first(plant, chromium, tmp_path):
    rig, browser = plant(SLOW), chromium()
    other = write_toml(tmp_path / "a.toml", expression_tables(*SLOW, name="another"))
    with Workbench(tmp_path, rig.file) as workbench:
        tab = into_the_relay(browser, workbench, rig)
        workbench.process.kill()
        see(tab, "No contact with the workbench")
        assert rig.held["manual"]
    with Workbench(tmp_path, other, "--emulate") as workbench:
        see(browser.open(workbench.url), "That loop is not listed here")
    with Workbench(tmp_path, rig.file) as workbench:
        tab = browser.open(workbench.url)
        see(tab, "waits for recovery")
        assert "A run on test loop did not finish" in tab.locator("main").inner_text().splitlines()[0]
        assert "hil recover" in workbench.call("consent", loop="rig", action="tune")["reason"]
        press(tab, "Recover")
        see(tab, "is undone")
        assert rig.held == FOUND
        follow(tab, "test loop")
        see(tab, "Start the test")


def test_an_agents_run_is_seen_and_stopped_by_another_workbench_and_ends_with_its_own(
    plant, chromium, broker, tmp_path
):
    rig, browser, loop = plant(SLOW), chromium(), f"{SITE}/test loop"
    for name in ("site", "other"):
        (tmp_path / name).mkdir()
    with (
        agent(service_file(tmp_path / "site", broker.url, [(rig.tables, EVERYTHING)])),
        Workbench(tmp_path, "--broker", broker.url) as own,
        Workbench(tmp_path / "other", "--broker", broker.url) as other,
    ):
        tab = into_the_relay(browser, own, rig, loop)
        watching = browser.open(other.at("test", loop=loop))
        watching.locator(".values").filter(visible=True).get_by_text("manual").wait_for()
        press(watching, "Stop test loop")
        for each in (tab, watching):
            see(each, "over MQTT")
        assert rig.held == FOUND

        press(tab, "Test again")
        press(tab, "Start the test")
        until(lambda: rig.held["manual"])
        press(tab, "Stop test loop")
        see(tab, "Test again")
        assert rig.held == FOUND

        assert own.start(loop, "tune")["status"] == "ok"
        until(lambda: rig.held["manual"])
        own.process.terminate()
        own.process.wait()
        assert rig.held == FOUND


def test_a_stop_outlasts_the_broker_and_a_dead_agent_is_no_quiet_plant(plant, chromium, broker, tmp_path):
    rig, loop = plant(SLOW), f"{SITE}/test loop"
    (tmp_path / "site").mkdir()
    service = service_file(tmp_path / "site", broker.url, [(rig.tables, EVERYTHING)])
    with Workbench(tmp_path, "--broker", broker.url, "--timeout", 2) as workbench:
        with agent(service) as first:
            tab = into_the_relay(chromium(), workbench, rig, loop)
            broker.stop()
            see(tab, "The state of the loop is unknown")
            press(tab, "Stop test loop")
            tab.wait_for_timeout(10_000)  # longer than the command's own exchange waits
            assert rig.held["manual"]
            broker.start()
            see(tab, "Aborted by")
            assert rig.held == FOUND

            press(tab, "Test again")
            press(tab, "Start the test")
            see(tab, "Now: relay")
            first.kill()
            see(tab, "Last heard: relay")
        with agent(service):
            see(tab, "The agent was killed")
            assert rig.held == FOUND


def test_stop_gets_past_calls_that_wait_and_a_silent_server_is_told_of(plant, chromium, tmp_path):
    rig = plant(SLOW)
    with Workbench(tmp_path, rig.file) as workbench:
        tab = into_the_relay(chromium(), workbench, rig)
        workbench.process.send("freeze")
        try:
            see(tab, "No contact with the workbench")
        finally:
            workbench.process.send("thaw")
        tab.get_by_text("No contact with the workbench").wait_for(state="hidden")
        tab.route("**/call/stop", lambda request: None)  # it never leaves the browser
        tab.keyboard.press("Shift+Tab")
        tab.keyboard.press("Enter")
        see(tab, "Stopped in the workbench")
        assert rig.held == FOUND
