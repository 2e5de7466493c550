"""The form asks what the terminal asks, and takes nothing else."""

import pytest

from drivers.profiles import profile_names
from hil.errors import InputError
from hil.workflows.init_form import InitForm
from hil.workflows.inputs import open_loop
from tests.support.command import hil

KIND = "--url, --profile or --rig"
PLACES = {"pv": "0,table=input", "sp": "10", "out": "12", "mode": "14", "p": "16", "i": "18", "d": "20"}
MODBUS = {KIND: "modbus", "--url": "127.0.0.1:5020", "--register-type": "float32", "--pv": "20:80"}
MODBUS |= {f"--register {name}": place for name, place in PLACES.items()}
MODBUS |= {"--set registers.mode.manual": "1", "--set registers.mode.auto": "0", "--out-unit": "mA"}


def test_it_grows_answer_by_answer_into_the_file_of_hil_init(tmp_path):
    given = {}
    while (form := InitForm(tmp_path, "a.toml", given).filled()).text is None:
        assert not any(field.complaint for field in form.fields)
        given[form.fields[-1].flag] = MODBUS[form.fields[-1].flag]
    InitForm(tmp_path, "a.toml", MODBUS).write()
    flags = []
    for flag, text in list(MODBUS.items())[1:]:
        option, _, name = flag.partition(" ")
        flags += [option, f"{name}={text}" if name else text]
    assert hil("init", tmp_path / "typed" / "a.toml", *flags).code == 0
    assert (tmp_path / "a.toml").read_text("utf-8") == (tmp_path / "typed" / "a.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("flag", "text", "cause"),
    [
        ("--register sp", "x", "not a whole number"),
        ("--register i", "17", "overlap"),
        ("--step", "500", "more than the whole range"),
        (KIND, "../profile.toml", "is not one of"),
    ],
)
def test_a_wrong_answer_is_named_at_its_field_and_nothing_is_written(tmp_path, flag, text, cause):
    request = InitForm(tmp_path, "a.toml", MODBUS | {flag: text})
    (field,) = [each for each in request.filled().fields if each.complaint]
    assert (field.flag, cause in field.complaint, "type back" in field.complaint) == (flag, True, False)
    with pytest.raises(InputError, match="not complete"):
        request.write()


def test_an_answer_that_was_not_asked_for_is_not_taken(tmp_path):
    smuggled = {"--profile": "../profile.toml", "--set password_file": "secret", "--set timeout": "9"}
    assert (
        InitForm(tmp_path, "a.toml", MODBUS | smuggled).filled()
        == InitForm(tmp_path, "a.toml", MODBUS).filled()
    )


@pytest.mark.parametrize("profile", profile_names())
def test_every_profile_leads_to_a_file_that_loads(tmp_path, profile):
    given = MODBUS | {KIND: profile, "--register pv": "0"}
    for k in range(20):
        if (form := InitForm(tmp_path, "a.toml", given).filled()).text:
            break
        given[form.fields[-1].flag] = next(iter(form.fields[-1].choices), str(100 + 2 * k))
    InitForm(tmp_path, "a.toml", given).write()
    assert open_loop(tmp_path / "a.toml").device.profile == profile


def test_a_blocks_tags_are_defaults_that_a_typed_one_overrides(tmp_path, emulated_plant):
    given = {KIND: "opcua", "--url": emulated_plant("tank", protocol="opc.tcp").url, "--pv": "20:80"}
    given |= {"--set tags.mode.manual": "4", "--set tags.mode.auto": "3", "--tag out": "ns=2;s=Valve"}
    form = InitForm(tmp_path, "a.toml", given).write()
    assert {field.flag: field.default for field in form.fields}["--tag out"] == "ns=2;s=TIC.out"
    assert "ns=2;s=Valve" in form.text
    assert "TIC.out" not in form.text
    assert "ns=2;s=TIC.pv" in form.text


@pytest.mark.parametrize("profile", ["delta-dtb", "openplc"])
def test_a_profile_on_a_bare_serial_port_keeps_its_place_in_the_form(tmp_path, profile):
    kind, _, *rest = InitForm(tmp_path, "a.toml", {KIND: profile, "--url": "COM3"}).filled().fields
    assert (kind.value, profile in kind.choices) == (profile, True)
    assert rest
    assert not any(field.complaint for field in rest)
