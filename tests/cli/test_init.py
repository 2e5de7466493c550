"""`hil init`, by flags and by dialogue."""

import io

import pytest

from drivers.profiles import describe_profile, profile_names
from hil.workflows import shipped_loop_files
from hil.workflows.inputs import open_loop
from tests.support.command import hil

URL = "modbus-tcp://127.0.0.1:5020"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    return tmp_path / "oven.toml"


@pytest.fixture
def typing(monkeypatch):
    return lambda *lines: monkeypatch.setattr("sys.stdin", Terminal("".join(f"{line}\n" for line in lines)))


@pytest.mark.parametrize("rig", shipped_loop_files())
def test_a_rigs_file_works_at_once(path, rig):
    assert hil("init", path, "--rig", rig, "--json").json == {"status": "ok", "file": str(path)}
    result = hil("check", path, "--emulate", "--json").json
    assert result["status"] == "ok"
    assert [each for each in result["findings"] if each["kind"] != "sample_time"] == []


def test_plain_modbus_by_flags(path):
    registers = [
        "pv=0x10,table=input,scale=0.1",
        "sp=1",
        "out=2",
        "mode=3,manual=4,auto=3",
        "p=4,type=float32",
        "i=6",
    ]
    flags = [word for each in registers for word in ("--register", each)]
    name = 'Öfen "2" # \\'
    ended = hil(
        "init", path, "--url", URL, "--pv", "-20:80", "--name", name, "--set", "pid.action=direct", *flags
    )
    assert ended.code == 0, ended.err
    loop = open_loop(path)
    assert (loop.name, loop.limits.pv, loop.limits.step, loop.device.pid.action) == (
        name,
        (-20, 80),
        10,
        "direct",
    )
    pv, mode = loop.device.registers.pv, loop.device.registers.mode
    assert (pv.address, pv.table, pv.scale, mode.manual) == (16, "input", 0.1, 4)
    assert "# No run ever widens these." in path.read_text("utf-8")


def test_plain_modbus_by_dialogue_asks_again_after_a_slip(path, typing):
    device = ["modbus", "127.0.0.1", URL, "7", "float32", "0,table=input", "10", "12", "14", "16", "18", ""]
    typing(*device, "1", "0", "direct", "80:20", "20 80", "", "5", "", "2", "")
    ended = hil("init", path)
    assert ended.code == 0, ended.err
    assert ended.err.count("That cannot be used") == 2
    loop = open_loop(path)
    assert (loop.name, loop.sample_time, loop.device.unit, loop.limits.step) == ("oven", 2, 7, 5)
    registers = loop.device.registers
    assert (registers.pv.table, registers.i.type, registers.mode.type, registers.d) == (
        "input",
        "float32",
        "int16",
        None,
    )


def test_tclab_by_dialogue(path, typing):
    typing("tclab", "tclab://COM3", "2", *[""] * 6)
    assert hil("init", path).code == 0
    loop = open_loop(path)
    assert (loop.device.url, loop.emulator) == ("tclab://COM3?heater=2", {"rig": "heater"})


def test_the_line_protocol_needs_only_a_url_and_limits(path):
    assert hil("init", path, "--url", "serial://COM4", "--pv", "0:90").code == 0
    assert open_loop(path).device.signals == {"pv", "sp", "out", "mode", "p", "i", "d"}


@pytest.mark.parametrize("name", profile_names())
def test_every_profile_gives_a_file_that_loads(path, name):
    profile, flags = describe_profile(name), []
    for place, register in enumerate(sorted(profile.missing_addresses)):
        flags += ["--register", f"{register}={2 * place}" + ",manual=1,auto=0" * (register == "mode")]
    for each in (each for each in profile.statements if each.default is None):
        flags += ["--set", f"{each.key}={next(reversed(each.choices), 400)}"]
    ended = hil("init", path, "--profile", name, "--url", URL, "--pv", "0:300", *flags)
    assert ended.code == 0, ended.err
    assert f'profile = "{name}"' in path.read_text("utf-8")
    path.write_text(
        path.read_text("utf-8") + '[emulator]\nplant = "2/(30*s+1)"\ngains = { kc = 2, ti = 60 }\n', "utf-8"
    )
    result = hil("check", path, "--emulate", "--json").json
    assert result["status"] == "ok", result
    assert result["signals"]["pv"]["value"] == pytest.approx(150, abs=0.1)
    assert [each for each in result["findings"] if each["kind"] != "sample_time"] == []


def test_a_profiles_questions_are_put(path, typing):
    typing("eurotherm-3200", URL, "", "band_percent", "400", "", "20:300", *[""] * 5)
    ended = hil("init", path)
    assert ended.code == 0, ended.err
    assert (open_loop(path).device.pid.p, open_loop(path).device.pid.span) == ("band_percent", 400)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--url, --profile or --rig is needed"),
        (["--url", URL], "--register is needed for pv, sp, out, mode, p, i"),
        (["--url", "serial://COM4"], "--pv is needed"),
        (["--url", URL, "--profile", "eurotherm-3200", "--pv", "0:9"], "--set pid.p=VALUE is needed"),
        (["--profile", "nothing"], "the profiles are"),
        (["--rig", "pond"], "not one of"),
        (["--rig", "tank", "--step", "3"], "no other entries"),
        (["--url", "tclab://COM3", "--out", "10:90"], "from 0"),
        (["--url", "tclab://COM3", "--set", "timeuot=3"], "did you mean timeout"),
    ],
)
def test_with_no_terminal_it_names_what_is_wrong_and_writes_nothing(path, flags, cause):
    ended = hil("init", path, *flags, "--json")
    assert (ended.code, path.exists()) == (2, False)
    assert cause in ended.json["reason"]


def test_a_dialogue_that_is_broken_off_writes_nothing(path, typing):
    typing("line")
    assert (hil("init", path).code, path.exists()) == (2, False)


def test_it_replaces_a_file_only_when_forced(path):
    path.write_text("mine")
    assert "--force" in hil("init", path, "--rig", "tank").err
    assert hil("init", path, "--url", "serial://COM4", "--force").code == 2
    assert path.read_text() == "mine"
    assert hil("init", path, "--rig", "tank", "--force").code == 0
    assert open_loop(path).name == "LIC-101"
