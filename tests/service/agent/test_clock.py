"""An agent whose clock is wrong."""

import shutil
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from hil.errors import InputError
from hil.service.agent import expiry
from hil.service.protocol import Command
from hil.store.home import Home
from hil.workflows.serve import SiteFiles
from tests.service.agents import EVERYTHING, Console, agent, service_file
from tests.service.client import peers
from tests.support.broker import Broker
from tests.support.command import hil, quick_tables
from tests.support.places import SAMPLES

NOON = datetime(2027, 3, 1, 12, tzinfo=UTC).timestamp()
HOUR, DAY, YEAR = 3600, 86400, 365 * 86400


class Computer:
    def __init__(self, folder):
        self.clock, self.ticks, self.home = NOON, 0.0, Home(folder)
        self.keeper, self.files = None, SiteFiles(self.home, "north")
        self.files.folder.mkdir(parents=True)

    def start(self, clock=NOON):
        if self.keeper:
            self.files.note_time(self.keeper.latest())
        self.clock, self.ticks = clock, 0.0
        self.keeper = expiry.ExpiryClock(self.files.latest_time())

    def wait(self, seconds):
        self.clock, self.ticks = self.clock + seconds, self.ticks + seconds

    def refusal(self, expires, sent=None, action="tune"):
        times = {
            k: datetime.fromtimestamp(t, UTC) for k, t in {"expires": expires, "sent": sent}.items() if t
        }
        try:
            self.keeper.require_unexpired(Command(id="a", action=action, **times))
        except InputError as error:
            return str(error)
        return ""


@pytest.fixture
def pi(tmp_path, monkeypatch):
    pi = Computer(tmp_path)
    clocks = {"time": lambda: pi.clock, "monotonic": lambda: pi.ticks}
    monkeypatch.setattr(expiry, "time", SimpleNamespace(**vars(time) | clocks))
    pi.start()
    return pi


def test_a_right_clock_takes_any_expiry_ahead(pi):
    pi.start(NOON + 60)
    assert [pi.refusal(NOON + ahead) for ahead in (70, HOUR, 900 * YEAR)] == ["", "", ""]
    assert "has expired; by" in pi.refusal(NOON + 59)


def test_a_clock_from_before_the_release_is_never_believed(pi):
    pi.start(100.0)
    pi.wait(2 * DAY)
    assert "before this hil was released" in pi.refusal(NOON)
    assert not pi.refusal(NOON, action="abort")


def test_after_a_restart_behind_the_stored_time_jobs_wait_for_the_clock_to_be_set(pi):
    pi.start(NOON - HOUR)
    pi.wait(2 * HOUR)
    pi.start(pi.clock)
    assert "3600 s behind a time that it has already seen" in pi.refusal(NOON + DAY)
    assert not pi.refusal(NOON + DAY, action="abort")
    pi.clock = NOON + 5 * HOUR
    assert not pi.refusal(NOON + DAY)


def test_a_clock_set_back_while_running_refuses_only_what_may_have_expired(pi):
    pi.wait(600)
    pi.clock -= HOUR
    assert "clock" in pi.refusal(NOON + 590)
    assert not pi.refusal(NOON + 610)


def test_a_sender_that_is_ahead_is_refused_and_hinders_nobody(pi):
    assert "behind the sender's clock" in pi.refusal(NOON + YEAR + 10, sent=NOON + YEAR)
    assert not pi.refusal(NOON + YEAR + 10, sent=NOON + YEAR, action="abort")
    assert not pi.refusal(NOON + 10)
    assert not pi.refusal(NOON + 35, sent=NOON + 25)
    assert "sender's clock" in pi.refusal(NOON + 45, sent=NOON + 35)


def test_a_burst_of_late_commands_does_not_vouch_for_the_clock_but_two_apart_do(pi):
    pi.start(NOON - YEAR)
    for _ in range(3):
        assert "already seen" in pi.refusal(pi.clock + 10, sent=pi.clock)
    pi.wait(15)
    assert not pi.refusal(pi.clock + 10, sent=pi.clock)
    assert not pi.refusal(pi.clock + 10)


def test_a_run_from_the_future_is_distrusted_for_a_day_and_only_once(pi):
    (pi.home.runs / "20300101-000000-abcdef").mkdir(parents=True)
    pi.keeper = None
    pi.start()
    assert "already seen" in pi.refusal(NOON + HOUR)
    pi.wait(DAY + 1)
    assert not pi.refusal(pi.clock + 10)
    pi.start(pi.clock)
    assert not pi.refusal(pi.clock + 10)


def test_a_stored_time_of_version_1_is_read(pi):
    shutil.copy(SAMPLES / "clock-v1.json", pi.files.folder / "clock.json")
    pi.keeper = None
    pi.start(NOON - HOUR)
    assert "3600 s behind a time that it has already seen" in pi.refusal(NOON + DAY)


def test_a_damaged_note_of_the_time_is_passed_over(pi):
    (pi.files.folder / "clock.json").write_text("{")
    pi.keeper = None
    pi.start()
    assert not pi.refusal(NOON + 10)


def test_a_real_agent_names_its_clock_and_still_takes_abort(tmp_path, hil_home):
    (hil_home / "runs" / "29990101-000000-abcdef").mkdir(parents=True)
    with Broker(tmp_path / "broker") as broker, Console(broker.port) as console:
        service = service_file(tmp_path, broker.url, [(quick_tables(name="a"), EVERYTHING)], workers=1)
        with agent(service, "--emulate"):
            console.wait_online()
            assert console.states["a"]["takes_sent"]
            assert "already seen" in console.ask("a", "t", "tune")["reason"]
            assert "sender's clock" in console.ask("a", "u", "tune", sent="2998-01-01T00:00Z")["reason"]
            assert console.ask("a", "stop", "abort")["status"] == "ok"
    assert len(list(hil_home.glob("agents/*/clock.json"))) == 1


@pytest.mark.parametrize("state", [{"phase": "idle"}, {"takes_sent": True}])
def test_the_client_stamps_commands_only_for_an_agent_that_takes_it(tmp_path, state):
    with (
        Broker(tmp_path / "broker") as broker,
        peers.ScriptedAgent(broker, lambda _: [{"status": "ok", "reason": ""}], state=state) as scripted,
    ):
        assert hil("remote", "abort", peers.TARGET, "--broker", broker.url).code == 0
    assert ("sent" in scripted.commands[0]) == ("takes_sent" in state)
