"""Consent and its ticket, as any client meets them."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from hil.service.embedded import free_port
from tests.service.agents import until
from tests.support.command import hil, quick_tables, write_toml
from tests.ui.workbench import Workbench
from tests.workflows.test_init_form import MODBUS


@pytest.fixture
def workbench(tmp_path):
    tables = quick_tables(emulator={"mode": "auto", "gains": {"kc": 0.2, "ti": 10}})
    with Workbench(tmp_path, write_toml(tmp_path / "rig.toml", tables), "--emulate") as running:
        running.tables = tables
        yield running


def test_one_consent_starts_one_job_however_often_and_however_late_it_is_sent(workbench):
    def sent_four_times(call, **request):
        with ThreadPoolExecutor(4) as clicks:
            answers = list(clicks.map(lambda _: workbench.call(call, loop="rig", **request), range(4)))
        assert answers == answers[:1] * 4
        return answers[0]

    def carried_out(action, **more):
        ticket = workbench.call("consent", loop="rig", action=action, **more)["ticket"]
        assert sent_four_times("start", action=action, ticket=ticket, **more)["status"] == "ok"
        until(lambda: workbench.call("consent", loop="rig", action="tune")["status"] == "ok")
        workbench.call("start", loop="rig", action=action, ticket=ticket, **more)
        return ticket

    first = carried_out("tune")
    test = workbench.runs[0]["id"]
    for style in ("gentle", "fast"):
        carried_out("apply", run=sent_four_times("propose", run=test, goal={"style": style})["run"])
    carried_out("rollback")
    assert "has changed" in workbench.call("start", loop="rig", action="tune", ticket=first)["reason"]
    statuses = [(run["command"], run["status"]) for run in workbench.runs]
    assert statuses == [
        ("tune", "proposed"),
        *[("design", "proposed"), ("apply", "applied")] * 2,
        ("rollback", "ok"),
    ]
    held = workbench.call("check", loop="rig")["signals"]["p"]["value"]
    assert held == pytest.approx(workbench.runs[1]["design"]["registers"]["p"])


def test_the_consent_is_the_terminals_and_lapses_when_the_loop_file_changes(workbench):
    offer = workbench.call("consent", loop="rig", action="tune")
    assert offer["consent"] in hil("tune", workbench.folder / "rig.toml", "--emulate").err
    workbench.tables["limits"]["step"] = 30
    write_toml(workbench.folder / "rig.toml", workbench.tables)
    for ticket in (offer["ticket"], "made up"):
        assert "has changed" in workbench.call("start", loop="rig", action="tune", ticket=ticket)["reason"]
    assert "by up to 30" in workbench.call("consent", loop="rig", action="tune")["consent"]
    (workbench.folder / "rig.toml").write_text("name = ")
    assert "rig.toml" in workbench.call("consent", loop="rig", action="tune")["reason"]
    assert workbench.runs == []


def test_typed_gains_that_miss_the_goal_never_become_a_proposal(workbench):
    test = {"loop": "rig", "run": workbench.carry_out("rig", "tune")["id"]}
    wild, mild = {"p": 3.0, "i": 2.0, "d": 0}, {"p": 0.4567, "i": 7.0, "d": 0}
    assert workbench.call("propose", **test, gains=wild)["status"] == "infeasible"
    assert len(workbench.runs) == 1
    applied = workbench.carry_out("rig", "apply", run=workbench.call("propose", **test, gains=mild)["run"])
    assert (applied["status"], applied["design"]["registers"]) == ("applied", mild)


def test_a_device_that_does_not_answer_is_a_result_like_any_other(tmp_path):
    tables = quick_tables(device={"url": f"modbus-tcp://127.0.0.1:{free_port()}"})
    with Workbench(tmp_path, write_toml(tmp_path / "rig.toml", tables)) as workbench:
        assert workbench.call("check", loop="rig")["status"] == "unreachable"
        assert workbench.carry_out("rig", "tune")["status"] == "unreachable"


def test_under_emulate_a_loop_that_is_connected_later_never_reaches_its_device(workbench):
    with socket.create_server(("127.0.0.1", 0)) as device:
        given = MODBUS | {"--url": f"127.0.0.1:{device.getsockname()[1]}"}
        loop = workbench.call("write", name="new.toml", given=given)["loop"]
        assert "emulator: the loop file needs" in workbench.call("check", loop=loop)["reason"]
        device.setblocking(False)
        with pytest.raises(BlockingIOError):
            device.accept()
