"""A protocol is one file and one registration. Every command runs in a process of its own, in real time."""

import json
import shutil
import socketserver
import subprocess
import threading
import time
from pathlib import Path

import pytest

from firmware_sim.firmware import WriteRefused
from hil.model.expression import parse_plant
from hil.model.pid import Pid
from hil.workflows.live.emulation import build_emulator
from tests.service.agents import EVERYTHING, Console, agent, service_file, until
from tests.support.broker import Broker
from tests.support.command import HIL, write_toml
from tests.support.places import ROOT
from tests.support.plants import expression_loop, expression_tables, on_truth

PLANT, SAMPLE_TIME, SCAN_TIME = "1.5*exp(-0.3*s)/(0.8*s+1)", 0.04, 0.01
TAGS = {signal: f"TIC101.{signal.upper()}" for signal in ("pv", "sp", "out", "mode", "p", "i", "d")}
REGISTRATION = '    "toy": Scheme("drivers.toy:ToyConfig", port=7000),\n'


class Conversation(socketserver.StreamRequestHandler):
    def handle(self):
        signals, server = {tag: signal for signal, tag in TAGS.items()}, self.server
        for line in self.rfile:
            with server.lock:
                server.emulator.advance_to(time.monotonic() - server.began)
                try:
                    if changes := json.loads(line):
                        server.emulator.write({signals[tag]: value for tag, value in changes.items()})
                    reply = {TAGS[signal]: value for signal, value in server.emulator.read().items()}
                except WriteRefused as error:
                    reply = {"refused": str(error)}
            self.wfile.write(json.dumps(reply).encode() + b"\n")


@pytest.fixture
def device():
    """The emulator's firmware behind the toy protocol, found in automatic."""
    changes = {
        "device": {"url": "serial:///unused", "registers": None, "pid": {"scan_time": SCAN_TIME}},
        "emulator": {"mode": "auto", "gains": {"kc": 0.3, "ti": 2}},
    }
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Conversation) as server:
        server.emulator = build_emulator(expression_loop(PLANT, SAMPLE_TIME, **changes))
        server.lock, server.began, server.daemon_threads = threading.Lock(), time.monotonic(), True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def with_the_protocol(tmp_path, monkeypatch):
    """`python -m hil` takes `drivers` from its working folder."""
    drivers = shutil.copytree(ROOT / "drivers", tmp_path / "drivers")
    shutil.copy(Path(__file__).with_name("toy.py"), drivers)
    schemes = (drivers / "schemes.py").read_text("utf-8")
    (drivers / "schemes.py").write_text(schemes.replace("SCHEMES = {\n", f"SCHEMES = {{\n{REGISTRATION}"))
    monkeypatch.chdir(tmp_path)


def hil(*arguments):
    result = json.loads(subprocess.run([*HIL, *arguments, "--json"], stdout=subprocess.PIPE).stdout)
    assert result["status"] in ("ok", "applied"), result["reason"]
    return result


@pytest.mark.usefixtures("with_the_protocol")
def test_check_tune_recover_and_the_agent_work_on_named_tags(device, tmp_path):
    emulator, link = device.emulator, {"url": f"toy://127.0.0.1:{device.server_address[1]}", "timeout": 10}
    tables = expression_tables(
        PLANT,
        SAMPLE_TIME,
        name="oven",
        device=link | {"registers": None, "tags": TAGS, "pid": {"scan_time": SCAN_TIME}},
        limits={"duration": 600, "link_gap": 30},
        goal={"controller": "pi", "method": "optimal"},
        emulator=None,
    )
    loop, found = write_toml(tmp_path / "loop.toml", tables), emulator.gains

    checked = hil("check", loop)
    assert (checked["signals"]["sp"], checked["pid"]["kc"]) == ({"value": 50}, pytest.approx(0.3))
    assert not emulator.writes

    with subprocess.Popen([*HIL, "tune", loop, "--yes"], stderr=subprocess.DEVNULL) as tuner:
        until(lambda: emulator.manual and abs(emulator.output - 50) > 1)
        tuner.kill()
    assert "is undone" in hil("recover", loop)["reason"]
    assert (emulator.manual, emulator.gains) == (False, found)

    applied = Pid(**hil("tune", loop, "--apply", "--yes")["pid"])
    assert (emulator.manual, emulator.gains[:2]) == (False, pytest.approx((applied.kc, applied.ti)))
    assert 1.3 < on_truth(applied, parse_plant(PLANT), SCAN_TIME).max_sensitivity <= 1.6

    with Broker(tmp_path / "broker") as broker, Console(broker.port) as console:
        with agent(service_file(tmp_path, broker.url, [(tables, EVERYTHING)])):
            console.wait_online()
            assert console.ask("oven", "back", "rollback")["status"] == "ok"
            assert emulator.gains == found
            proposal = console.ask("oven", "again", "tune")
        assert proposal["status"] == "proposed"
        assert proposal["pid"]["kc"] == pytest.approx(applied.kc, rel=0.2)
