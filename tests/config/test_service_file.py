"""The service file, and that no message gives a password away."""

import pytest

from hil.errors import InputError
from hil.workflows.serve import open_service
from tests.service.agents import service_file
from tests.support.command import hil, quick_tables
from tests.support.places import SAMPLES

URL = "mqtt://127.0.0.1:1883"


def test_the_sample_of_version_1_opens():
    service = open_service(SAMPLES / "service-v1.toml")
    (served,) = service.loops
    assert (service.site, service.workers, service.broker.username) == ("plant-a", 2, "agent")
    assert (served.allow, served.ceiling) == (("tune", "apply", "rollback"), 1.8)


def test_files_are_found_beside_the_service_file_and_a_loops_own_goal_stays_allowed(tmp_path):
    loops = [(quick_tables(goal={"max_sensitivity": 2.5}), [])]
    service = open_service(service_file(tmp_path, URL, loops, username="u", password_file="secret"))
    assert (service.broker.password_file, service.loops[0].ceiling) == (tmp_path / "secret", 2.5)


@pytest.mark.parametrize("names", [["a/b"], ["a+"], ["#"], ["$SYS"], ["a\0"], ["twin", "twin"]])
def test_a_loop_needs_a_topic_of_its_own(tmp_path, names):
    with pytest.raises(InputError, match=r"loop\[\d\].file: .*(topic|printable)"):
        open_service(service_file(tmp_path, URL, [(quick_tables(name=name), []) for name in names]))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"site": "a/b"}, "site: .*topic"),
        ({"version": 2, "new": 1}, "upgrade"),
        ({"broker": "mqtt://broker.invalid"}, "allow_plain"),
        ({"broker": "http://127.0.0.1"}, "mqtt://HOST"),
        ({"ca_file": "ca.pem"}, "need mqtts"),
        ({"password_env": "A"}, "username"),
        ({"max_sensitivity_ceiling": 1}, "greater than 1"),
        ({"sight": "a"}, "did you mean site"),
    ],
)
def test_a_bad_key_is_named(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        open_service(service_file(tmp_path, URL, [(quick_tables(), [])], **keys))


@pytest.mark.parametrize(
    "line",
    [
        'broker = "mqtt://agent:271828@127.0.0.1"',
        'broker = ["mqtt://agent:271828@127.0.0.1"]',
        'broker = "mqtt://127.0.0.1?password=271828"',
        "broker = mqtt://agent:271828@127.0.0.1",
        'password = "271828"',
        "password = x271828",
        'password_env = "271828"',
        "password_env = 271828",
        'password_file = "271828"',
    ],
)
def test_a_misplaced_password_is_refused_and_not_shown(tmp_path, line):
    path = service_file(tmp_path, URL, [(quick_tables(), [])], username="agent")
    lines = path.read_text().splitlines()[line.startswith("broker") :]
    path.write_text("\n".join([line, *lines]))
    ended = hil("serve", path, "--json")
    assert ended.code == 2
    assert "271828" not in ended.out + ended.err
